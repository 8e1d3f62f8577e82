"""A stored graph seen in another graph's order of vertices: a replicate, weights or a mask."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daskdenoise.graph.protocol import as_array, spans
from daskdenoise.graph.tiles import SIDES, Absent, DenseTile, SparseTile, ends
from daskdenoise.readers.pooling import Measured
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.sparse import SparseGraph


@dataclass(frozen=True)
class Layer:
    """`own` gives each wanted vertex's position in `graph`, or -1 if it is not there.

    Values are multiplied by `gain`, and weights by `weight`. Where a layer is one of several
    replicates, each value counts as a single measurement, whatever it is the mean of.
    """

    graph: DenseGraph | SparseGraph
    own: np.ndarray
    gain: float = 1.0
    weight: float = 1.0
    replicate: bool = False

    @property
    def _sides(self) -> list[str]:
        return [side for side in self.graph.sides if not (self.replicate and side == "scatter")]

    def _scaled(self, found: Measured) -> Measured:
        if self.gain == self.weight == 1:
            return found
        weights, spread = found.weights, found.scatter
        if self.weight != 1:
            weights = self.weight * (np.ones_like(found.values) if weights is None else weights)
        spread = None if spread is None else np.where(spread > 0, spread * self.gain, spread)
        return Measured(found.values * self.gain, weights, found.bounds, spread)

    def block(self, rows: range, cols: range) -> Measured:
        """Return the pairs of these wanted vertices, with NaN on the diagonal."""
        graph, shape = self.graph, (len(rows), len(cols))
        zeros = isinstance(graph, SparseGraph) and graph.absent == "zero"
        found = {"values": np.full(shape, 0 if zeros else np.nan, np.float32)}
        found |= {name: np.full(shape, SIDES[name], np.float32) for name in self._sides}
        sources, targets = self.own[as_array(rows)], self.own[as_array(cols)]
        for tile in self._tiles(sources, targets):
            (to_rows, of_rows), (to_cols, of_cols) = (
                _common(sources, tile.sources),
                _common(targets, tile.targets),
            )
            for name, whole in found.items():
                part = getattr(tile, name).take(of_rows, 0).take(of_cols, 1)
                whole[... if _fills(part, whole) else np.ix_(to_rows, to_cols)] = part
        if rows == cols:
            np.fill_diagonal(found["values"], np.nan)
        return self._scaled(Measured(**found))

    def _tiles(self, sources: np.ndarray, targets: np.ndarray) -> Iterator[DenseTile]:
        graph = self.graph
        for stripe in (run for run in graph.stripes() if _within(targets, run).any()):
            if isinstance(graph, SparseGraph):
                yield next(graph.tiles(stripe)).take(sources, targets).to_dense()
                continue
            for rows in spans(graph.n, graph.chunks[0]):
                if _within(sources, rows).any():
                    yield graph.tile(rows, stripe)

    def pick(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the value of each pair ``(rows[i], cols[i])``, or NaN."""
        graph, rows, cols = self.graph, self.own[rows], self.own[cols]
        values = np.full(len(rows), np.nan, np.float32)
        for stripe in graph.stripes():
            if not len(here := np.flatnonzero(_within(cols, stripe) & (rows >= 0))):
                continue
            for tile in graph.tiles(stripe):
                at = here[_within(rows[here], range(tile.sources[0], tile.sources[-1] + 1))]
                u, v = rows[at] - tile.sources[0], cols[at] - stripe.start
                values[at] = tile.values[u, v] if isinstance(tile, DenseTile) else _pick(tile, u, v)
        return values

    def pairs(
        self, absent: Absent = "missing"
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Measured]]:
        """Yield each pair that a symmetric graph stores, once, with the lower vertex first.

        A dense graph leaves out the pairs that `absent` stands for.
        """
        wanted = np.full(self.graph.n, -1, np.int32)
        wanted[self.own[self.own >= 0]] = np.flatnonzero(self.own >= 0)
        for stripe in self.graph.stripes():
            for whole in self.graph.tiles(stripe):
                tile = whole.to_sparse(absent) if isinstance(whole, DenseTile) else whole
                rows, cols = (wanted[end] for end in ends(tile)[::-1])
                upper = (rows >= 0) & (rows < cols)
                sides = {name: getattr(tile, name)[upper] for name in self._sides}
                found = Measured(tile.values.data[upper], **sides)
                yield rows[upper], cols[upper], self._scaled(found)


def _fills(part: np.ndarray, whole: np.ndarray) -> bool:
    return part.shape == whole.shape


def _within(vertices: np.ndarray, run: range) -> np.ndarray:
    return (vertices >= run.start) & (vertices < run.stop)


def _common(wanted: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the vertices that are in both lie in each. `held` rises."""
    at = np.flatnonzero(np.isin(wanted, held))
    return at, np.searchsorted(held, wanted[at])


def _pick(tile: SparseTile, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    stored, n = tile.values.tocoo(), np.int64(len(tile.sources))
    keys, wanted = np.append(stored.row * n + stored.col, n * n), targets * n + sources
    at = np.searchsorted(keys, wanted)
    return np.where(keys[at] == wanted, np.append(stored.data, np.nan)[at], np.nan)
