"""The first pass: check the values, count them, and make the graph symmetric if it is not."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.config.budget import TILE_EDGE
from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.graph.directions import Directions
from daskdenoise.graph.protocol import Graph, as_array, spans
from daskdenoise.graph.tile_statistics import (
    LARGEST_VALUE,
    components,
    first_too_large,
    joining_pairs,
    spanning_pairs,
    take_census,
)
from daskdenoise.graph.tiles import Tile, join_sources
from daskdenoise.runtime.reduction import after, tree
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import LONG_TILE, DenseGraph, create_dense
from daskdenoise.store.mapped import is_mappable
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Merged, WithRows

# From this size on, the rows of the sample are a small enough part of the graph.
WORTH_SETTING_ASIDE = 8000


@record
class Survey:
    """Per vertex: its measured and its nonzero pairs, and its part under each of the two.

    `refused` is the first pair whose value is too large.
    """

    measured: np.ndarray
    nonzero: np.ndarray
    part: np.ndarray
    nonzero_part: np.ndarray
    largest: float
    symmetric: bool
    refused: tuple[int, int] | None


class Surveyed(NamedTuple):
    graph: Graph
    survey: Survey
    saved: Checkpoint
    notes: list[str]
    warnings: list[str]


@record
class Tally:
    """The survey of some stripes."""

    counts: np.ndarray
    twist: int
    largest: float
    pairs: list[np.ndarray]
    refused: tuple[int, int] | None


def survey(runner: Runner, graph: Graph, names: Callable[[], list[str]], seed: int) -> Surveyed:
    """Return the graph, made symmetric, with its survey.

    Where every pass must decode all chunks, this one also sets aside the rows of the likely
    sample, which spares the two passes that need no others.
    """
    graph = graph.aligned() if isinstance(graph, DenseGraph) else graph
    aside = None
    if (
        isinstance(graph, DenseGraph)
        and graph.n > WORTH_SETTING_ASIDE
        and not is_mappable(graph.open())
    ):
        likely = draw_vertices(np.ones(graph.n), budget.sample_size(graph.n, 1.0), seed)
        ends = (0, *(stripe.stop for stripe in graph.stripes()))
        aside = ProbeGraph(f"{runner.workspace}/aside", graph.n, likely, ends)
    # Probes were surveyed by the step that gathered them.
    saved = count_pairs(
        runner, "probe" if isinstance(graph, ProbeGraph) else "survey", graph, aside
    )
    found: Survey = saved.load()
    if found.refused is not None:
        raise too_large(*(names()[vertex] for vertex in found.refused))
    if not found.measured.any():
        raise InputError(
            "nothing is measured: every pair of different vertices is missing. "
            "Check that the right file and columns were given."
        )
    if found.symmetric or not isinstance(graph, DenseGraph):
        return Surveyed(WithRows(graph, aside) if aside else graph, found, saved, [], [])
    notes = []
    if max(graph.chunks) > 2 * TILE_EDGE and graph.chunks[0] != graph.chunks[1]:
        graph = runner.step("rechunk", partial(_rechunk, runner, graph)).load()
        notes.append("The array's chunks are too thin to read it both ways, so it was copied.")
    directions = runner.step("directions", partial(_compare, runner, graph)).load()
    merged = Merged(graph, directions)
    notes += describe_directions(directions)
    saved = count_pairs(runner, "survey_merged", merged)
    return Surveyed(merged, saved.load(), saved, notes, directions.warnings())


def draw_vertices(odds: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Return rising places, drawn with these odds."""
    return np.sort(np.argsort(stream(seed, "sample").exponential(size=len(odds)) / odds)[:size])


def too_large(first: Any, second: Any) -> InputError:
    return InputError(
        f"the value for the pair ({first}, {second}) is infinite, or beyond {LARGEST_VALUE:.0e}. "
        "Write NaN for a pair that was not measured, or give the values in a larger unit."
    )


def describe_directions(directions: Directions) -> list[str]:
    if directions.one_triangle:
        return ["Only one triangle holds data, so it was mirrored."]
    return ["Pairs measured in both directions were averaged."] if directions.differing else []


def count_pairs(
    runner: Runner, name: str, graph: Graph, aside: ProbeGraph | None = None
) -> Checkpoint:
    def build() -> Delayed:
        parts = [runner.task("survey", _survey_stripe, graph, s, aside) for s in graph.stripes()]
        return runner.task(
            "survey", finish_survey, tree(runner, "survey", join_tallies, parts, graph.n)
        )

    return runner.step(name, build)


def _survey_stripe(graph: Graph, stripe: range, aside: ProbeGraph | None) -> Tally:
    return survey_tiles(graph.tiles(stripe), stripe, graph.n, aside)


def survey_tiles(
    tiles: Iterable[Tile], stripe: range, n: int, aside: ProbeGraph | None = None
) -> Tally:
    counts, twist, largest, refused = np.zeros((3, len(stripe)), np.int64), 0, 0.0, None
    pairs: list[list[np.ndarray]] = [[], []]
    rows = []
    for tile in tiles:
        rows += [tile.take(aside.probes)] if aside else []
        census = take_census(tile)
        counts += census.counts
        twist, largest = twist + census.twist, max(largest, census.largest)
        if refused is None and (census.counts[2].any() or census.largest > LARGEST_VALUE):
            refused = first_too_large(tile)
        for nonzero in (False, True):
            pairs[nonzero].append(joining_pairs(tile, nonzero))
    if aside and refused is None and not aside.holds(stripe):
        kept = join_sources(rows)
        aside.write(stripe, kept.to_array(), kept.weights, kept.bounds, kept.scatter)
    return Tally(counts, twist, largest, [spanning_pairs(p, n) for p in pairs], refused)


def join_tallies(parts: list[Tally], n: int) -> Tally:
    return Tally(
        np.hstack([part.counts for part in parts]),
        sum(part.twist for part in parts),
        max(part.largest for part in parts),
        [spanning_pairs([part.pairs[kind] for part in parts], n) for kind in (0, 1)],
        next((part.refused for part in parts if part.refused), None),
    )


def finish_survey(whole: Tally) -> Survey:
    measured, nonzero, _ = whole.counts
    part, nonzero_part = (components(pairs, len(measured)) for pairs in whole.pairs)
    symmetric = whole.twist % 2**32 == 0
    return Survey(measured, nonzero, part, nonzero_part, whole.largest, symmetric, whole.refused)


def _compare(runner: Runner, graph: DenseGraph) -> Delayed:
    parts = [runner.task("directions", _compare_stripe, graph, s) for s in graph.stripes()]
    return runner.task("directions", reduce, add, parts)


def _compare_stripe(graph: DenseGraph, stripe: range) -> Directions:
    total, array = Directions(), graph.open()
    for rows in spans(stripe.stop, graph.chunks[0]):
        upper = as_array(rows)[:, None] < as_array(stripe)
        here, mirror = graph.read(rows, stripe, array), graph.read(stripe, rows, array)
        total += Directions.of(here[upper], mirror.T[upper])
    return total


def _rechunk(runner: Runner, graph: DenseGraph) -> Delayed:
    edge = int(np.clip(2 * LONG_TILE // graph.n, 64, TILE_EDGE))
    copy = create_dense(f"{runner.workspace}/rechunked", graph.n, edge=edge)
    parts = [runner.task("rechunk", _copy_stripe, graph, copy, s) for s in copy.stripes()]
    return after(runner, "rechunk", parts, copy)


def _copy_stripe(graph: DenseGraph, copy: DenseGraph, stripe: range) -> None:
    copy.write(range(graph.n), stripe, graph.read(range(graph.n), stripe))
