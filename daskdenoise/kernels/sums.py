"""The pass over the graph: each target's residuals, summed over each cluster of sources.

Every accumulator takes its terms in rising order of source, in strict float32 arithmetic.
The sums are therefore the same to the bit for any tiling.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.jit import kernel
from daskdenoise.kernels.tiles import SparseTile, Tile, self_pairs

# Targets per block, so that a block's accumulators stay in the processor's second cache.
BLOCK = 512
# Rows fetched at once, so that their waits for memory overlap.
ROWS = 16


class Sources(NamedTuple):
    """What is known of every vertex as a source: its mix of clusters, and its own effects."""

    weights: csr_array
    scale: np.ndarray
    shift: np.ndarray


class Targets(NamedTuple):
    """What is known of a stripe's vertices.

    The mean of the pair of source u and target v is ``scale[u] * weights[u] . profile[v] +
    shift[u]``. A residual beyond ``cut[v] + slope * |mean|`` is an outlier, and left out.
    """

    profile: np.ndarray
    cut: np.ndarray
    slope: float = 0.0


class Sums(NamedTuple):
    """Per target and cluster: weighted residuals and exposure. Per target: the residuals' sizes."""

    residual: np.ndarray
    exposure: np.ndarray
    kept: np.ndarray
    dropped: np.ndarray
    squares: np.ndarray


class Pass:
    """Sums ``gain * value - mean`` over tiles that share their targets.

    A source with no weights is skipped. Exposure sums ``scale * weights`` over the kept pairs.
    """

    def __init__(self, gain: float, sources: Sources, targets: Targets) -> None:
        weights, floats = sources.weights, (sources.weights.data, sources.scale, sources.shift)
        self._sources, self._targets = sources, targets
        self._rule = np.float32(gain), np.float32(targets.slope)
        self._model = (
            weights.indptr.astype(np.int32, copy=False),
            weights.indices.astype(np.int32, copy=False),
            *(values.astype(np.float32, copy=False) for values in floats),
        )
        self._blocks: tuple[np.ndarray, ...] | None = None
        self._sparse: Sums | None = None

    def add(self, tile: Tile) -> None:
        if isinstance(tile, SparseTile):
            given = self._rule, self._model, self._sources, self._targets
            self._sparse = _sparse_tile_sums(tile, *given)
            return
        self._blocks = self._blocks or _blocked_state(self._targets)
        sources = tile.sources.astype(np.int64)
        _dense_sums(*tile.for_kernel(), sources, *self._rule, *self._model, *self._blocks)

    def finish(self) -> Sums:
        if self._sparse is not None:
            return self._sparse
        size = len(self._targets.profile)
        _, _, sums, tally = self._blocks or _blocked_state(self._targets)
        sums = _unblocked(sums, size)
        return Sums(sums[0], sums[1], *tally.transpose(1, 0, 2).reshape(3, -1)[:, :size])

    def over(self, tiles: Iterable[Tile]) -> Sums:
        for tile in tiles:
            self.add(tile)
        return self.finish()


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
        np.zeros((blocks, clusters, 2, BLOCK), np.float32),
        np.zeros((blocks, 3, BLOCK), np.float32),
    )


@kernel
def _unblocked(sums: np.ndarray, size: int) -> np.ndarray:
    """Turn blocks x clusters x 2 x BLOCK into 2 x targets x clusters, a cache line at a time."""
    plain = np.empty((2, size, sums.shape[1]), np.float32)
    for which in range(2):
        for first in range(0, size, 16):
            block, within = divmod(first, BLOCK)
            for k in range(sums.shape[1]):
                for j in range(min(16, size - first)):
                    plain[which, first + j, k] = sums[block, k, which, within + j]
    return plain


@kernel
def _dense_sums(
    values: np.ndarray,
    own: np.ndarray,
    sources: np.ndarray,
    gain: np.float32,
    slope: np.float32,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    shift: np.ndarray,
    profile: np.ndarray,
    cut: np.ndarray,
    sums: np.ndarray,
    tally: np.ndarray,
) -> None:
    zero = np.float32(0)
    mean, seen = np.empty(BLOCK, np.float32), np.empty((ROWS, BLOCK), np.float32)
    residual, kept = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for block in range(len(profile)):
        first = block * BLOCK
        width = min(BLOCK, values.shape[1] - first)
        seen[:] = np.nan
        for row in range(len(sources)):
            if row % ROWS == 0:
                for ahead in range(min(ROWS, len(sources) - row)):
                    segment = values[row + ahead, first : first + width]
                    for j in range(width):
                        seen[ahead, j] = segment[j]
            u, line = sources[row], row % ROWS
            if indptr[u] == indptr[u + 1]:
                continue
            if 0 <= own[row] - first < BLOCK:
                seen[line, own[row] - first] = np.nan
            offset = shift[u]
            for j in range(BLOCK):
                mean[j] = offset
            for at in range(indptr[u], indptr[u + 1]):
                k, weight = clusters[at], weights[at] * scale[u]
                for j in range(BLOCK):
                    mean[j] += weight * profile[block, k, j]
            for j in range(BLOCK):
                gap = gain * seen[line, j] - mean[j]
                bound = cut[block, j] + slope * abs(mean[j])
                inside, outside = abs(gap) <= bound, abs(gap) > bound  # NaN is neither.
                gap = gap if inside else zero
                residual[j], kept[j] = gap, np.float32(inside)
                tally[block, 0, j] += np.float32(inside)
                tally[block, 1, j] += np.float32(outside)
                tally[block, 2, j] += gap * gap
            for at in range(indptr[u], indptr[u + 1]):
                k, weight, exposure = clusters[at], weights[at], weights[at] * scale[u]
                for j in range(BLOCK):
                    sums[block, k, 0, j] += weight * residual[j]
                for j in range(BLOCK):
                    sums[block, k, 1, j] += exposure * kept[j]


def _sparse_tile_sums(
    tile: SparseTile, rule: tuple, model: tuple, sources: Sources, targets: Targets
) -> Sums:
    """A sparse tile holds all of its stripe's sources."""
    profile = np.ascontiguousarray(targets.profile, np.float32)
    sums, tally = np.zeros((2, *profile.shape), np.float32), np.zeros((3, len(profile)), np.float32)
    rows = tile.values
    _sparse_sums(
        rows.indptr.astype(np.int64),
        tile.sources.astype(np.int32)[rows.indices],
        np.require(rows.data, np.float32, ["C", "W"]),
        tile.absent == "zero",
        *rule,
        *model,
        profile,
        targets.cut.astype(np.float32),
        sums,
        tally,
    )
    if tile.absent == "zero":
        _add_zeros(tile, sources, profile, sums, tally)
    return Sums(sums[0], sums[1], *tally)


@kernel
def _sparse_sums(
    starts: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
    over_zeros: bool,
    gain: np.float32,
    slope: np.float32,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    shift: np.ndarray,
    profile: np.ndarray,
    cut: np.ndarray,
    sums: np.ndarray,
    tally: np.ndarray,
) -> None:
    """With `over_zeros`, add only how each stored pair differs from a measured zero."""
    for v in range(len(profile)):
        for entry in range(starts[v], starts[v + 1]):
            u = sources[entry]
            if indptr[u] == indptr[u + 1]:
                continue
            mean = shift[u]
            for at in range(indptr[u], indptr[u + 1]):
                mean += weights[at] * scale[u] * profile[v, clusters[at]]
            gap, kept = gain * values[entry] - mean, np.float32(1)
            if abs(gap) > cut[v] + slope * abs(mean):
                gap, kept = np.float32(0), np.float32(0)
                tally[1, v] += 1
            square = gap * gap
            if over_zeros:
                gap, kept, square = gap + mean, kept - np.float32(1), square - mean * mean
            tally[0, v] += kept
            tally[2, v] += square
            for at in range(indptr[u], indptr[u + 1]):
                sums[0, v, clusters[at]] += weights[at] * gap
                sums[1, v, clusters[at]] += weights[at] * scale[u] * kept


def _add_zeros(
    tile: SparseTile, sources: Sources, profile: np.ndarray, sums: np.ndarray, tally: np.ndarray
) -> None:
    """Add the sums of a tile that measures zero everywhere, from K x K products alone."""
    weights = sources.weights[tile.sources].astype(float)
    active = np.diff(weights.indptr) > 0
    scaled = csr_array(weights.multiply(sources.scale[tile.sources, None]))
    shift = sources.shift[tile.sources] * active.astype(float)
    wide = profile.astype(float)
    residual = -wide @ (scaled.T @ weights).toarray() - shift @ weights
    exposure = np.tile(scaled.sum(0), (len(wide), 1))
    squares = ((wide @ (scaled.T @ scaled).toarray() + 2 * shift @ scaled) * wide).sum(1)
    squares += shift @ shift
    count = np.full(len(wide), active.sum())
    rows, cols = self_pairs(tile)
    own = scaled[rows].toarray()
    mean = (own * wide[cols]).sum(1) + shift[rows]
    residual[cols] += mean[:, None] * weights[rows].toarray()
    exposure[cols] -= own
    squares[cols] -= mean**2
    count[cols] -= active[rows]
    sums[0] += residual
    sums[1] = np.maximum(sums[1] + exposure, 0)
    tally[0] += count
    tally[2] = np.maximum(tally[2] + squares, 0)
