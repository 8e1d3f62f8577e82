"""The pass over the graph: each target's residuals, summed over each cluster of sources."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels import loops
from daskdenoise.kernels.loops import BLOCK
from daskdenoise.kernels.tiles import DenseTile, SparseTile, Tile


class Sources(NamedTuple):
    """What is known of every vertex as a source: its mix of clusters, and its own effects."""

    weights: csr_array
    scale: np.ndarray
    shift: np.ndarray


class Targets(NamedTuple):
    """What is known of a stripe's vertices.

    The mean of the pair of source u and target v is ``scale[u] * weights[u] . profile[v] +
    shift[u]``. A residual beyond ``cut[v] + slope * |mean|`` is an outlier, and left out.
    A `level` near the values keeps sums accurate; it needs weights that add up to 1.
    """

    profile: np.ndarray
    cut: np.ndarray
    slope: float = 0.0
    level: float = 0.0


class Sums(NamedTuple):
    """Per target and cluster: weighted residuals and exposure. Per target: the residuals' sizes."""

    residual: np.ndarray
    exposure: np.ndarray
    kept: np.ndarray
    dropped: np.ndarray
    squares: np.ndarray


class Pass:
    """Sums ``gain * value - mean`` over tiles of one type that share their targets.

    A source with no weights is skipped. Exposure sums ``scale * weights`` over the kept pairs.
    """

    def __init__(self, gain: float, sources: Sources, targets: Targets) -> None:
        weights = sources.weights
        self._sources, self._targets = sources, targets
        self._rule = np.float32(gain), np.float32(targets.slope)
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
        plain = (sources.scale == 1).all() and not sources.shift.any()
        self._plain = plain and np.isinf(targets.cut).all()

    def add(self, tile: Tile) -> None:
        if isinstance(tile, SparseTile):
            self._sparse = self._sparse_sums(tile)
        elif tile.complete and self._plain:
            self._add_complete(tile)
        else:
            self._state = self._state or _blocked_state(self._targets)
            model = *self._rule, *self._weights, *self._effects
            loops.dense_sums(
                *tile.for_kernel(), tile.sources.astype(np.int64), *model, *self._state
            )

    def finish(self) -> Sums:
        if self._sparse is not None:
            return self._sparse
        if self._complete:
            return self._finish_complete()
        size = len(self._targets.profile)
        _, _, sums, tally = self._state or _blocked_state(self._targets)
        residual, exposure = (loops.unblocked(part, size) for part in sums)
        return Sums(residual, exposure, *tally.transpose(1, 0, 2).reshape(3, -1)[:, :size])

    def over(self, tiles: Iterable[Tile]) -> Sums:
        for tile in tiles:
            self.add(tile)
        return self.finish()

    def _add_complete(self, tile: DenseTile) -> None:
        size, clusters = self._targets.profile.shape
        blocks = -(-size // BLOCK)
        if not self._state:
            self._state = np.zeros((blocks, clusters, BLOCK), "f4"), np.zeros((blocks, BLOCK))
        model = self._rule[0], np.float32(self._targets.level), *self._weights
        loops.complete_sums(*tile.for_kernel(), tile.sources.astype(np.int64), *model, *self._state)
        self._complete.append((tile.sources, tile.targets))

    def _finish_complete(self) -> Sums:
        profile = self._targets.profile.astype(float) - np.float32(self._targets.level)
        sums = loops.unblocked(self._state[0], len(profile))
        squares = self._state[1].ravel()[: len(profile)] - 2 * np.einsum("vk,vk->v", sums, profile)
        seen = np.concatenate([sources for sources, _ in self._complete])
        zeros = _zero_sums(seen, self._complete[0][1], self._sources, profile)
        nothing = np.zeros(1)
        return _added(zeros, Sums(sums, nothing, nothing, nothing, squares))

    def _sparse_sums(self, tile: SparseTile) -> Sums:
        """A sparse tile holds all of its stripe's sources."""
        profile, rows = np.ascontiguousarray(self._targets.profile, np.float32), tile.values
        sums, tally = np.zeros((2, *profile.shape), "f4"), np.zeros((3, len(profile)), "f4")
        loops.sparse_sums(
            rows.indptr.astype(np.int64),
            tile.sources.astype(np.int32)[rows.indices],
            np.require(rows.data, np.float32, ["C", "W"]),
            tile.absent == "zero",
            *(*self._rule, *self._weights, *self._effects),
            *(profile, self._targets.cut.astype(np.float32), sums, tally),
        )
        stored = Sums(sums[0], sums[1], *tally)
        if tile.absent == "missing":
            return stored
        zeros = _zero_sums(tile.sources, tile.targets, self._sources, profile.astype(float))
        return _added(zeros, stored)


def link_sums(tiles: Iterable[Tile], sets: csr_array, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum and the count of measured pairs from each set to each of `size` targets.

    `sets` is vertices x sets, with 1 for a member. The link average N_U(v) is their ratio.
    """
    n, count = sets.shape
    nothing = Targets(np.zeros((size, count), np.float32), np.full(size, np.inf, np.float32))
    sums = Pass(1.0, Sources(sets, np.ones(n, "f4"), np.zeros(n, "f4")), nothing).over(tiles)
    return sums.residual, sums.exposure


def _blocked_state(targets: Targets) -> tuple[np.ndarray, ...]:
    size, clusters = targets.profile.shape
    blocks = -(-size // BLOCK)
    profile, cut = np.zeros((blocks * BLOCK, clusters), "f4"), np.zeros(blocks * BLOCK, "f4")
    profile[:size], cut[:size] = targets.profile, targets.cut
    return (
        np.ascontiguousarray(profile.reshape(blocks, BLOCK, clusters).transpose(0, 2, 1)),
        cut.reshape(blocks, BLOCK),
        np.zeros((2, blocks, clusters, BLOCK), np.float32),
        np.zeros((blocks, 3, BLOCK), np.float32),
    )


def _zero_sums(
    seen: np.ndarray, targets: np.ndarray, sources: Sources, profile: np.ndarray
) -> Sums:
    """Return the sums if the sources `seen` all measured zero, from K x K products alone."""
    weights = sources.weights[seen].astype(float)
    sizes = np.diff(weights.indptr)
    scaled, shift = weights.copy(), sources.shift[seen] * (sizes > 0)
    scaled.data *= np.repeat(sources.scale[seen], sizes)
    residual = profile @ -(scaled.T @ weights).toarray()
    level = (sources.scale == 1).all()
    products = -residual if level else profile @ (scaled.T @ scaled).toarray()
    squares = (
        np.einsum("vk,vk->v", products, profile) + 2 * profile @ (shift @ scaled) + shift @ shift
    )
    residual -= shift @ weights
    exposure, count = (
        np.tile(scaled.sum(0), (len(targets), 1)),
        np.full(len(targets), (sizes > 0).sum()),
    )
    # Take each vertex's pair with itself back out.
    _, rows, cols = np.intersect1d(seen, targets, assume_unique=True, return_indices=True)
    own = weights[rows].tocoo()
    at, own_scaled = (cols[own.row], own.col), own.data * sources.scale[seen[rows]][own.row]
    mean = np.bincount(own.row, own_scaled * profile[at], len(rows)) + shift[rows]
    residual[at] += mean[own.row] * own.data
    exposure[at] -= own_scaled
    squares[cols] -= mean**2
    count[cols] -= sizes[rows] > 0
    return Sums(residual, exposure, count, np.zeros(len(targets)), squares)


def _added(first: Sums, second: Sums) -> Sums:
    """Add, and undo any rounding below zero in what cannot be negative."""
    residual, *sizes = (np.add(a, b).astype(np.float32) for a, b in zip(first, second, strict=True))
    return Sums(residual, *(np.maximum(size, 0, out=size) for size in sizes))
