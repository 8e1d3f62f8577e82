"""Each vertex's best mix of clusters: a small quadratic programme on the simplex.

With y the vertex's link averages, |.| the norm weighted by their precisions and C_j the
profile of cluster j, the weights w minimise

    (1 - locality) |y - sum_j w_j C_j|^2 + locality sum_j w_j |y - C_j|^2 + softness sum_j w_j^2.

The second term is the first plus the spread of the chosen clusters, so it keeps a vertex among
neighbouring clusters; locality 1 gives hard clusters. The third, in units of chi-square, shares
a vertex between clusters that its data cannot tell apart, as a posterior mean would.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import inner_kernel, reordering_kernel

# A vertex chooses among its nearest clusters, its old ones, and those of steepest descent.
NEAREST, STEEPEST, CANDIDATES = 10, 4, 24
STEPS = 200
# Steps stop once they gain this share of the nearest cluster's cost.
TOLERANCE = 3e-6
# A step leaves two gradients equal. Rounding must not pick between them, or chunking would.
TIE = 1e-9
SMALLEST_WEIGHT, MANY_CLUSTERS = 1e-3, 256


class Evidence(NamedTuple):
    """Per vertex and cluster: link averages and their precisions.

    A vertex effect is free to absorb any multiple of `free`, at the price `penalty`.
    """

    averages: np.ndarray
    precision: np.ndarray
    free: np.ndarray | None = None
    penalty: np.ndarray | float = 0.0


def solve_weights(
    evidence: Evidence, centres: np.ndarray, old: csr_array, locality: float, softness: float
) -> csr_array:
    """Return the new rows of W. A vertex with no evidence keeps its old row."""
    averages, precision, free, penalty = evidence
    level = centres.mean(0)  # Removing it keeps the expanded squares accurate.
    atoms, averages = centres - level, averages - level
    # The costs only rank the clusters. For many, single precision is worth its rare poor pick.
    kind: type[np.floating] = np.float32 if len(centres) > MANY_CLUSTERS else np.float64
    table, weight, wanted = (part.astype(kind, copy=False) for part in (atoms, precision, averages))
    weighted = weight * wanted
    cost = weight @ (table**2).T
    cost -= weighted @ (2 * table.T)
    cost += np.einsum("vk,vk->v", weighted, wanted)[:, None]
    misfit = old @ table
    misfit *= weight
    misfit -= weighted
    absorbed = np.zeros((0, 0))
    if free is not None:
        along = precision * free
        along /= np.sqrt((along * free).sum(1) + penalty + 1e-300)[:, None]
        absorbed = along @ atoms.T - (along * averages).sum(1, keepdims=True)
        misfit -= along * old.multiply(absorbed).sum(1)[:, None]
        cost -= absorbed**2
    slope = cost + misfit @ (2 * (1 - locality) / locality * table.T) if old.nnz else cost
    chosen, weights = (np.zeros((len(cost), CANDIDATES), of) for of in (np.int32, float))
    _solve_rows(
        *(np.ascontiguousarray(a, float) for a in (averages, precision, atoms)),
        *(np.ascontiguousarray(a, np.float32) for a in (cost, slope)),
        np.ascontiguousarray(absorbed, float),
        old.indptr.astype(np.int64),
        old.indices.astype(np.int32, copy=False),
        old.data.astype(float),
        float(locality),
        float(softness),
        chosen,
        weights,
    )
    used = weights > 0
    starts = np.concatenate([[0], np.cumsum(used.sum(1))]).astype(np.int32)
    rows = csr_array((weights[used].astype(np.float32), chosen[used], starts), shape=cost.shape)
    rows.sort_indices()
    return rows


@reordering_kernel
def _solve_rows(
    averages: np.ndarray,
    precision: np.ndarray,
    atoms: np.ndarray,
    cost: np.ndarray,
    slope: np.ndarray,
    absorbed: np.ndarray,
    indptr: np.ndarray,
    old_clusters: np.ndarray,
    old_weights: np.ndarray,
    locality: float,
    softness: float,
    chosen: np.ndarray,
    weights: np.ndarray,
) -> None:
    (rows, clusters), width = cost.shape, atoms.shape[1]
    gaps, root = np.empty((CANDIDATES, width), np.float32), np.empty(width)
    gram, linear = np.empty((CANDIDATES, CANDIDATES)), np.empty(CANDIDATES)
    taken = np.empty(clusters, np.bool_)
    for v in range(rows):
        picks, w, size, total = chosen[v], weights[v], indptr[v + 1] - indptr[v], 0.0
        for k in range(clusters):
            taken[k] = False
        for a in range(size):
            picks[a], w[a] = old_clusters[indptr[v] + a], old_weights[indptr[v] + a]
            taken[picks[a]] = True
        for k in range(width):
            root[k] = np.sqrt(precision[v, k])
            total += root[k]
        if total == 0:
            continue
        placed = size > 0
        size = _add_least(cost[v], max(NEAREST - size, STEEPEST), picks, size, taken)
        if placed:
            size = _add_least(slope[v], np.int64(STEEPEST), picks, size, taken)
        else:
            w[0] = 1
        for a in range(size):
            atom = atoms[picks[a]]
            for k in range(width):
                gaps[a, k] = root[k] * (atom[k] - averages[v, k])
            for b in range(a + 1):
                inner = np.float32(0)
                for k in range(width):
                    inner += gaps[a, k] * gaps[b, k]
                product = (
                    inner - absorbed[v, picks[a]] * absorbed[v, picks[b]]
                    if len(absorbed)
                    else inner
                )
                gram[a, b] = gram[b, a] = (1 - locality) * product
            gram[a, a] += softness
            linear[a] = locality * product / 2
        _descend(gram, linear, w, size)


@inner_kernel
def _add_least(
    values: np.ndarray, count: int, picks: np.ndarray, size: int, taken: np.ndarray
) -> int:
    """Append to `picks` the `count` clusters of least value that are not yet taken."""
    first, most = size, min(size + count, len(picks))
    if size == most:
        return size
    for k in range(len(values)):
        if taken[k] or (size == most and values[k] >= values[picks[most - 1]]):
            continue
        size = min(size + 1, most)
        at = size - 1
        while at > first and values[picks[at - 1]] > values[k]:
            picks[at] = picks[at - 1]
            at -= 1
        picks[at] = k
    for at in range(first, size):
        taken[picks[at]] = True
    return size


@inner_kernel
def _descend(gram: np.ndarray, gradient: np.ndarray, w: np.ndarray, size: int) -> None:
    """Minimise ``w gram w / 2 + gradient . w`` by moving weight between two clusters at a time."""
    least = np.inf
    for a in range(size):
        least = min(least, gram[a, a] + 2 * gradient[a])
        for b in range(size):
            gradient[a] += gram[a, b] * w[b]
    for _ in range(STEPS):
        to, source, gain, step = 0, -1, TOLERANCE * abs(least), 0.0
        for a in range(1, size):
            if gradient[a] < gradient[to] - TIE * abs(least):
                to = a
        for a in range(size):
            drop = gradient[a] - gradient[to]
            if w[a] > 0 and drop > 0:
                curve = gram[a, a] + gram[to, to] - 2 * gram[a, to]
                move = w[a] if curve * w[a] <= drop else drop / curve
                if move * (drop - curve * move / 2) > gain * (1 + 1e3 * TIE):
                    source, gain, step = a, move * (drop - curve * move / 2), move
        if source < 0:
            break
        w[to] += step
        w[source] -= step
        for a in range(size):
            gradient[a] += step * (gram[to, a] - gram[source, a])
    total = 0.0
    for a in range(size):
        if w[a] < SMALLEST_WEIGHT:
            w[a] = 0
        total += w[a]
    for a in range(size):
        w[a] /= total
