"""Replicates, matrices of weights and masks, into one symmetric graph that carries them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.directions import Directions
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.graph.tile_statistics import blank_rows
from daskdenoise.graph.tiles import SIDES, DenseTile
from daskdenoise.readers import sides
from daskdenoise.readers.intake import Intake, Stored, shown
from daskdenoise.readers.layers import Layer
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.pooling import Measured, moments, pool, scatter, tally
from daskdenoise.store.dense import DenseGraph, create_dense, tile_edge
from daskdenoise.store.far import FarGraph
from daskdenoise.store.sparse import SparseGraph


class Combiner:
    """Works in one order of the vertices, and stores each graph that it makes."""

    def __init__(self, names: list[str], intake: Intake, several: bool) -> None:
        self.names, self.n, self.intake, self.several = names, len(names), intake, several
        # Half the usual edge, since pooling takes many times a tile's own memory.
        self.edge = min(self.n, tile_edge(2 * self.n) // 2 + 1)
        self.runs = spans(self.n, self.edge)
        self.made = 0

    def annotate(
        self, layer: Layer, weights: Layer | None = None, mask: Layer | None = None
    ) -> Stored:
        """Return one set of measurements with its weights and mask, and its directions joined."""
        given = [side for side in (weights, mask) if side]
        graph = layer.graph
        # Unlisted zeros are measurements too, and a full matrix speaks of them.
        if isinstance(graph, DenseGraph) or (
            graph.absent == "zero" and any(isinstance(side.graph, DenseGraph) for side in given)
        ):
            return self._join_directions(layer, weights, mask)
        if not given and layer.gain == 1 and np.array_equal(layer.own, np.arange(graph.n)):
            return graph
        batches = (self._annotated(*pairs, weights, mask) for pairs in layer.pairs())
        return self.store_pairs(batches, graph.absent)

    def mean(self, layers: list[Layer], shares: list[int]) -> Stored:
        """Return the mean of symmetric graphs. Their weights add.

        Absent zeros have no weights, so there each graph counts by its `shares`.
        """
        if _absent(layers) != "zero":
            return self.log(layers, "mean")
        gains = (share / sum(shares) for share in shares)
        return self.log([replace(a, gain=b) for a, b in zip(layers, gains, strict=True)], "sum")

    def log(self, layers: list[Layer], repeats: str, lists: bool = False) -> Stored:
        """Return the pairs of all these symmetric graphs, with a rule for those in several.

        In `lists`, zeros stand for absent pairs, even where gaps made the graph a dense one.
        """
        absent: Any = "zero" if lists else _absent(layers)
        if absent:
            listed = (pairs for layer in layers for pairs in layer.pairs(absent))
            batches = ((rows, cols, found.values, found.sides()) for rows, cols, found in listed)
            return self.store_pairs(batches, absent, repeats)
        bounded = any("bounds" in layer.graph.sides for layer in layers)

        def sums(rows: range, cols: range) -> np.ndarray:
            return reduce(add, (_sums(layer.block(rows, cols), bounded) for layer in layers))

        return self._store_tiles(sums, bounded)

    def _join_directions(self, layer: Layer, weights: Layer | None, mask: Layer | None) -> Stored:
        check_vertices(self.n, dense=True)
        directions, nonzero, levels = Directions(), np.zeros(self.n), set[float]()
        # One input's rows of zeros are left to the survey. In a mean they would be lost to view.
        coded = self.several and self.intake.similarity and not self.intake.options.keeps_codes
        for rows, cols in combinations_with_replacement(self.runs, 2):
            above = np.less.outer(rows, cols)
            upper, lower = _both_ways(layer, rows, cols)
            directions += Directions.of(upper.values[above], lower.values[above])
            if not coded:
                continue
            filled = above & ((abs(upper.values) > 0) | (abs(lower.values) > 0))
            nonzero[as_slice(rows)] += filled.sum(1)
            nonzero[as_slice(cols)] += filled.sum(0)
            if len(levels) < 2:
                levels.update(np.unique(np.fmax(upper.values, lower.values)[filled])[:2].tolist())
        blank = blank_rows(nonzero) & (len(levels) > 1)
        if blank.any():
            self.intake.note("A row of zeros in a replicate was taken for not measured.")
        for text in directions.warnings():
            self.intake.warn(text)
        if directions.one_triangle:
            self.intake.note("Only one triangle holds data, so it was mirrored.")
        elif directions.differing:
            self.intake.note("Pairs measured in both directions were averaged.")
        bounded = bool(mask) or "bounds" in layer.graph.sides

        def sums(rows: range, cols: range) -> np.ndarray:
            ways, place = _both_ways(layer, rows, cols), partial(self._in_block, rows, cols)
            if directions.one_triangle == "zeros":
                unused = np.less.outer(rows, cols) != bool(directions.upper_nonzero)
                ways[0].values[unused] = ways[1].values[~unused] = np.nan
            for way in ways:
                way.values[blank[as_slice(rows)]] = way.values[:, blank[as_slice(cols)]] = np.nan
            same = ways[0].values == ways[1].values
            if weights:
                given = [way.values for way in _both_ways(weights, rows, cols)]
                ways = [
                    sides.weighted(way, np.where(np.isnan(own), other, own), place)
                    for way, own, other in zip(ways, given, given[::-1], strict=True)
                ]
            if mask:
                marks = [way.values for way in _both_ways(mask, rows, cols)]
                unknown = np.isnan(ways[0].values) & np.isnan(ways[1].values)
                self._check_marks(marks[0][unknown], marks[1][unknown])
                # A mark in one triangle holds for the other, unless that is another measurement.
                shared = same | np.isnan(ways[0].values) | np.isnan(ways[1].values)
                ways = [
                    sides.censored(way, np.where(shared & (other == 1), 1, own), self.far, place)
                    for way, own, other in zip(ways, marks, marks[::-1], strict=True)
                ]
            total = _sums(ways[0], bounded) + _sums(ways[1], bounded)
            if not directions.differing:  # The two triangles are one measurement, written twice.
                total /= 1 + (ways[0].values == ways[1].values)
            return total

        return self._store_tiles(sums, bounded)

    def _annotated(
        self,
        rows: np.ndarray,
        cols: np.ndarray,
        found: Measured,
        weights: Layer | None,
        mask: Layer | None,
    ) -> Batch:
        def place(at: int) -> str:
            return self._pair(rows[at], cols[at])

        if weights:
            here, there = weights.pick(rows, cols), weights.pick(cols, rows)
            for way in here, there:
                sides.weighted(found._replace(values=found.values * np.nan), way, place)
            mean = np.where((here > 0) & (there > 0), here / 2 + there / 2, np.fmax(here, there))
            found = sides.weighted(found, mean, place)
        if mask:
            marks = np.fmax(mask.pick(rows, cols), mask.pick(cols, rows))
            found = sides.censored(found, marks, self.far, place)
        return rows, cols, found.values, found.sides()

    @property
    def far(self) -> int:
        return self.intake.far

    def _check_marks(self, *marks: np.ndarray) -> None:
        if self.intake.options.absent != "far" and any((part == 1).any() for part in marks):
            self.intake.warn(
                "Some censored pairs have no value, so they count as not measured. Write the limit "
                "there or, if all gaps are too far to measure, give --absent far (absent='far')."
            )

    def _pair(self, u: int, v: int) -> str:
        return f"the pair {shown(self.names[u])}, {shown(self.names[v])}"

    def _in_block(self, rows: range, cols: range, at: int) -> str:
        return self._pair(rows[at // len(cols)], cols[at % len(cols)])

    def _url(self) -> str:
        self.made += 1
        return f"{self.intake.url}/combined{self.made}"

    def store_pairs(self, batches: Iterator[Batch], absent: str, repeats: str = "mean") -> Stored:
        absent = "far" if self.intake.absent_far else absent
        intake = self.intake.beside(self._url(), repeats=repeats, absent=absent)
        return read_pairs(batches, self.names, intake).stored

    def _store_tiles(self, sums: Callable[[range, range], np.ndarray], bounded: bool) -> DenseGraph:
        graph = create_dense(self._url(), self.n, edge=self.edge)
        graph = replace(graph, sides=tuple(side for side in SIDES if bounded or side != "bounds"))
        parts = [
            graph,
            *(create_dense(graph.side(s).url, self.n, edge=self.edge) for s in graph.sides),
        ]
        for rows, cols in combinations_with_replacement(self.runs, 2):
            total = sums(rows, cols)
            blocks = [*pool(total[2:])[: 2 + bounded], scatter(total[0], total[2:], total[1])]
            for part, block in zip(parts, blocks, strict=True):
                part.write(rows, cols, block)
                if rows != cols:
                    part.write(cols, rows, block.T)
        return graph


def _absent(layers: list[Layer]) -> str | None:
    """Return what absent pairs mean, if all the graphs are sparse and agree on it."""
    meanings = {getattr(layer.graph, "absent", None) for layer in layers}
    return meanings.pop() if len(meanings) == 1 else None


def _sums(given: Measured, bounded: bool) -> np.ndarray:
    return np.concatenate([moments(given), tally(given, bounded)])


def _both_ways(layer: Layer, rows: range, cols: range) -> list[Measured]:
    mirror = (None if part is None else part.T for part in layer.block(cols, rows))
    return [layer.block(rows, cols), Measured(*mirror)]  # type: ignore[arg-type]


def _measurements(graph: Stored) -> Iterator[dict[str, np.ndarray]]:
    for stripe in graph.stripes():
        for tile in graph.tiles(stripe):
            values = tile.values if isinstance(tile, DenseTile) else tile.values.data
            known = ~np.isnan(values)
            yield {"values": values[known]} | {s: getattr(tile, s)[known] for s in graph.sides}


def without_idle_sides(graph: Stored) -> tuple[Stored, float | None]:
    """Forget the sides that say the same of every pair. If weights do, return that weight too."""
    seen = {side: set[float]() for side in graph.sides}
    for side in seen.keys() - {"weights"}:
        seen[side].add(SIDES[side])
    for found in _measurements(graph) if graph.sides else ():
        for side in seen if len(found["values"]) else ():
            seen[side] |= {float(found[side].min()), float(found[side].max())}
        if all(len(values) > 1 for values in seen.values()):
            break
    common = max(seen["weights"]) if len(seen.get("weights", ())) == 1 else None
    return replace(graph, sides=tuple(side for side in seen if len(seen[side]) > 1)), common


def with_far_pairs(graph: DenseGraph | SparseGraph, far: int) -> FarGraph:
    """Put the absent pairs beyond the farthest listed one, with the mean weight."""
    farthest, weight, count = -np.inf, 0.0, 0
    for found in _measurements(graph):
        values = found["values"]
        farthest = max(farthest, float((far * values).max(initial=-np.inf)))
        count += len(values)
        weight += found["weights"].sum(dtype=float) if "weights" in found else len(values)
    if not count:
        raise InputError("no pair is listed with a value. Check the input and its columns.")
    return FarGraph(graph, far * farthest, far, float(weight / count))
