"""Vertices as sparse mixes of a few clusters or landmarks, and tables read through such mixes."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import kernel

# Two clusters with under this share of their expected pairs were not measured against each other.
UNREPORTED = 0.1
# Unless they have this many all the same.
FEWEST_PAIRS = 10


def hat_places(x: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knot to the left of each x, and the share of the way to the next."""
    place = np.interp(x, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.int32), len(knots) - 2)
    return left, place - left


def hat_basis(x: np.ndarray, knots: np.ndarray) -> csr_array:
    """Return B such that ``B @ y`` is ``numpy.interp(x, knots, y)``."""
    left, share = hat_places(x, knots)
    parts = np.column_stack([1 - share, share]), np.column_stack([left, left + 1])
    starts = np.arange(0, 2 * len(x) + 1, 2)
    return csr_array((parts[0].ravel(), parts[1].ravel(), starts), shape=(len(x), len(knots)))


def reported(pairs: np.ndarray, diagonal: bool = True) -> np.ndarray:
    """Return which cells of a table were measured: all, unless some lack pairs beyond chance.

    With `diagonal`, a cluster counts as measured against itself.
    """
    pairs = pairs + pairs.T
    totals = pairs.sum(0)
    expected = totals[:, None] * (totals / max(totals.sum(), 1e-300))
    lacking = pairs < np.minimum(UNREPORTED * expected, FEWEST_PAIRS)
    if expected[lacking & (expected > 10)].sum() <= 0.01 * expected.sum():
        return np.ones_like(lacking)
    return ~lacking | (np.eye(len(pairs), dtype=bool) & diagonal)


def hard_weights(labels: np.ndarray, clusters: int) -> csr_array:
    """Return W for hard clusters. A negative label gives an empty row."""
    placed = labels >= 0
    starts = np.concatenate([[0], np.cumsum(placed)]).astype(np.int32)
    parts = np.ones(placed.sum(), np.float32), labels[placed].astype(np.int32), starts
    return csr_array(parts, shape=(len(labels), clusters))


def main_cluster(weights: csr_array) -> np.ndarray:
    """Return each vertex's heaviest cluster, or -1 for an empty row."""
    sizes, labels = np.diff(weights.indptr), np.full(weights.shape[0], -1)
    if weights.nnz:
        most = np.maximum.reduceat(weights.data, weights.indptr[:-1][sizes > 0])
        at = np.flatnonzero(weights.data == np.repeat(most, sizes[sizes > 0]))
        labels[np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)[at]] = weights.indices[at]
    return labels


def mix_block(rows: csr_array, table: np.ndarray, cols: csr_array) -> np.ndarray:
    """Return ``rows @ table @ cols.T``, through the smaller side first."""
    if rows.shape[0] > cols.shape[0]:
        return rows @ (cols @ table).T
    return (cols @ (rows @ table).T).T


def mix_own(weights: csr_array, table: np.ndarray) -> np.ndarray:
    """Return ``W[v] @ table @ W[v]`` for each row, with no kernel, which a query must not load."""
    sizes, total = np.diff(weights.indptr), np.zeros(weights.shape[0])
    rows = np.repeat(np.arange(len(sizes)), sizes)
    for step in range(sizes.max(initial=0)):
        first = np.flatnonzero(sizes[rows] > step)
        second = weights.indptr[rows[first]] + step
        terms = table[weights.indices[first], weights.indices[second]] * weights.data[first]
        total += np.bincount(rows[first], terms * weights.data[second], len(sizes))
    return total


def mix_pairs(weights: csr_array, table: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return ``W[u[i]] @ table @ W[v[i]]`` for each i."""
    if u is v:
        return mix_own(weights[u], table)
    if 16 * len(u) < weights.shape[0]:  # The casts below would cost more than the pairs.
        weights, (u, v) = weights[np.append(u, v)], np.arange(2 * len(u)).reshape(2, -1)
    return _mix_pairs(
        weights.indptr.astype(np.int64),
        weights.indices.astype(np.int32, copy=False),
        weights.data.astype(float),
        np.ascontiguousarray(table, float),
        *(np.require(end, np.int64, ["C", "W"]) for end in (u, v)),
    )


@kernel
def _mix_pairs(
    indptr: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
) -> np.ndarray:
    mixed, profile, held = np.empty(len(u)), np.empty(len(table)), -1
    for i in range(len(u)):
        if u[i] != held:  # Pairs come sorted by u, so this is rare.
            held = u[i]
            profile[:] = 0
            for at in range(indptr[held], indptr[held + 1]):
                row, weight = table[clusters[at]], weights[at]
                for k in range(len(profile)):
                    profile[k] += weight * row[k]
        total = 0.0
        for at in range(indptr[v[i]], indptr[v[i] + 1]):
            total += weights[at] * profile[clusters[at]]
        mixed[i] = total
    return mixed
