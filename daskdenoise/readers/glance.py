"""A part of the measurements, as they were given, on which to check how they are meant."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from daskdenoise.graph.directions import Directions
from daskdenoise.graph.protocol import as_array, spans
from daskdenoise.store.dense import DenseGraph

# Checks on triangles look at the pairs among this many vertices.
SQUARE = 400
# Tiles looked at. Those of a user's array may have to be fetched and unpacked.
OUR_TILES, THEIR_TILES = 8, 2


@dataclass(frozen=True)
class Glance:
    """Finite `values` of the directed pairs `ends`, which is 2 x m."""

    ends: np.ndarray
    values: np.ndarray
    size: int

    @classmethod
    def of(cls, rows: np.ndarray, cols: np.ndarray, values: np.ndarray, size: int) -> Self:
        """Leave out gaps, the diagonal, and a triangle that is only filled with zeros."""
        kept, upper = np.isfinite(values) & (rows != cols), rows < cols
        if (kept & (values == 0)).any():
            sides = Directions.of(
                *(np.where(kept & way, values, np.nan) for way in (upper, ~upper))
            )
            kept &= upper == bool(sides.upper_nonzero) if sides.one_triangle == "zeros" else True
        return cls(np.stack([rows[kept], cols[kept]]), values[kept], size)

    @classmethod
    def of_matrix(cls, graph: DenseGraph, diagonal: list[float]) -> Self:
        """Take a few columns, through rows from all over the matrix. Note any `diagonal`."""
        runs, stripe = spans(graph.n, graph.chunks[0]), graph.stripes()[0]
        most = OUR_TILES if graph.ours else THEIR_TILES
        runs = runs[:: -(-len(runs) // most)]
        cols = as_array(stripe)[:: -(-len(stripe) // (SQUARE if runs[1:] else 2 * SQUARE))]
        rows = np.concatenate([as_array(run) for run in runs])
        values = np.vstack([graph.read(run, stripe)[:, cols] for run in runs])
        ends = np.meshgrid(rows.astype(np.int32), cols.astype(np.int32), indexing="ij")
        diagonal += values[(ends[0] == ends[1]) & ~np.isnan(values)].tolist()
        return cls.of(ends[0].ravel(), ends[1].ravel(), values.ravel(), graph.n)

    def without(self, codes: list[float]) -> Self:
        if not codes:
            return self
        kept = ~np.isin(self.values, codes)
        return type(self)(self.ends[:, kept], self.values[kept], self.size)

    def chosen(self, favoured: np.ndarray | None = None, most: int = SQUARE) -> np.ndarray:
        """Return the best measured vertices, and those most often among the `favoured`."""
        score = np.bincount(self.ends.ravel(), minlength=self.size).astype(float)
        if favoured is not None:
            often = np.bincount(favoured.ravel(), minlength=self.size) / (score + 1)
            best = np.argsort(-often, kind="stable")[: most // 4]
            score[best[often[best] > 0]] = np.inf
        return np.sort(np.argsort(-score, kind="stable")[:most])

    def square(self, favoured: np.ndarray | None = None, most: int = SQUARE) -> np.ndarray:
        """Return the matrix among the `chosen` vertices, with NaN for not measured."""
        vertices, place = self.chosen(favoured, most), np.full(self.size, -1, np.int32)
        place[vertices] = np.arange(len(vertices))
        rows, cols = place[self.ends]
        inside = (rows >= 0) & (cols >= 0)
        values = np.full((len(vertices), len(vertices)), np.nan, np.float32)
        values[rows[inside], cols[inside]] = self.values[inside]
        return values


def triangle_skew(values: np.ndarray) -> tuple[float, float]:
    """Return ``trace(R^3) / |R|^3``, and its standard error if the pairs were shuffled.

    R holds the ranks of a symmetric matrix, less each vertex's own level. Two vertices close to a
    third are close, so the skew is positive for a similarity and negative for a distance.
    """
    known = ~np.isnan(values)
    ordered = np.sort(values[known])
    ranks = np.searchsorted(ordered[:: len(ordered) // 100 + 1], values).astype(np.float32)
    rest, counts = ranks * known, np.maximum(known.sum(1), 1).astype(np.float32)
    for _ in range(8):
        level = rest.sum(1) / counts / 2
        rest = (rest - level - level[:, None]) * known
    if (size := float(np.linalg.norm(rest))) < 1:
        return 0.0, 1.0
    rest /= size
    squares = rest**2
    return float(np.vdot(rest @ rest, rest)), (
        6 * float(np.vdot(squares @ squares, squares))
    ) ** 0.5
