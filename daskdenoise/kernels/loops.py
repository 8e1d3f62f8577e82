"""The compiled loops of the pass.

Every accumulator takes its terms in rising order of source, in strict arithmetic. The sums are
therefore the same to the bit for any tiling.
"""

import numpy as np

from daskdenoise.kernels.jit import kernel

# Targets per block, so that a block's accumulators stay in the processor's second cache.
BLOCK = 512
# Rows fetched at once, so that their waits for memory overlap.
ROWS = 16


@kernel
def unblocked(sums: np.ndarray, size: int) -> np.ndarray:
    """Turn blocks x clusters x BLOCK into targets x clusters, a cache line at a time."""
    plain = np.empty((size, sums.shape[1]), np.float32)
    for first in range(0, size, 16):
        block, within = divmod(first, BLOCK)
        for k in range(sums.shape[1]):
            for j in range(min(16, size - first)):
                plain[first + j, k] = sums[block, k, within + j]
    return plain


@kernel
def dense_sums(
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
                    sums[0, block, k, j] += weight * residual[j]
                for j in range(BLOCK):
                    sums[1, block, k, j] += exposure * kept[j]


@kernel
def complete_sums(
    values: np.ndarray,
    own: np.ndarray,
    sources: np.ndarray,
    gain: np.float32,
    level: np.float32,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Sum ``gain * value - level`` alone, a third of the work; the means are taken off later."""
    seen = np.zeros((ROWS, BLOCK), np.float32)
    for block in range(len(sums)):
        first = block * BLOCK
        width = min(BLOCK, values.shape[1] - first)
        for row in range(len(sources)):
            if row % ROWS == 0:
                for ahead in range(min(ROWS, len(sources) - row)):
                    segment = values[row + ahead, first : first + width]
                    for j in range(width):
                        seen[ahead, j] = gain * segment[j] - level
            u, line = sources[row], row % ROWS
            if indptr[u] == indptr[u + 1]:
                continue
            if 0 <= own[row] - first < BLOCK:
                seen[line, own[row] - first] = 0
            for j in range(BLOCK):
                squares[block, j] += np.float64(seen[line, j] * seen[line, j])
            for at in range(indptr[u], indptr[u + 1]):
                k, weight = clusters[at], weights[at]
                for j in range(BLOCK):
                    sums[block, k, j] += weight * seen[line, j]


@kernel
def sparse_sums(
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
