"""Global distances from local ones, along chains of short hops."""

import numpy as np

from daskdenoise.config.jit import kernel


def shortest_paths(lengths: np.ndarray, allowed: np.ndarray, toll: float) -> np.ndarray:
    """Return the length of the best chain of allowed hops between all points; `inf` if none.

    One hop that noise made short would be a shortcut for everyone. So chains are chosen with a
    toll on each hop, and measured without it.
    """
    length = np.where(allowed, lengths, np.inf)
    cost = length + toll
    np.fill_diagonal(cost, 0)
    _floyd_warshall(cost, length)
    return np.minimum(length, length.T)


@kernel
def _floyd_warshall(cost: np.ndarray, length: np.ndarray) -> None:
    for via in range(len(cost)):
        onward_cost, onward_length = cost[via].copy(), length[via].copy()
        for a in range(len(cost)):
            first_cost, first_length = cost[a, via], length[a, via]
            for b in range(len(cost)):
                better = first_cost + onward_cost[b] < cost[a, b]
                cost[a, b] = first_cost + onward_cost[b] if better else cost[a, b]
                length[a, b] = first_length + onward_length[b] if better else length[a, b]
