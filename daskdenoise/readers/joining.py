"""Several sets of measurements into one graph: as replicates, or as the parts of one log."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskdenoise.readers.combine import Combiner
from daskdenoise.readers.intake import Intake, Stored, check_replicates
from daskdenoise.readers.layers import Layer
from daskdenoise.readers.pairs import rows_of
from daskdenoise.readers.replicates import SAME_UNIT, Scales, find_scales, overlap
from daskdenoise.readers.spill import Spill, packed, unpacked
from daskdenoise.readers.wild_repeats import Spread, sampled, sifted, sifting
from daskdenoise.store.sparse import SparseGraph

# Inputs are one log if fewer of their values than this have a pair that is in another too.
LOG_OVERLAP = 0.25
# The fit holds out whole replicates only if the others have measured this share of their pairs.
HELD_OUT_OVERLAP = 2 / 3
# With no shared pair to compare, typical values this far apart suggest two units.
OTHER_UNIT = 30.0


class Joined(NamedTuple):
    graph: Stored
    replicates: list[Stored]  # Those that the fit may hold out in turn.
    averaged: int  # The graph is the mean of this many replicates, or 0 for one log.


def join(
    graphs: list[Stored], shares: list[int], rule: str | None, lists: bool, combiner: Combiner
) -> Joined:
    """Join symmetric graphs, each of which is the mean of its `shares` replicates.

    `rule` says how repeats combine if they turn out to be one log. None says that they are not.
    `lists` says that all were lists whose absent pairs are zero.
    """
    check_replicates(len(graphs))
    intake, everyone = combiner.intake, np.arange(combiner.n)
    sample = _sample(graphs)
    sample = sample[sample["value"] != 0] if lists else sample
    shared, values = overlap(sample), sample["value"]
    zeros = lists or any(getattr(graph, "absent", None) == "zero" for graph in graphs)
    whole = values * np.take(shares, sample["replicate"]) * 2  # The mean of two directions.
    counts = intake.similarity and not ((values < 0) | (abs(whole - whole.round()) > 1e-3)).any()
    if not (zeros and counts) and intake.options.repeats != "mean":
        scales = find_scales(sample, len(graphs), counts)
        _report(scales, sample, intake)
        graphs = _rescaled(graphs, scales.factors, counts, combiner)
        sample["value"] = values / scales.factors[sample["replicate"]]
    if not zeros and (intake.options.repeats or not counts) and (spread := sifting(sample, intake)):
        graphs = _sifted(graphs, spread, combiner)
    layers = [Layer(graph, everyone) for graph in graphs]
    if rule and shared < LOG_OVERLAP:
        intake.note(f"The {len(graphs):,} inputs share few pairs, so they were read as one log.")
        if rule in ("sum", "total"):
            layers = [replace(one, gain=share) for one, share in zip(layers, shares, strict=True)]
        return Joined(combiner.log(layers, rule, lists), [], 0)
    if zeros and intake.options.repeats == "median":
        intake.warn(
            "Absent pairs are zeros here, so the median was taken only within each replicate, and "
            "the replicates were averaged. For a median across them, give them as matrices."
        )
    # Without a replicate, sparse counts are a much harder problem, for which another model wins.
    held_out = shared > 0 and not counts if zeros else shared >= HELD_OUT_OVERLAP
    layers = [replace(layer, replicate=held_out) for layer in layers]
    return Joined(combiner.mean(layers, shares), graphs if held_out else [], sum(shares))


def _entries(graphs: list[Stored]) -> Iterator[np.ndarray]:
    for at, graph in enumerate(graphs):
        for rows, cols, found in Layer(graph, np.arange(graph.n)).pairs():
            yield packed(rows, cols, found.values, found.sides() | {"replicate": at})


def _sample(graphs: list[Stored]) -> np.ndarray:
    sizes = (graph.entries if isinstance(graph, SparseGraph) else graph.n**2 for graph in graphs)
    sample = sampled(_entries(graphs), sum(sizes) // 2)
    return sample[~np.isnan(sample["value"])]


def _rescaled(
    graphs: list[Stored], scales: np.ndarray, counts: bool, combiner: Combiner
) -> list[Stored]:
    """Divide each by its scale. More counts are more precise, so their scale is their weight."""
    everyone = np.arange(combiner.n)
    return [
        graph
        if scale == 1
        else combiner.annotate(Layer(graph, everyone, 1 / scale, scale if counts else 1))
        for graph, scale in zip(graphs, scales.tolist(), strict=True)
    ]


def _sifted(graphs: list[Stored], spread: Spread, combiner: Combiner) -> list[Stored]:
    with closing(Spill()) as every, closing(Spill()) as kept:
        for spill, batches in (
            (every, _entries(graphs)),
            (kept, sifted(every, combiner.n, spread, combiner.intake)),
        ):
            for *pairs, more in map(unpacked, batches):
                spill.add(*pairs, **more)
        return [combiner.store_pairs(rows_of(kept, at), "missing") for at in range(len(graphs))]


def _report(scales: Scales, sample: np.ndarray, intake: Intake) -> None:
    factors = scales.factors
    if (factors != 1).any():
        intake.summary["scales"] = [float(f"{factor:.4g}") for factor in factors]
        odd = int(np.abs(np.log(factors)).argmax())
        text = (
            f"The replicates differ in scale, so each was divided by its own: replicate {odd + 1} "
            f"by {factors[odd]:.3g}. To average them as they are, give --repeats mean "
            "(repeats='mean')."
        )
        # So large a factor is more likely a slip of units than part of the design.
        (intake.warn if abs(np.log(factors[odd])) > 2 * np.log(SAME_UNIT) else intake.note)(text)
    sizes = np.abs(sample["value"]) / factors[sample["replicate"]]
    for at in np.flatnonzero(~scales.compared)[:10]:
        own, others = (sizes[(sizes > 0) & ((sample["replicate"] == at) == x)] for x in (1, 0))
        if min(len(own), len(others)) >= 10 and not (
            1 / OTHER_UNIT < (ratio := np.median(own) / np.median(others)) < OTHER_UNIT
        ):
            return intake.warn(
                f"The values of input {at + 1} are {ratio:.3g} times those of the rest, in the "
                "median, and too few pairs are shared to compare them. Check their units."
            )
