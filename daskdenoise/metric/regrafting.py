"""A better shape for a tree: each subtree is cut off, and grafted where it fits the pairs best.

Neighbour joining decides each join once, and on noisy distances it cannot take a wrong one back.
"""

import numpy as np

from daskdenoise.config.jit import kernel
from daskdenoise.metric.trees import Tree

SWEEPS = 3
# Where branches meet, each is as good a place. The first wins, so that rounding does not decide.
TIE = 1e-12


def regrafted(tree: Tree, distances: np.ndarray, weights: np.ndarray) -> Tree:
    """Close any negative branch, then lower the squared error, with these positive weights."""
    parent, length = tree.parent.copy(), np.maximum(tree.length, 0)
    distances, weights = (np.ascontiguousarray(table, float) for table in (distances, weights))
    for _ in range(SWEEPS):
        _sweep(parent, length, distances, weights)
    order = _upward(parent)
    number = np.append(np.argsort(order), -1)
    return Tree(number[parent[order]], length[order])


@kernel
def _upward(parent: np.ndarray) -> np.ndarray:
    """Return the leaves in their order, and then each fork after its children."""
    waiting, order, count = np.zeros(len(parent), np.int64), np.zeros(len(parent), np.int64), 0
    for node in range(len(parent)):
        if parent[node] >= 0:
            waiting[parent[node]] += 1
    for node in range(len(parent)):
        if waiting[node] == 0:
            order[count] = node
            count += 1
    for at in range(len(parent)):
        above = parent[order[at]]
        if above >= 0:
            waiting[above] -= 1
            if waiting[above] == 0:
                order[count] = above
                count += 1
    return order


@kernel
def _sweep(parent: np.ndarray, length: np.ndarray, values: np.ndarray, weights: np.ndarray) -> None:
    nodes, n = len(parent), len(values)
    root = nodes - 1
    for cut in range(root):
        fork = parent[cut]
        if fork == root:
            continue
        # The fork goes with the cut subtree, and its other child closes the gap.
        for other in range(root):
            if parent[other] == fork and other != cut:
                parent[other], length[other] = parent[fork], length[other] + length[fork]
        parent[fork], length[cut] = -1, 0.0
        order, depth, inside = _upward(parent), np.zeros(nodes), np.zeros(nodes, np.bool_)
        inside[fork] = True
        for node in order[::-1]:
            if parent[node] >= 0:
                depth[node], inside[node] = depth[parent[node]] + length[node], inside[parent[node]]
        # Of the other leaves under each node: their weight, and their weighted misses if the
        # subtree sat at that node.
        weight_below, below = np.zeros(nodes), np.zeros(nodes)
        for leaf in range(n):
            if inside[leaf]:
                for j in range(n):
                    weight_below[j] += weights[leaf, j]
                    below[j] += weights[leaf, j] * (values[leaf, j] - depth[leaf])
        for node in order:
            if node != root and not inside[node]:
                weight_below[parent[node]] += weight_below[node]
                below[parent[node]] += below[node] - length[node] * weight_below[node]
        # The misses of all other leaves, and how much their squares exceed those at the root.
        whole, misses, squares = weight_below[root], np.full(nodes, below[root]), np.zeros(nodes)
        least, onto, height = np.inf, 0, 0.0
        tie = TIE * whole * depth.max() ** 2
        for node in order[::-1]:
            if node == root or inside[node]:
                continue
            above, span, own, under = parent[node], length[node], weight_below[node], below[node]
            misses[node] = misses[above] + span * (2 * own - whole)
            squares[node] = squares[above] + span * (
                4 * (under - span * own) - 2 * misses[above] + span * whole
            )
            rest, over = max(whole - own, 1e-12 * whole), misses[node] - under
            up = min(max((under / own - over / rest) / 2, 0.0), span)
            twig = (misses[node] - up * (own - rest)) / whole
            if twig < 0:
                up, twig = min(max((under - over) / whole, 0.0), span), 0.0
            cost = squares[node] + (twig + up) * (own * (twig + up) - 2 * under)
            cost += (twig - up) * (rest * (twig - up) - 2 * over)
            if cost < least - tie:
                least, onto, height, length[cut] = cost, node, up, twig
        parent[fork], length[fork] = parent[onto], length[onto] - height
        parent[onto], length[onto] = fork, height
