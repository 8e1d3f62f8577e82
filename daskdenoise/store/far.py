"""A graph in which every pair that is not listed is at least as far as the farthest listed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.tiles import SIDES, DenseTile, SparseTile, Tile, slices

# Sparse pairs are made dense in pieces of about this many values.
PIECE = 2**22


@record
class FarGraph:
    """Only `listed` is stored. The dense tiles give the other pairs `value`, `bound` and `weight`.

    A sparse `listed` may hold NaN, for a pair that was listed as missing. That pair stays missing.
    """

    listed: Any  # A graph.
    value: float
    bound: int
    weight: float

    @property
    def n(self) -> int:
        return self.listed.n

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(side for side in SIDES if side in (*self.listed.sides, "bounds"))

    def stripes(self) -> list[range]:
        return self.listed.stripes()

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        for tile in self.listed.tiles(stripe, sources):
            if isinstance(tile, DenseTile):
                yield self._filled(tile)
                continue
            for run in slices(max(1, len(tile.sources)), max(1, PIECE // len(stripe))):
                yield self._filled(tile.take(tile.sources[run]))

    def _filled(self, tile: Tile) -> DenseTile:
        dense = tile.to_dense()
        far = np.isnan(dense.values)
        if isinstance(tile, SparseTile):
            far[tile.values.tocoo().coords[::-1]] = False
        values = np.where(far, np.float32(self.value), dense.values)
        bounds = np.where(far, np.int8(self.bound), 0 if dense.bounds is None else dense.bounds)
        weights = dense.weights
        weights = None if weights is None else np.where(far, np.float32(self.weight), weights)
        return DenseTile(tile.sources, tile.targets, values, False, weights, bounds, dense.scatter)
