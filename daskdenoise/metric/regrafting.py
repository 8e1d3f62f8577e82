"""A better shape for a tree: each subtree is cut off, and grafted where it fits the pairs best.

Neighbour joining decides each join once, and on noisy distances it cannot take a wrong one back.
These moves, known as SPR, include the swaps of neighbours known as NNI.

The fit is by generalised least squares, with the `sharing` of `shared_noise`. It takes one pass up
the tree and one down. Each passes *sums* along the branches: of weights, of weighted values, and of
weighted squares, where a value is what a leaf says of the distance from the subtree to a node.
"""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.jit import kernel
from daskdenoise.metric.trees import Tree

SWEEPS = 3
# Where branches meet, each is as good a place. The first wins, so that rounding does not decide.
TIE = 1e-12


class PathNoise(NamedTuple):
    """As `shared_noise` defines it. The defaults give plain least squares."""

    sharing: float = 0.0
    variance: float = 0.0
    typical_weight: float = 1.0


def regrafted(
    tree: Tree,
    distances: np.ndarray,
    weights: np.ndarray,
    noise: PathNoise | None = None,
    sweeps: int = SWEEPS,
) -> Tree:
    """Close any negative branch, then lower the squared error, with these positive weights."""
    parent, length = tree.parent.copy(), np.maximum(tree.length, 0)
    distances, weights = (np.ascontiguousarray(table, float) for table in (distances, weights))
    for _ in range(sweeps):
        _sweep(parent, length, distances, weights, *(noise or PathNoise()))
    order = _upward(parent)
    number = np.append(np.argsort(order), -1)
    return Tree(number[parent[order]], length[order])


def best_forks(
    tree: Tree, nodes: np.ndarray, distances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fork and the twig of least squares for each row of distances to some nodes."""
    tables = (np.ascontiguousarray(table, float) for table in (distances, weights))
    return _best_forks(tree.parent, tree.length, tree.leaves, nodes.astype(np.int64), *tables)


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
def _along(
    weight: float, total: float, squares: float, length: float, sharing: float
) -> tuple[float, float, float]:
    """Return sums at the far end of a branch, whose own noise all their leaves share."""
    if weight <= 0:
        return 0.0, 0.0, 0.0
    mean, less = total / weight - length, weight / (1 + sharing * length * weight)
    return less, less * mean, squares - total * total / weight + less * mean * mean


@kernel
def _beyond(
    parent: np.ndarray, length: np.ndarray, order: np.ndarray, below: np.ndarray, sharing: float
) -> np.ndarray:
    """Return for each node the sums, at its parent, of all that is not below it.

    `below` has each node's own sums, and gets those from below it. The `order` leads to the root.
    """
    beyond = np.zeros(below.shape)
    for node in order[:-1]:
        sums = _along(below[node, 0], below[node, 1], below[node, 2], length[node], sharing)
        for k in range(3):
            below[parent[node], k] += sums[k]
            beyond[node, k] = -sums[k]
    for node in order[-2::-1]:
        up = parent[node]
        sums = _along(beyond[up, 0], beyond[up, 1], beyond[up, 2], length[up], sharing)
        for k in range(3):
            beyond[node, k] += below[up, k] + sums[k]
    return beyond


@kernel
def _best_forks(
    parent: np.ndarray,
    length: np.ndarray,
    leaves: int,
    nodes: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    forks, twigs = np.full(len(values), leaves), np.zeros(len(values))
    order = np.arange(len(parent))
    for row in range(len(values)):
        below = np.zeros((len(parent), 3))
        for j in range(len(nodes)):
            below[nodes[j], 0] += weights[row, j]
            below[nodes[j], 1] += weights[row, j] * values[row, j]
            below[nodes[j], 2] += weights[row, j] * values[row, j] ** 2
        beyond = _beyond(parent, length, order, below, 0.0)
        least, whole, tie = np.inf, below[-1, 0] + 1e-300, TIE * below[:, 2].max()
        for fork in range(leaves, len(parent)):
            sums = _along(beyond[fork, 0], beyond[fork, 1], beyond[fork, 2], length[fork], 0.0)
            twig = max(below[fork, 1] + sums[1], 0.0) / whole
            cost = below[fork, 2] + sums[2] - whole * twig * twig
            if cost < least - tie:
                least, forks[row], twigs[row] = cost, fork, twig
    return forks, twigs


@kernel
def _sums_of_subtree(
    parent: np.ndarray,
    length: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sharing: float,
) -> tuple[np.ndarray, float]:
    """Return each leaf's sums for its distance to the top of a subtree, to which `order` leads.

    Leaves that share much of their way there count as one. Their count is returned too.
    Here `sharing` is that of unit weights.
    """
    nodes, n = len(parent), len(values)
    count, share, depth = np.zeros(nodes), np.ones(nodes), np.zeros(nodes)
    for node in order[:-1]:
        count[node] += node < n
        share[node] = 1 / (1 + sharing * length[node] * count[node])
        count[parent[node]] += share[node] * count[node]
    weight, total = np.zeros(n), np.zeros(n)
    share[order[-1]] = 1 / count[order[-1]]
    for node in order[-2::-1]:
        share[node] *= share[parent[node]]
        depth[node] = depth[parent[node]] + length[node]
        for j in range(n * (node < n)):
            weight[j] += share[node] * weights[node, j]
            total[j] += share[node] * weights[node, j] * (values[node, j] - depth[node])
    sums = np.zeros((nodes, 3))
    for j in range(n):
        sums[j, 0], sums[j, 1], sums[j, 2] = weight[j], total[j], total[j] ** 2 / weight[j]
    return sums, count[order[-1]]


@kernel
def _best_branch(
    length: np.ndarray,
    order: np.ndarray,
    below: np.ndarray,
    beyond: np.ndarray,
    sharing: float,
    variance: float,
) -> tuple[int, float, float]:
    """Return the node above which a subtree fits best, how far above, and by what twig.

    Given the `variance` of a unit weight, a branch is judged by the likelihood summed along it:
    ``squares - 2 variance log(width that fits about as well)``. The place is that width's middle.
    So two leaves that seem to hang from one point, and whose own pair is missing, become sisters.
    """
    least, best, tie = np.inf, (0, 0.0, 0.0), TIE * beyond[:, 2].max()
    for node in order[-2::-1]:
        half = length[node] / 2
        own, under, squares = _along(below[node, 0], below[node, 1], below[node, 2], half, sharing)
        rest, over, more = _along(beyond[node, 0], beyond[node, 1], beyond[node, 2], half, sharing)
        whole = own + rest
        # Up from the middle of the branch. The twig shortens by `lean` for each unit of that.
        free, lean = (under / own - over / max(rest, TIE * whole)) / 2, (own - rest) / whole
        up = min(max(free, -half), half)
        twig = (under + over) / whole - lean * up
        if twig < 0:
            up, twig = min(max((under - over) / whole, -half), half), 0.0
        cost = squares + (twig + up) * (own * (twig + up) - 2 * under)
        cost += more + (twig - up) * (rest * (twig - up) - 2 * over)
        if variance:
            curvature = 4 * own * rest / whole / variance
            steepness = (curvature * (free - up)) ** 2 + 2 / np.pi * curvature
            room = twig / (abs(lean) + TIE)
            above = min(half - up, room if lean > 0 else np.inf)
            beneath = min(half + up, room if lean < 0 else np.inf)
            above /= np.sqrt(1 + steepness * above**2)
            beneath /= np.sqrt(1 + steepness * beneath**2)
            cost -= 2 * variance * np.log(above + beneath + 1e-300)
            up, twig = up + (above - beneath) / 2, twig - lean * (above - beneath) / 2
        if cost < least - tie:
            least, best = cost, (node, half + up, twig)
    return best


@kernel
def _sweep(
    parent: np.ndarray,
    length: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sharing: float,
    variance: float,
    typical: float,
) -> None:
    root = len(parent) - 1
    for cut in range(root):
        fork = parent[cut]
        if fork == root:
            continue
        # The fork goes with the cut subtree, and its other child closes the gap.
        for other in range(root):
            if parent[other] == fork and other != cut:
                parent[other], length[other] = parent[fork], length[other] + length[fork]
        stem, parent[fork], length[cut] = length[cut], -1, 0.0
        order, inside = _upward(parent), np.zeros(len(parent), np.bool_)
        for node in order[::-1]:
            inside[node] = node == fork or (parent[node] >= 0 and inside[parent[node]])
        subtree, rest = order[inside[order]], order[~inside[order]]
        below, count = _sums_of_subtree(parent, length, subtree, values, weights, sharing * typical)
        beyond = _beyond(parent, length, rest, below, sharing)
        own = variance * (1 / count + sharing * typical * stem)
        onto, height, length[cut] = _best_branch(length, rest, below, beyond, sharing, own)
        parent[fork], length[fork] = parent[onto], length[onto] - height
        parent[onto], length[onto] = fork, height
