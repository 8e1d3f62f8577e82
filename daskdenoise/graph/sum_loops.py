"""The compiled loops of the pass.

Every accumulator takes its terms in rising order of source, in strict arithmetic. The sums are
therefore the same to the bit for any tiling.
"""

import numpy as np

from daskdenoise.config.jit import kernel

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
    pair_weights: np.ndarray,
    sources: np.ndarray,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    shift: np.ndarray,
    profile: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`pair_weights` holds the pairs' weights, or is empty."""
    zero = np.float32(0)
    mean, seen = np.empty(BLOCK, np.float32), np.empty((ROWS, BLOCK), np.float32)
    residual, kept = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    counted = np.empty(BLOCK, np.float32)
    counted[:] = 1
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
            if len(pair_weights):
                for j in range(width):
                    counted[j] = pair_weights[row, first + j]
            offset = shift[u]
            for j in range(BLOCK):
                mean[j] = offset
            for at in range(indptr[u], indptr[u + 1]):
                k, weight = clusters[at], weights[at] * scale[u]
                for j in range(BLOCK):
                    mean[j] += weight * profile[block, k, j]
            for j in range(BLOCK):
                gap = seen[line, j] - mean[j]
                kept[j] = counted[j] if gap == gap else zero
                residual[j] = counted[j] * gap if gap == gap else zero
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
    level: np.float32,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum ``value - level`` alone, a third of the work; the means are taken off later."""
    seen = np.empty((ROWS, BLOCK), np.float32)
    seen[:] = 0
    for block in range(len(sums)):
        first = block * BLOCK
        width = min(BLOCK, values.shape[1] - first)
        for row in range(len(sources)):
            if row % ROWS == 0:
                for ahead in range(min(ROWS, len(sources) - row)):
                    segment = values[row + ahead, first : first + width]
                    for j in range(width):
                        seen[ahead, j] = segment[j] - level
            u, line = sources[row], row % ROWS
            if 0 <= own[row] - first < BLOCK:
                seen[line, own[row] - first] = 0
            for at in range(indptr[u], indptr[u + 1]):
                k, weight = clusters[at], weights[at]
                for j in range(BLOCK):
                    sums[block, k, j] += weight * seen[line, j]


@kernel
def sparse_sums(
    starts: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
    pair_weights: np.ndarray,
    over_zeros: bool,
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    shift: np.ndarray,
    profile: np.ndarray,
    sums: np.ndarray,
) -> None:
    """With `over_zeros`, add only how each stored pair differs from a measured zero."""
    for v in range(len(profile)):
        for entry in range(starts[v], starts[v + 1]):
            u = sources[entry]
            mean = shift[u]
            for at in range(indptr[u], indptr[u + 1]):
                mean += weights[at] * scale[u] * profile[v, clusters[at]]
            kept = pair_weights[entry] if len(pair_weights) else np.float32(1)
            gap = kept * (values[entry] - mean)
            if over_zeros:
                gap, kept = gap + mean, kept - np.float32(1)
            for at in range(indptr[u], indptr[u + 1]):
                sums[0, v, clusters[at]] += weights[at] * gap
                sums[1, v, clusters[at]] += weights[at] * scale[u] * kept
