"""Designs with two sides, in which clients are measured against servers and never each other."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.special import gammaln

SPECTRAL_ROUNDS = 30  # The degrees are already a good start.
VOTING_ROUNDS = 5
# A vertex is a server if clients make up this share of its partners. A few stray pairs do not.
SERVER_SHARE = 0.25
MAX_STRAY_SHARE = 0.01  # Of the clients' pairs, those that may join two of them.
SIGNIFICANCE = 0.05


def sides_of(pairs: csr_array) -> tuple[np.ndarray, bool]:
    """Mark the clients of a symmetric 0/1 matrix, and say whether servers may pair up.

    There are no clients unless chance cannot explain them. If there are, a vertex with no pair
    counts as one, and where servers were not paired either, the clients are the larger side.
    """
    degree = np.diff(pairs.indptr)
    if pairs.nnz:
        clients = _two_coloured(pairs)
        clients = _sparser_side(pairs, degree) if clients is None else clients
        if _avoid_each_other(pairs, clients & (degree > 0)):
            return clients | (degree == 0), not _avoid_each_other(pairs, ~clients & (degree > 0))
    return np.zeros(len(degree), bool), True


def _two_coloured(pairs: csr_array) -> np.ndarray | None:
    """Return the larger side of each part, if the graph is bipartite."""
    part = connected_components(pairs, directed=False)[1]
    roots = np.unique(part, return_index=True)[1]
    odd = dijkstra(pairs, indices=roots, unweighted=True, min_only=True) % 2 == 1
    if any((pairs @ side)[side].any() for side in (odd, ~odd)):
        return None
    return odd == (2 * np.bincount(part, odd) > np.bincount(part))[part]


def _sparser_side(pairs: csr_array, degree: np.ndarray) -> np.ndarray:
    """Go from the degrees toward the eigenvector that differs most across the pairs."""
    partners = np.maximum(degree, 1)
    side = -np.log(partners)
    for _ in range(SPECTRAL_ROUNDS):
        side = (side - pairs @ side / partners) / 2
    clients = side > 0
    for _ in range(VOTING_ROUNDS):
        clients = pairs @ clients < SERVER_SHARE * partners
    return clients


def _avoid_each_other(pairs: csr_array, side: np.ndarray) -> bool:
    """Whether a random graph with these degrees would hardly have any such set of vertices."""
    degree = np.diff(pairs.indptr)
    ends, inside = int(degree[side].sum()), int((pairs @ side)[side].sum())
    if not ends or inside > MAX_STRAY_SHARE * ends:
        return False
    # In the configuration model, each of the side's ends in turn is matched outside it.
    total, turn = pairs.nnz, np.arange(ends - inside)
    log_chance = np.log((total - ends - turn) / (total - 2 * turn - 1)).sum()
    n, size = np.count_nonzero(degree), np.count_nonzero(side)
    log_sets = gammaln(n + 1) - gammaln(size + 1) - gammaln(n - size + 1)
    return bool(log_chance + log_sets + inside / 2 * np.log(total) < np.log(SIGNIFICANCE))
