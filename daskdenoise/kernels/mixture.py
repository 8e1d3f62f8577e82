"""The polish's model: each vertex is a convex mix of a few clusters."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.jit import kernel
from daskdenoise.model.records import record


@record
class Mixture:
    """The mean of pair (u, v) is ``scale[u] scale[v] (W C W^T)[u, v] + shift[u] + shift[v]``.

    W is `weights`, n x K, with rows on the simplex; an empty row is a vertex not yet placed.
    C is `centres`, K x K. At most one of `scale` and `shift` differs from its neutral value.
    """

    weights: csr_array
    centres: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    @property
    def clusters(self) -> int:
        return len(self.centres)

    @property
    def placed(self) -> np.ndarray:
        """Whether each vertex has weights."""
        return np.diff(self.weights.indptr) > 0

    def take(self, vertices: np.ndarray | slice) -> "Mixture":
        """Return the model of some vertices."""
        return Mixture(
            self.weights[vertices], self.centres, self.scale[vertices], self.shift[vertices]
        )

    def among(self, vertices: np.ndarray, n: int) -> "Mixture":
        """Return a model of n vertices with these in the given places, and no others placed."""
        sizes, scale, shift = np.zeros(n + 1, np.int32), np.ones(n), np.zeros(n)
        sizes[vertices + 1] = np.diff(self.weights.indptr)
        scale[vertices], shift[vertices] = self.scale, self.shift
        parts = self.weights.data, self.weights.indices, np.cumsum(sizes, dtype=np.int32)
        return Mixture(csr_array(parts, shape=(n, self.clusters)), self.centres, scale, shift)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the mean of each pair ``(u[i], v[i])``."""
        mixed = mix_pairs(self.weights, self.centres, u, v)
        if (self.scale != 1).any():
            mixed *= self.scale[u] * self.scale[v]
        return mixed + self.shift[u] + self.shift[v] if self.shift.any() else mixed


def hard_weights(labels: np.ndarray, clusters: int) -> csr_array:
    """Return W for hard clusters. A negative label gives an empty row."""
    placed = labels >= 0
    starts = np.concatenate([[0], np.cumsum(placed)]).astype(np.int32)
    parts = np.ones(placed.sum(), np.float32), labels[placed].astype(np.int32), starts
    return csr_array(parts, shape=(len(labels), clusters))


def main_cluster(weights: csr_array) -> np.ndarray:
    """Return each vertex's heaviest cluster, or -1 for an empty row."""
    labels = np.full(weights.shape[0], -1)
    pairs = weights.tocoo()
    order = np.argsort(pairs.data, kind="stable")
    labels[pairs.row[order]] = pairs.col[order]
    return labels


def mix_block(rows: csr_array, table: np.ndarray, cols: csr_array) -> np.ndarray:
    """Return ``rows @ table @ cols.T``, through the smaller side first."""
    if rows.shape[0] > cols.shape[0]:
        return rows @ (cols @ table).T
    return (cols @ (rows @ table).T).T


def mix_pairs(weights: csr_array, table: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return ``W[u[i]] @ table @ W[v[i]]`` for each i."""
    return _mix_pairs(
        weights.indptr.astype(np.int64),
        weights.indices.astype(np.int32, copy=False),
        weights.data.astype(float),
        np.ascontiguousarray(table, float),
        u.astype(np.int64, copy=False),
        v.astype(np.int64, copy=False),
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
