"""The pass over the graph: each target's residuals, summed over each cluster of sources."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.graph import sum_loops as loops
from daskdenoise.graph.sum_loops import BLOCK
from daskdenoise.graph.tiles import SparseTile, Tile

# A sparse product takes about this many times as long for each term as a dense one.
SPARSE_PRODUCT = 25


class Sources(NamedTuple):
    """What is known of every vertex as a source: its mix of clusters, and its own effects."""

    weights: csr_array
    scale: np.ndarray
    shift: np.ndarray


class Sums(NamedTuple):
    """Per target and cluster: the weighted sums of the residuals, and of the sources' scales."""

    residual: np.ndarray
    exposure: np.ndarray


class Pass:
    """Sums ``value - mean``, times any weights, over tiles of one type that share their targets.

    The mean of the pair of source u and target v is ``scale[u] * weights[u] . profile[v] +
    shift[u]``. A source with no weights is skipped. A `level` near the values keeps the sums
    accurate; it needs weights that add up to 1.
    """

    def __init__(self, sources: Sources, profile: np.ndarray, level: float = 0.0) -> None:
        weights = sources.weights
        self._sources, self._profile, self._level = sources, profile, np.float32(level)
        self._weights = (
            weights.indptr.astype(np.int32, copy=False),
            weights.indices.astype(np.int32, copy=False),
            weights.data.astype(np.float32, copy=False),
        )
        self._effects = sources.scale.astype(np.float32), sources.shift.astype(np.float32)
        self._state: tuple[np.ndarray, ...] = ()
        self._sparse: Sums | None = None
        # The sources and targets of complete tiles, where nothing calls for each pair's mean.
        self._complete: list[tuple[np.ndarray, np.ndarray]] = []
        self._plain = (sources.scale == 1).all() and not sources.shift.any()

    def add(self, tile: Tile) -> None:
        if isinstance(tile, SparseTile):
            self._sparse = self._sparse_sums(tile)
            return
        sources = tile.sources.astype(np.int64)
        if tile.complete and self._plain and tile.weights is None:
            size, clusters = self._profile.shape
            self._state = self._state or (np.zeros((-(-size // BLOCK), clusters, BLOCK), "f4"),)
            model = self._level, *self._weights
            loops.complete_sums(*tile.for_kernel(), sources, *model, *self._state)
            self._complete.append((tile.sources, tile.targets))
        else:
            self._state = self._state or _blocked_state(self._profile)
            arrays = _worth(tile, 2), sources, *self._weights, *self._effects
            loops.dense_sums(*tile.for_kernel(), *arrays, *self._state)

    def finish(self) -> Sums:
        size = len(self._profile)
        if self._sparse is not None:
            return self._sparse
        if not self._complete:
            _, sums = self._state or _blocked_state(self._profile)
            return Sums(*(loops.unblocked(part, size) for part in sums))
        seen = np.concatenate([sources for sources, _ in self._complete])
        profile = self._profile.astype(float) - self._level
        zeros = _zero_sums(seen, self._complete[0][1], self._sources, profile)
        return _added(zeros, Sums(loops.unblocked(self._state[0], size), np.zeros(1)))

    def over(self, tiles: Iterable[Tile]) -> Sums:
        for tile in tiles:
            self.add(tile)
        return self.finish()

    def _sparse_sums(self, tile: SparseTile) -> Sums:
        """A sparse tile holds all of its stripe's sources."""
        profile, rows = np.ascontiguousarray(self._profile, np.float32), tile.values
        sums = np.zeros((2, *profile.shape), "f4")
        loops.sparse_sums(
            rows.indptr.astype(np.int64),
            tile.sources.astype(np.int32)[rows.indices],
            np.require(rows.data, np.float32, ["C", "W"]),
            _worth(tile, 1),
            tile.absent == "zero",
            *(*self._weights, *self._effects, profile, sums),
        )
        if tile.absent == "missing":
            return Sums(*sums)
        zeros = _zero_sums(tile.sources, tile.targets, self._sources, profile.astype(float))
        return _added(zeros, Sums(*sums))


def link_sums(tiles: Iterable[Tile], sets: csr_array, size: int) -> Sums:
    """Return the sum and the count of measured pairs from each set to each of `size` targets.

    `sets` is vertices x sets, with 1 for a member. The link average N_U(v) is their ratio.
    """
    n, count = sets.shape
    sources = Sources(sets, np.ones(n, "f4"), np.zeros(n, "f4"))
    return Pass(sources, np.zeros((size, count), np.float32)).over(tiles)


def _worth(tile: Tile, axes: int) -> np.ndarray:
    if tile.weights is None:
        return np.zeros((0,) * axes, np.float32)
    return np.require(tile.weights, np.float32, ["C", "W"])


def _blocked_state(profile: np.ndarray) -> tuple[np.ndarray, ...]:
    size, clusters = profile.shape
    blocks = -(-size // BLOCK)
    padded = np.zeros((blocks * BLOCK, clusters), "f4")
    padded[:size] = profile
    return (
        np.ascontiguousarray(padded.reshape(blocks, BLOCK, clusters).transpose(0, 2, 1)),
        np.zeros((2, blocks, clusters, BLOCK), np.float32),
    )


def _zero_sums(
    seen: np.ndarray, targets: np.ndarray, sources: Sources, profile: np.ndarray
) -> Sums:
    """Return the sums if the sources `seen` all measured zero, from K x K products alone."""
    weights = sources.weights[seen].astype(float)
    sizes = np.diff(weights.indptr)
    scaled, shift = weights.copy(), sources.shift[seen] * (sizes > 0)
    scaled.data *= np.repeat(sources.scale[seen], sizes)
    gram = -(scaled.T @ weights)
    few = SPARSE_PRODUCT * gram.nnz < gram.shape[0] ** 2
    residual = np.ascontiguousarray(profile @ (gram if few else gram.toarray()))
    residual -= shift @ weights
    exposure = np.tile(scaled.sum(0), (len(targets), 1))
    # Take each vertex's pair with itself back out.
    _, rows, cols = np.intersect1d(seen, targets, assume_unique=True, return_indices=True)
    own = weights[rows].tocoo()
    at, own_scaled = (cols[own.row], own.col), own.data * sources.scale[seen[rows]][own.row]
    mean = np.bincount(own.row, own_scaled * profile[at], len(rows)) + shift[rows]
    residual[at] += mean[own.row] * own.data
    exposure[at] -= own_scaled
    return Sums(residual, exposure)


def _added(first: Sums, second: Sums) -> Sums:
    """Add, and undo any rounding below zero in the exposure."""
    residual, exposure = (
        np.add(a, b).astype(np.float32) for a, b in zip(first, second, strict=True)
    )
    return Sums(residual, np.maximum(exposure, 0, out=exposure))
