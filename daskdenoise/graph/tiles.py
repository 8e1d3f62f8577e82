"""A rectangle of the observed graph, dense or sparse.

A pass computes something for each *target* vertex from its pairs with *source* vertices.
Both are rising arrays of vertex numbers. A vertex's pair with itself is never a measurement,
whatever the tile holds there.

A tile may carry three more arrays, each laid out like its stored values. `weights`, in float32,
divide a pair's variance. `bounds`, in int8, are 1 where the true value is at least the stored one,
-1 where it is at most that, and else 0. `scatter`, in float32 and always in the input's units, is
the standard error of a value that is the mean of several measurements, and else `ONCE`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from daskdenoise.config.records import record

Absent: TypeAlias = Literal["missing", "zero"]
ONCE = -1
# What a pair has where a tile does not say.
SIDES = {"weights": 1, "bounds": 0, "scatter": ONCE}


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
    weights: np.ndarray | None = None
    bounds: np.ndarray | None = None
    scatter: np.ndarray | None = None

    def take(self, sources: np.ndarray | None = None, targets: np.ndarray | None = None) -> Self:
        """Return the part that lies among the given vertices."""
        rows, cols = _positions(self.sources, sources), _positions(self.targets, targets)

        def part(whole: np.ndarray) -> np.ndarray:
            return whole[rows].take(cols, axis=1) if isinstance(cols, np.ndarray) else whole[rows]

        arrays = {"values": part(self.values), **_sides(self, part)}
        return replace(self, sources=self.sources[rows], targets=self.targets[cols], **arrays)

    def to_array(self) -> np.ndarray:
        """Return a fresh sources x targets array, NaN where not measured and on the diagonal."""
        values = np.array(self.values, order="C")
        values[self_pairs(self)] = np.nan
        return values

    def is_complete(self) -> bool:
        return self.complete or not np.isnan(self.values).sum() > len(self_pairs(self)[0])

    def only(self, kept: np.ndarray) -> Self:
        """Return the tile with some of its pairs; the others are no longer measured."""
        return replace(self, values=np.where(kept, self.values, np.float32("nan")), complete=False)

    def for_kernel(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, and for each source its own position among the targets, or -1."""
        own = np.full(len(self.sources), -1, np.int64)
        rows, cols = self_pairs(self)
        own[rows] = cols
        values = np.ascontiguousarray(self.values).view()
        values.flags.writeable = False  # One signature to compile, for mapped files too.
        return values, own

    def to_dense(self) -> Self:
        return self

    def to_sparse(self, absent: Absent) -> "SparseTile":
        """Return the same pairs as a sparse tile. Zero can be absent only if none is missing."""
        stored = ~np.isnan(self.values) if absent == "missing" else self.values != 0
        stored[self_pairs(self)] = False
        stored = np.ascontiguousarray(stored.T)
        starts = np.append(0, np.cumsum(np.count_nonzero(stored, axis=1))).astype(np.int32)
        columns = np.nonzero(stored)[1].astype(np.int32)
        values = csr_array((self.values.T[stored], columns, starts), shape=stored.shape)
        sides = _sides(self, lambda side: side.T[stored])
        return SparseTile(self.sources, self.targets, values, absent, **sides)


@record
class SparseTile:
    """`values` is float32 CSR, *targets x sources*, sorted, with no NaN and no diagonal.

    Stored zeros are measurements; `absent` says what a pair that is not stored means.
    """

    sources: np.ndarray
    targets: np.ndarray
    values: csr_array
    absent: Absent
    weights: np.ndarray | None = None
    bounds: np.ndarray | None = None
    scatter: np.ndarray | None = None

    def take(self, sources: np.ndarray | None = None, targets: np.ndarray | None = None) -> Self:
        """Return the part that lies among the given vertices."""
        cols, rows = _positions(self.sources, sources), _positions(self.targets, targets)

        def part(whole: csr_array) -> csr_array:
            whole = whole[rows] if isinstance(rows, np.ndarray) else whole
            return whole[:, cols] if isinstance(cols, np.ndarray) else whole

        sides = _sides(self, lambda side: part(with_values(self.values, side)).data)
        arrays = {"values": part(self.values), **sides}
        return replace(self, sources=self.sources[cols], targets=self.targets[rows], **arrays)

    @cached_property
    def numbered(self) -> csr_array:
        """The stored pairs, numbered from 1, so that a pair which is not stored reads as 0."""
        return with_values(self.values, np.arange(1, self.values.nnz + 1))

    def is_complete(self) -> bool:
        return self.absent == "zero"

    def only(self, kept: np.ndarray) -> Self:
        """Return the tile with some of its stored pairs."""
        return replace(
            self, values=only(self.values, kept), **_sides(self, lambda side: side[kept])
        )

    def to_dense(self) -> DenseTile:
        pairs, values = self.values.tocoo(), self.to_array()

        def spread(name: str, side: np.ndarray) -> np.ndarray:
            whole = np.full(values.shape, SIDES[name], side.dtype)
            whole[pairs.col, pairs.row] = side
            return whole

        sides = {name: spread(name, side) for name, side in _sides(self, lambda x: x).items()}
        return DenseTile(self.sources, self.targets, values, False, **sides)

    def to_array(self) -> np.ndarray:
        """Return a fresh sources x targets array, NaN where not measured and on the diagonal."""
        fill = np.nan if self.absent == "missing" else 0
        values = np.full(self.values.shape[::-1], fill, np.float32)
        pairs = self.values.tocoo()
        values[pairs.col, pairs.row] = pairs.data
        values[self_pairs(self)] = np.nan
        return values


Tile: TypeAlias = DenseTile | SparseTile


def _sides(tile: Tile, change: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
    """Return each changed side that the tile has."""
    return {name: change(side) for name in SIDES if (side := getattr(tile, name)) is not None}


def with_values(pairs: csr_array, values: np.ndarray | float) -> csr_array:
    """Return the same stored pairs with other values."""
    stored = np.full(pairs.nnz, values) if isinstance(values, float) else values
    return csr_array((stored, pairs.indices, pairs.indptr), pairs.shape)


def only(pairs: csr_array, kept: np.ndarray) -> csr_array:
    """Return some of the stored pairs; a stored zero is one like any other."""
    if kept.all():
        return pairs
    starts = np.append(0, np.cumsum(kept))[pairs.indptr].astype(pairs.indptr.dtype)
    return csr_array((pairs.data[kept], pairs.indices[kept], starts), pairs.shape)


def map_values(tile: Tile, function: Callable[[np.ndarray], np.ndarray]) -> Tile:
    """Return the tile with a function of its stored values in their place."""
    if isinstance(tile, DenseTile):
        return replace(tile, values=function(tile.values))
    return replace(tile, values=with_values(tile.values, function(tile.values.data)))


def scaled(values: np.ndarray, gain: float, knee: float) -> np.ndarray:
    """Return the values times `gain`; with a `knee`, ``log(1 + values / knee)``, at least zero."""
    values = values if gain == 1 else values * np.float32(gain)
    return np.log1p(np.maximum(values, 0) / np.float32(knee)) if knee else values


def weighted_rows(tile: Tile, level: float = 0.0) -> tuple[Any, Any]:
    """Return two matrices, targets x sources: the weights, and those times ``values - level``.

    Both are zero where a pair is not measured. Unstored zeros make the tile dense.
    """
    if isinstance(tile, SparseTile) and tile.absent == "missing":
        weight = np.ones(tile.values.nnz, np.float32) if tile.weights is None else tile.weights
        pairs = tile.values
        return with_values(pairs, weight), with_values(pairs, weight * (pairs.data - level))
    tile = tile.to_dense()
    values = tile.to_array()
    missing = np.isnan(values)
    weight = np.where(
        missing, np.float32(0), np.float32(1) if tile.weights is None else tile.weights
    )
    values -= np.float32(level)
    values[missing] = 0
    return weight.T, (weight * values).T


def slices(size: int, step: int) -> list[slice]:
    """Split ``range(size)`` into runs of `step`."""
    return [slice(start, start + step) for start in range(0, size, step)]


def ends(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the target of each stored value, as arrays that broadcast."""
    if isinstance(tile, DenseTile):
        return tile.sources[:, None], tile.targets
    rows, cols = tile.values.tocoo().coords
    return tile.sources[cols], tile.targets[rows]


def self_pairs(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """Return the source and the target positions of the vertices that are both."""
    rows = np.searchsorted(tile.sources, tile.targets)
    cols = np.flatnonzero(rows < len(tile.sources))
    cols = cols[tile.sources[rows[cols]] == tile.targets[cols]]
    return rows[cols], cols


def join_sources(tiles: list[Tile]) -> Tile:
    """Join tiles of one type that share their targets."""
    return _join(tiles, "sources", np.vstack, hstack)


def join_targets(tiles: list[Tile]) -> Tile:
    """Join tiles of one type that share their sources."""
    return _join(tiles, "targets", np.hstack, vstack)


def _join(tiles: list[Any], axis: str, dense: Callable, sparse: Callable) -> Tile:
    first = tiles[0]
    if len(tiles) == 1:
        return first
    fields = {axis: np.concatenate([getattr(tile, axis) for tile in tiles])}
    for name in ("values", *_sides(first, lambda side: side)):
        parts = [getattr(tile, name) for tile in tiles]
        if isinstance(first, DenseTile):
            fields[name] = dense(parts)
        elif name == "values":
            fields[name] = sparse(parts, format="csr")
        else:
            laid = [with_values(tile.values, part) for tile, part in zip(tiles, parts, strict=True)]
            fields[name] = sparse(laid, format="csr").data
    return replace(first, **fields)
