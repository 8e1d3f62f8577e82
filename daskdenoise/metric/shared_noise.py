"""How much noise the paths of a tree share, and the shape that allows for it.

Distances between sequences err together: a site that mutates twice shortens every path through
both branches. So the errors of one leaf's distances to the leaves j and k are taken to have

    covariance = variance * ([j = k] / weight_j + sharing * (length that the two paths share))

Without sharing, that is least squares, which suits measurements that are made one by one. With
much of it, a large clade counts for no more than one leaf, as in balanced minimum evolution.
"""

import numpy as np

from daskdenoise.graph.pairs import thinning
from daskdenoise.metric.regrafting import PathNoise, regrafted
from daskdenoise.metric.trees import Tree, with_best_lengths

# The variances that are tried for a branch of average length, beside that of a typical pair.
RATIOS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
LEAVES_COMPARED = 200
# A pair with less than this share of a typical weight was filled in, or is not believed.
NEGLIGIBLE = 1e-2
# Shared noise is estimated mostly on long paths. On the short ones, which decide a branch, this
# share of it gave simulated sequences the most true splits.
SHARE_NEARBY = 0.1


def reshaped(tree: Tree, distances: np.ndarray, weights: np.ndarray) -> Tree:
    """Return the likeliest shape under the noise that the residuals show, with its best lengths."""
    leaves = np.arange(tree.leaves)
    noise = path_noise(tree, distances - tree.distances(leaves, leaves), weights)
    tree = regrafted(tree, distances, weights, noise)
    filled = weights < NEGLIGIBLE * noise.typical_weight
    return with_best_lengths(
        tree, np.where(filled, tree.distances(leaves, leaves), distances), weights
    )


def path_noise(tree: Tree, residuals: np.ndarray, weights: np.ndarray) -> PathNoise:
    """Return the sharing of greatest restricted likelihood, with a scale for each leaf's errors."""
    weights = weights * (1 - np.eye(len(weights)))
    typical = float(np.median(weights[weights > NEGLIGIBLE * np.median(weights.mean(0))]))
    weights *= weights > NEGLIGIBLE * typical
    some = np.flatnonzero(np.count_nonzero(weights * residuals, axis=0) > 2)
    if not (len(some := some[thinning(len(some), LEAVES_COMPARED)]) and tree.length.any()):
        return PathNoise(typical_weight=typical)
    tried = np.array(RATIOS) / (typical * tree.length.mean())
    deviances, scales = _deviances(tree, residuals[:, some], weights[:, some], tried)
    sharing, scales = float(tried[deviances.argmin()]), scales[deviances.argmin()]
    variance = scales.sum() / np.sum(1 + sharing * typical * tree.length[some])
    return PathNoise(sharing, float(variance) * (SHARE_NEARBY if sharing else 1), typical)


def _deviances(
    tree: Tree, residuals: np.ndarray, weights: np.ndarray, sharings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each sharing ``sum((count - 1) log(squares) + log det)``, and the scales."""
    weight, total = np.zeros((2, len(tree.parent), len(sharings), weights.shape[1]))
    weight[: tree.leaves], total[: tree.leaves] = weights[:, None], (weights * residuals)[:, None]
    plain = (weights * residuals**2).sum(0)
    squares, logs = plain, 0.0
    for node, parent in enumerate(tree.parent[:-1]):
        variance = tree.length[node] * sharings[:, None]
        factor = 1 + variance * weight[node]
        squares, logs = squares - variance * total[node] ** 2 / factor, logs + np.log(factor)
        weight[parent] += weight[node] / factor
        total[parent] += total[node] / factor
    squares = np.maximum(squares - total[-1] ** 2 / weight[-1], 1e-12 * plain + 1e-300)
    freedom = np.count_nonzero(weights, axis=0) - 1
    deviances = freedom * np.log(squares) + logs + np.log(weight[-1])
    return deviances.sum(1), squares / freedom
