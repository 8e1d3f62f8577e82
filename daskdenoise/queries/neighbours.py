"""Each vertex's nearest neighbours, without forming the whole matrix."""

import numpy as np
from scipy.sparse import csr_matrix

from daskdenoise.fit.answer import UNMEASURED, Answer

BLOCK_PAIRS = 2**21
# Up to this many vertices every pair is compared. Beyond, a vertex is compared with the members
# of the clusters nearest its own, at least this many of them and this many times k.
EXHAUSTIVE, POOL, POOL_PER_NEIGHBOUR = 20_000, 10_000, 20
FEWEST_CLUSTERS = 12


def nearest(
    answer: Answer, rows: np.ndarray, k: int, among: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return positions and distances, rows x k, padded with -1 and inf."""
    positions, distances = np.full((len(rows), k), -1), np.full((len(rows), k), np.inf)
    pools = _pools(answer, rows, k) if among is None else [(np.arange(len(rows)), np.unique(among))]
    for asked, pool in pools:
        for at in np.array_split(asked, len(asked) * len(pool) // BLOCK_PAIRS + 1):
            block = answer.distances(rows[at], pool)
            block[np.isnan(block) | (rows[at, None] == pool)] = np.inf
            count = min(k, len(pool))
            best = np.sort(np.argpartition(block, count - 1, axis=1)[:, :count], axis=1)
            lengths = np.take_along_axis(block, best, axis=1)
            order = np.argsort(lengths, axis=1, kind="stable")
            distances[at, :count] = np.take_along_axis(lengths, order, axis=1)
            positions[at, :count] = pool[np.take_along_axis(best, order, axis=1)]
    positions[np.isinf(distances)] = -1
    return positions, distances


def as_graph(positions: np.ndarray, distances: np.ndarray) -> csr_matrix:
    """UMAP wants it symmetric, and scikit-learn wants each row in order from the vertex itself."""
    n, found = len(positions), positions >= 0
    u, v, own = np.nonzero(found)[0], positions[found], np.arange(n)
    keys, first = np.unique(np.minimum(u, v) * n + np.maximum(u, v), return_index=True)
    (u, v), lengths = np.divmod(keys, n), distances[found][first]
    rows, cols = np.concatenate([own, u, v]), np.concatenate([own, v, u])
    data = np.concatenate([np.zeros(n), lengths, lengths])
    order = np.lexsort((data, rows))
    starts = np.append(0, np.cumsum(np.bincount(rows)))
    return csr_matrix((data[order], cols[order], starts), shape=(n, n))


def _pools(answer: Answer, rows: np.ndarray, k: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return groups of places in `rows`, each with the vertices to compare it with."""
    if answer.n <= EXHAUSTIVE:
        return [(np.arange(len(rows)), np.arange(answer.n))]
    home = np.where(answer.part[0] == UNMEASURED, -1, answer.home)
    clusters, firsts, sizes = np.unique(home, return_index=True, return_counts=True)
    clusters, firsts, sizes = (part[clusters >= 0] for part in (clusters, firsts, sizes))
    pools = []
    for at in np.flatnonzero(np.isin(clusters, home[rows])):
        order = np.argsort(answer.estimate.distances(firsts[[at]], firsts)[0], kind="stable")
        enough = np.searchsorted(np.cumsum(sizes[order]), max(POOL, POOL_PER_NEIGHBOUR * k)) + 1
        pool = np.isin(home, clusters[np.append(order[: max(enough, FEWEST_CLUSTERS)], at)])
        asked = np.flatnonzero(home[rows] == clusters[at])
        for table in filter(None, (answer.refitted, answer.adjusted)):
            pool[table.partners(rows[asked])] = True
        pools.append((asked, np.flatnonzero(pool)))
    return pools
