"""The one way in: paths, URLs or objects, with their weights, censoring and replicates."""

import os
from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.combine import Combiner, with_far_pairs, without_idle_sides
from daskdenoise.readers.detect_format import read_path
from daskdenoise.readers.files import describe_path, split_member
from daskdenoise.readers.identity import fingerprint, input_location
from daskdenoise.readers.intake import Intake, Reading, Stored, listed, packed_names
from daskdenoise.readers.joining import join
from daskdenoise.readers.layers import Layer
from daskdenoise.readers.names import is_counter
from daskdenoise.readers.objects import read_object
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.results import is_result, kind_of, read_result, with_rules_of
from daskdenoise.readers.selection import check_exclusions
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.locations import locate
from daskdenoise.store.sparse import SparseGraph

# How a file is written, which a file of weights shares with the measurements.
_DIALECT = ("separator", "decimal", "comment", "encoding")


def read(
    data: Any, url: str, options: ReadOptions, similarity: bool, thinned: bool = False
) -> Reading:
    """Store `data` as a graph under `url`, unless it is a Zarr array that can stay where it is.

    `similarity` says that larger is closer, and `thinned` that unmeasured pairs are stored as
    zeros. They choose the defaults for absent and repeated pairs.
    """
    sources, matrices = _sources(data), options.matrices()
    asked = options.given()
    for result in filter(is_result, sources):
        options = with_rules_of(result, options, "zero" if similarity or thinned else "missing")
    plain, masked = replace(options, **dict.fromkeys(matrices)), "censored" in matrices
    parts = [
        _read_one(source, Intake(f"{url}/{at}", plain, similarity, thinned, masked=masked))
        for at, source in enumerate(sources)
    ]
    listed_names = (
        list(dict.fromkeys(chain(*map(Reading.listed_names, parts)))) if options.exclude else []
    )
    check_exclusions(options.exclude or (), listed_names)
    # What absent pairs mean may have come out in the reading.
    meanings = {part.summary["absent"] for part in parts if isinstance(part.graph, SparseGraph)}
    if {"far", "zero"} <= meanings:
        found = read(data, f"{url}/far", replace(options, absent="far"), similarity, thinned)
        return replace(
            found,
            warnings=next(p for p in parts if p.summary["absent"] == "far").warnings
            + found.warnings,
        )
    if len(meanings) == 1:
        plain = replace(plain, absent=meanings.pop())
    intake = Intake(url, plain, similarity, thinned, _summary(parts))
    intake.warnings += dict.fromkeys(chain.from_iterable(part.warnings for part in parts))
    several = len(parts) > 1 or bool(parts[0].replicates)
    if idle := asked.intersection(*(part.idle for part in parts)) - (
        {"repeats"} if several else set()
    ):
        intake.warn(f"These options do not apply to this input: {', '.join(sorted(idle))}.")
    graph, packed = parts[0].stored, parts[0].packed_names
    replicates: list[Stored] = []
    # A matrix is stored as given, so its two directions have yet to be joined.
    unjoined = isinstance(graph, DenseGraph) and (graph.sides or intake.absent_far)
    if matrices or unjoined or several:
        names, layers = _align(parts, intake)
        combiner = Combiner(names, intake, len(layers) > 1)
        weights, masks = (
            _read_side(name, matrices.get(name), names, listed_names or names, len(layers), intake)
            for name in ("weights", "censored")
        )
        graph, *others = graphs = list(map(combiner.annotate, layers, weights, masks))
        if others:
            own = ([p.summary.get("replicates", 1)] * (len(p.replicates) or 1) for p in parts)
            shares = list(chain(*own))
            graph, replicates, averaged = join(graphs, shares, _log_rule(parts, plain), combiner)
            intake.summary.pop("replicates", None)
            intake.summary |= {"replicates": averaged} if averaged else {}
        named = any(part.packed_names is not None for part in parts)
        packed = packed_names(names) if named else None
    intake.drop("excluded vertices", max(len(listed_names) - graph.n, 0))
    graph, weight = without_idle_sides(graph)
    done: list[Any] = [graph, *(without_idle_sides(each)[0] for each in replicates)]
    if intake.absent_far:
        done = [with_far_pairs(each, intake.far) for each in done]
        intake.summary |= {"absent": "far", "farthest": done[0].value}
    facts = {
        "weighted": "weights" in done[0].sides,
        "censored": "bounds" in done[0].sides,
    }
    summary = intake.summary | {"vertices": graph.n} | {k: v for k, v in facts.items() if v}
    return Reading(done[0], packed, summary, intake.warnings, done[1:], weight)


def _summary(parts: list[Reading]) -> dict[str, Any]:
    """Return the first input's account, with the notes and the tallies of all."""
    every = [part.summary for part in parts]
    first = next((own for own in every if own["format"] != "result"), every[0])
    summary = first | {"notes": list(dict.fromkeys(chain(*(own["notes"] for own in every))))}
    summary["dropped"] = dict(sum((Counter(own["dropped"]) for own in every), Counter()))
    for key in ("repeated", "both_directions") if "repeats" in summary else ():
        summary[key] = sum(own.get(key, 0) for own in every)
    for key in ("format", "layout") if parts[1:] else ():
        summary[key] = " and ".join(dict.fromkeys(own[key] for own in every))
    return summary | ({"inputs": len(parts)} if parts[1:] else {})


def _log_rule(parts: list[Reading], options: ReadOptions) -> str | None:
    """Return how the pairs of several inputs would combine in one log. Replicates are none."""
    if any(part.replicates for part in parts):
        return None
    rules = {part.summary.get("repeats", "mean") for part in parts}
    rule = options.repeats or (rules.pop() if len(rules) == 1 else "mean")
    return "mean" if rule == "median" else rule


def stored_kind(data: Any) -> str | None:
    """Return the kind of the first result among the inputs, if there is one."""
    for source in _sources(data):
        if is_result(source):
            return kind_of(source)
        if isinstance(source, str | os.PathLike):  # A mistyped result must not blame the kind.
            describe_path(split_member(locate(source))[0])
    return None


def identify(data: Any, options: ReadOptions) -> dict[str, Any]:
    """Return plain data that changes when an input does, so that a run knows if it may resume."""
    found = {"input": data, **options.matrices()}
    return {name: " ".join(map(fingerprint, _sources(given))) for name, given in found.items()}


def input_locations(data: Any, options: ReadOptions) -> list[str]:
    """Return the path or URL of every input that has one."""
    sources = chain.from_iterable(map(_sources, (data, *options.matrices().values())))
    return [location for location in map(input_location, sources) if location]


def _sources(data: Any) -> list[Any]:
    """Split a list of files, matrices or graphs. A list of rows is one matrix."""

    def is_whole(item: Any) -> bool:
        matrix = len(getattr(item, "shape", ())) in (2, 3) or hasattr(item, "edges")
        return matrix or isinstance(item, str | os.PathLike) or is_result(item)

    several = isinstance(data, list | tuple) and data and all(map(is_whole, data))
    return list(data) if several else [data]


def _read_one(data: Any, intake: Intake) -> Reading:
    if is_result(data):
        return read_result(data, intake)
    if isinstance(data, str | os.PathLike):
        return read_path(locate(data), intake)
    return read_object(data, intake)


def _layers(part: Reading, names: list[str]) -> list[Layer]:
    """Return each graph of an input, in the order of `names`."""
    place = {name: at for at, name in enumerate(part.names())}
    own = np.array([place.get(name, -1) for name in names])
    graphs: list[Any] = part.replicates or [part.graph]
    return [Layer(graph, own) for graph in graphs]


def _align(parts: list[Reading], intake: Intake) -> tuple[list[str], list[Layer]]:
    """Return the vertices of all replicates, and each replicate in their order."""
    every = [part.names() for part in parts]
    names = list(dict.fromkeys(chain.from_iterable(every)))
    for at, (part, own) in enumerate(zip(parts, every, strict=True), 1):
        if not part.summary["named"] and len(own) != len(names):
            raise InputError(
                f"replicate {at} has {len(part.listed_names()):,} vertices and no names, so it "
                "cannot be matched with the others. Give all labels, or none and the same shape."
            )
        others = set(chain.from_iterable(every[: at - 1] + every[at:])) if parts[1:] else set(own)
        if others.isdisjoint(own):
            raise InputError(
                f"replicate {at} ({listed(own, 3)}) shares no vertex with the others. Several "
                "inputs are joined by their names, so spell those the same."
            )
        if len(own) < len(names):
            intake.note("The inputs name different vertices, and were matched by name.")
    return names, [layer for part in parts for layer in _layers(part, names)]


def _read_side(
    option: str, data: Any, names: list[str], every: list[str], count: int, intake: Intake
) -> list[Any]:
    """Return a layer of weights or of marks for each of `count` replicates.

    It matches `every` vertex of the input, of which those of `names` are not excluded.
    """
    if data is None:
        return [None] * count
    dialect = {name: getattr(intake.options, name) for name in _DIALECT}
    layers = []
    for at, source in enumerate(_sources(data)):
        own = intake.beside(f"{intake.url}/{option}{at}", absent="missing", repeats="mean")
        own.options = replace(own.options, **dialect)
        own.similarity, own.measurements = True, False
        own.vector_order = intake.summary.get("triangle")
        if "columns" in intake.summary and _is_vector(source):
            raise InputError(
                f"{option} is a vector. Add it to the edge list as a column, and give its name."
            )
        try:
            part = _read_one(source, own)
            alias = dict(zip(every, _side_names(part, every, intake), strict=True))
            layers += _layers(part, [alias[name] for name in names])
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
    if len(layers) not in (1, count):
        raise InputError(
            f"{option} holds {len(layers)} matrices, and the input {count}. Give one matrix"
            + (" for all replicates, or one for each." if count > 1 else ".")
        )
    return layers * (count // len(layers))


def _is_vector(data: Any) -> bool:
    """Its length could pass for a condensed matrix, in another order than the list's rows."""
    indexed_by_pairs = getattr(getattr(data, "index", None), "nlevels", 1) > 1
    return len(getattr(data, "shape", ())) == 1 and not indexed_by_pairs


def _side_names(part: Reading, names: list[str], intake: Intake) -> list[str]:
    """Return what a matrix of weights or marks calls each vertex of the measurements."""
    own = part.names()
    if part.packed_names is not None and not set(own).isdisjoint(names):
        unknown = set(own) - set(names)
        if unknown and not set(own) > set(names):
            raise InputError(
                f"these vertices are not in the input: {listed(sorted(unknown))}. "
                "Give both the same labels."
            )
        return names
    if len(own) != len(names):
        raise InputError(
            f"it has {len(own):,} vertices, and the input {len(names):,}. Give a matrix of the "
            "same shape, or with the same labels."
        )
    if not is_counter(own) and intake.summary["named"]:
        raise InputError(f"its vertices ({listed(own, 3)}) are not those of the input.")
    if "columns" not in intake.summary:
        return own
    if set(own) != set(names):
        raise InputError(
            "it has no labels, and the vertices of an edge list have no order to match it by. "
            "Give it labels, or name a column of the list."
        )
    return names
