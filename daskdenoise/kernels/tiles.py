"""A rectangle of the observed graph, dense or sparse.

A pass computes something for each *target* vertex from its pairs with *source* vertices.
Both are rising arrays of vertex numbers. A vertex's pair with itself is never a measurement,
whatever the tile holds there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from daskdenoise.model.records import record

Absent: TypeAlias = Literal["missing", "zero"]


def _positions(held: np.ndarray, wanted: np.ndarray | None) -> np.ndarray | slice:
    if wanted is None:
        return slice(None)
    found = np.isin(held, wanted)
    return slice(None) if found.all() else np.flatnonzero(found)


@record
class DenseTile:
    """`values` is float32, sources x targets, with NaN where not measured. Never write to it.

    `complete` promises that every pair of different vertices is measured, which is faster.
    """

    sources: np.ndarray
    targets: np.ndarray
    values: np.ndarray
    complete: bool = False

    def take(self, sources: np.ndarray | None = None, targets: np.ndarray | None = None) -> Self:
        """Return the part that lies among the given vertices."""
        rows, cols = _positions(self.sources, sources), _positions(self.targets, targets)
        values = self.values[rows]
        if isinstance(cols, np.ndarray):
            values = values.take(cols, axis=1)
        return replace(self, sources=self.sources[rows], targets=self.targets[cols], values=values)

    def to_array(self) -> np.ndarray:
        """Return a fresh sources x targets array, NaN where not measured and on the diagonal."""
        values = np.array(self.values, order="C")
        values[self_pairs(self)] = np.nan
        return values

    def for_kernel(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and for each source its own position among the targets, or -1."""
        own = np.full(len(self.sources), -1, np.int64)
        rows, cols = self_pairs(self)
        own[rows] = cols
        values = np.ascontiguousarray(self.values).view()
        values.flags.writeable = False  # One signature to compile, for mapped files too.
        return values, own

    def to_sparse(self, absent: Absent) -> "SparseTile":
        """Return the same pairs as a sparse tile. Zero can be absent only if none is missing."""
        stored = ~np.isnan(self.values) if absent == "missing" else self.values != 0
        stored[self_pairs(self)] = False
        rows, cols = np.nonzero(stored)
        pairs = (cols.astype(np.int32), rows.astype(np.int32))
        values = csr_array((self.values[stored], pairs), shape=stored.shape[::-1])
        return SparseTile(self.sources, self.targets, values, absent)


@record
class SparseTile:
    """`values` is float32 CSR, *targets x sources*, sorted, with no NaN and no diagonal.

    Stored zeros are measurements; `absent` says what a pair that is not stored means.
    """

    sources: np.ndarray
    targets: np.ndarray
    values: csr_array
    absent: Absent

    def take(self, sources: np.ndarray | None = None, targets: np.ndarray | None = None) -> Self:
        """Return the part that lies among the given vertices."""
        cols, rows = _positions(self.sources, sources), _positions(self.targets, targets)
        values = self.values[rows] if isinstance(rows, np.ndarray) else self.values
        values = values[:, cols] if isinstance(cols, np.ndarray) else values
        return replace(self, sources=self.sources[cols], targets=self.targets[rows], values=values)

    def to_array(self) -> np.ndarray:
        """Return a fresh sources x targets array, NaN where not measured and on the diagonal."""
        fill = np.nan if self.absent == "missing" else 0
        values = np.full(self.values.shape[::-1], fill, np.float32)
        pairs = self.values.tocoo()
        values[pairs.col, pairs.row] = pairs.data
        values[self_pairs(self)] = np.nan
        return values


Tile: TypeAlias = DenseTile | SparseTile


def with_values(pairs: csr_array, values: np.ndarray | float) -> csr_array:
    """Return the same stored pairs with other values."""
    stored = np.full(pairs.nnz, values) if isinstance(values, float) else values
    return csr_array((stored, pairs.indices, pairs.indptr), pairs.shape)


def map_values(tile: Tile, function: Callable[[np.ndarray], np.ndarray]) -> Tile:
    """Return the tile with a function of its stored values in their place."""
    if isinstance(tile, DenseTile):
        return replace(tile, values=function(tile.values))
    return replace(tile, values=with_values(tile.values, function(tile.values.data)))


def logged(values: np.ndarray, knee: float) -> np.ndarray:
    """Return ``log(1 + values / knee)``, with negative values taken as zero."""
    return np.log1p(np.maximum(values, 0) / np.float32(knee))


def slices(size: int, step: int) -> list[slice]:
    """Split ``range(size)`` into runs of `step`."""
    return [slice(start, start + step) for start in range(0, size, step)]


def self_pairs(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the target positions of the vertices that are both."""
    rows = np.searchsorted(tile.sources, tile.targets)
    cols = np.flatnonzero(rows < len(tile.sources))
    cols = cols[tile.sources[rows[cols]] == tile.targets[cols]]
    return rows[cols], cols


def join_sources(tiles: list[Tile]) -> Tile:
    """Join tiles of one type that share their targets."""
    first, parts = tiles[0], [tile.values for tile in tiles]
    if len(tiles) == 1:
        return first
    values = np.vstack(parts) if isinstance(first, DenseTile) else hstack(parts, format="csr")
    return replace(first, sources=np.concatenate([t.sources for t in tiles]), values=values)


def join_targets(tiles: list[Tile]) -> Tile:
    """Join tiles of one type that share their sources."""
    first, parts = tiles[0], [tile.values for tile in tiles]
    if len(tiles) == 1:
        return first
    values = np.hstack(parts) if isinstance(first, DenseTile) else vstack(parts, format="csr")
    return replace(first, targets=np.concatenate([t.targets for t in tiles]), values=values)
