"""A result scored on measurements that the user held back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daskdenoise import readers
from daskdenoise.config.errors import InputError
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.steps.survey import survey
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tiles import DenseTile, slices
from daskdenoise.pairs.review import compare_pairs
from daskdenoise.queries.run_queries import Queries
from daskdenoise.readers.intake import listed
from daskdenoise.runtime.session import open_session

# Half the width of a 90% interval, in standard deviations.
INTERVAL = 1.645
# Pairs are looked up in blocks of about this many cells.
CELLS_AT_ONCE = 2**18


class Check(dict[str, Any]):
    """Plain data, which prints as sentences."""

    def __repr__(self) -> str:
        lines = [
            _sentences("new pairs", self["new"])
            or "No pair is new to the fit, so nothing was tested.",
            _sentences("pairs that the fit has seen, which test little", self["seen"]),
        ]
        if self["unscored"]:
            lines.append(f"Not scored, as censored or without an answer: {self['unscored']:,}.")
        if unknown := self["unknown"]:
            lines.append(
                f"Names that the result does not have ({len(unknown):,}): {listed(unknown)}."
            )
        return "\n".join(filter(None, lines))


def _sentences(which: str, scores: dict[str, Any]) -> str:
    if not scores["pairs"]:
        return ""
    side = "high" if scores["bias"] > 0 else "low"
    return (
        f"{scores['pairs']:,} {which}:\n"
        f"  Off by {scores['rmse']:.3g} (RMSE), or {scores['median_error']:.3g} in the "
        f"median. On average the result is {abs(scores['bias']):.2g} too {side}.\n"
        f"  {scores['coverage']:.0%} lie within their 90% intervals, which allow for the noise "
        f"of a measurement; {scores['coverage_if_exact']:.0%} without that allowance."
    )


def check(result: Queries, data: Any, reading: dict[str, Any]) -> tuple[Check, list[str]]:
    """Return the scores, and any warnings. By default, only listed pairs count."""
    report, answer = result._contents.report, result._answer
    options = readers.read_options(reading | {"absent": reading.get("absent") or "missing"})
    with open_session(None, identity={}) as held:
        url = f"{held.runner.workspace}/graph"
        read = readers.read(data, url, options, answer.observation.sign > 0)
        places, unknown = _places(read, result.labels)
        graph = survey(held.runner, read.graph, read.names, 0).graph
        parts = [_scored(result, *pairs) for pairs in _listed_pairs(graph, places)]
    errors, widths, gaps, exact, seen = np.hstack([np.zeros((5, 0), np.float32), *parts])
    usable = np.isfinite(errors)
    found = {
        name: _summary(errors[at], gaps[at] <= widths[at], gaps[at] <= exact[at])
        for name, at in (("new", usable & (seen == 0)), ("seen", usable & (seen == 1)))
    }
    unsure = "The result lacks some of its measurements, so those may count as new."
    warnings = read.warnings + [unsure] * (not report["input"].get("held"))
    return Check(found, unscored=int((~usable).sum()), unknown=unknown), warnings


def _places(read: readers.Reading, labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return the result's position of each vertex, or -1, and the names of the latter."""
    names = read.names()
    if read.packed_names is None:
        if len(names) != len(labels):
            raise InputError(
                f"the data have {len(names):,} vertices and no names, and the result has "
                f"{len(labels):,}. Give names, or a matrix of that size with NaN for other pairs."
            )
        return np.arange(len(names)), []
    known = {label: at for at, label in enumerate(labels)}
    places = np.array([known.get(name, -1) for name in names])
    if np.count_nonzero(places >= 0) < 2:
        raise InputError(
            f"the data name no pair of the result's vertices. They have {listed(names, 3)}, and "
            f"the result has {listed(labels, 3)}. Check the file, and its columns (--columns)."
        )
    return places, [name for name in names if name not in known]


def _listed_pairs(graph: Graph, places: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the two positions of some pairs, and their values; NaN for a censored one."""
    for stripe in graph.stripes():
        for whole in graph.tiles(stripe):
            filled = isinstance(whole, DenseTile) or whole.absent == "zero"
            tile = whole.to_dense().to_sparse("missing") if filled else whole
            pairs = tile.values.tocoo()  # type: ignore[union-attr]
            u, v = places[tile.targets[pairs.row]], places[tile.sources[pairs.col]]
            values = (
                pairs.data if tile.bounds is None else np.where(tile.bounds, np.nan, pairs.data)
            )
            once = np.flatnonzero((u > v) & (v >= 0))
            density = len(once) / max(np.prod(pairs.shape), 1)
            for some in slices(len(once), int(max(CELLS_AT_ONCE * density, CELLS_AT_ONCE**0.5))):
                yield u[once[some]], v[once[some]], values[once[some]]


def _scored(result: Queries, u: np.ndarray, v: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return rows: errors; on the fit's scale, intervals, gaps and noiseless intervals; if seen."""
    (rows, i), (cols, j) = (np.unique(end, return_inverse=True) for end in (u, v))
    asked = result.expected, result.distances, result.stderr, result.measured
    expected, distances, stderr, measured = (ask(rows, cols)[i, j] for ask in asked)
    observation = result._answer.observation
    values = values * observation.gain
    gaps = np.abs(observation.logged(values) - observation.logged(expected))
    fit, noise = _variances(
        result._answer, u, v, np.nan_to_num(distances), np.nan_to_num(stderr, nan=0, posinf=np.inf)
    )
    widths = (
        INTERVAL * np.sqrt(x) + 1e-6 * np.abs(observation.logged(values))
        for x in (fit + noise, fit)
    )
    return np.array(
        [expected - values, next(widths), gaps, next(widths), ~np.isnan(measured)], np.float32
    )


def _variances(
    answer: Answer, u: np.ndarray, v: np.ndarray, distances: np.ndarray, stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, on the fit's scale, the variances of the pairs' means and of a measurement."""
    pairs, curve = (
        compare_pairs(answer.estimate.model, u, v, np.zeros(len(u))),
        answer.estimate.curve,
    )
    pairs = pairs._replace(values=pairs.means)
    noise = sum(answer.noise.variances(pairs, distances, answer.observation)[1:])
    if curve:
        step = np.minimum(stderr, curve.distances[-1])
        near = np.minimum(distances, curve.distances[-1])
        stderr = np.abs(curve(near + step) - curve(np.maximum(near - step, 0))) / 2
        stderr = stderr / np.maximum(pairs.gain(answer.observation), 1e-12)
    return stderr**2, noise + np.zeros(len(u))


def _summary(errors: np.ndarray, inside: np.ndarray, exactly: np.ndarray) -> dict[str, Any]:
    names = "rmse", "median_error", "bias", "coverage", "coverage_if_exact"
    if not len(errors):
        return {"pairs": 0} | dict.fromkeys(names)
    errors = errors.astype(float)
    sizes = np.sqrt(np.mean(errors**2)), np.median(np.abs(errors)), errors.mean()
    figures = map(float, (*sizes, inside.mean(), exactly.mean()))
    return {"pairs": len(errors)} | dict(zip(names, figures, strict=True))
