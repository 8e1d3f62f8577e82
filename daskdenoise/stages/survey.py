"""The first pass: check the values, count them, and make the graph symmetric if it is not."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from daskdenoise.kernels.census import (
    LARGEST_VALUE,
    components,
    first_too_large,
    joining_pairs,
    spanning_pairs,
    take_census,
)
from daskdenoise.model.budget import TILE_EDGE
from daskdenoise.model.directions import Directions
from daskdenoise.model.errors import InputError
from daskdenoise.model.records import record
from daskdenoise.stages.reduction import after, tree
from daskdenoise.stages.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import LONG_TILE, DenseGraph, create_dense
from daskdenoise.store.graph import Graph, as_array, spans
from daskdenoise.store.view import Merged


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
class _Partial:
    counts: np.ndarray
    twist: int
    largest: float
    pairs: list[np.ndarray]
    refused: tuple[int, int] | None


def survey(runner: Runner, graph: Graph, names: Callable[[], list[str]]) -> Surveyed:
    """Return the graph, made symmetric, with its survey."""
    graph = graph.aligned() if isinstance(graph, DenseGraph) else graph
    saved = _survey(runner, "survey", graph)
    found: Survey = saved.load()
    if found.refused is not None:
        raise too_large(*(names()[vertex] for vertex in found.refused))
    if not found.measured.any():
        raise InputError(
            "nothing is measured: every pair of different vertices is missing. "
            "Check that the right file and columns were given."
        )
    if found.symmetric or not isinstance(graph, DenseGraph):
        return Surveyed(graph, found, saved, [], [])
    notes = []
    if max(graph.chunks) > 2 * TILE_EDGE and graph.chunks[0] != graph.chunks[1]:
        graph = runner.step("rechunk", partial(_rechunk, runner, graph)).load()
        notes.append("The array's chunks are too thin to read it both ways, so it was copied.")
    directions = runner.step("directions", partial(_compare, runner, graph)).load()
    merged = Merged(graph, directions.one_triangle)
    notes += describe_directions(directions)
    saved = _survey(runner, "survey_merged", merged)
    return Surveyed(merged, saved.load(), saved, notes, directions.warnings())


def too_large(first: Any, second: Any) -> InputError:
    return InputError(
        f"the value for the pair ({first}, {second}) is infinite, or beyond {LARGEST_VALUE:.0e}. "
        "Write NaN for a pair that was not measured, or give the values in a larger unit."
    )


def describe_directions(directions: Directions) -> list[str]:
    if directions.one_triangle:
        return ["Only one triangle holds data, so it was mirrored."]
    return ["Pairs measured in both directions were averaged."] if directions.differing else []


def _survey(runner: Runner, name: str, graph: Graph) -> Checkpoint:
    def build() -> Delayed:
        parts = [runner.task("survey", _survey_stripe, graph, s) for s in graph.stripes()]
        return runner.task("survey", _finish, tree(runner, "survey", _combine, parts, graph.n))

    return runner.step(name, build)


def _survey_stripe(graph: Graph, stripe: range) -> _Partial:
    counts, twist, largest, refused = np.zeros((3, len(stripe)), np.int64), 0, 0.0, None
    pairs: list[list[np.ndarray]] = [[], []]
    for tile in graph.tiles(stripe):
        census = take_census(tile)
        counts += census.counts
        twist, largest = twist + census.twist, max(largest, census.largest)
        if refused is None and (census.counts[2].any() or census.largest > LARGEST_VALUE):
            refused = first_too_large(tile)
        for nonzero in (False, True):
            pairs[nonzero].append(joining_pairs(tile, nonzero))
    return _Partial(counts, twist, largest, [spanning_pairs(p, graph.n) for p in pairs], refused)


def _combine(parts: list[_Partial], n: int) -> _Partial:
    return _Partial(
        np.hstack([part.counts for part in parts]),
        sum(part.twist for part in parts),
        max(part.largest for part in parts),
        [spanning_pairs([part.pairs[kind] for part in parts], n) for kind in (0, 1)],
        next((part.refused for part in parts if part.refused), None),
    )


def _finish(whole: _Partial) -> Survey:
    measured, nonzero, _ = whole.counts
    part, nonzero_part = (components(pairs, len(measured)) for pairs in whole.pairs)
    return Survey(
        measured,
        nonzero,
        part,
        nonzero_part,
        whole.largest,
        whole.twist % 2**32 == 0,
        whole.refused,
    )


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
