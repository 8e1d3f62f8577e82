"""A better shape for a tree: each subtree is cut off, and grafted where it fits the pairs best.

Neighbour joining decides each join once, and on noisy distances it cannot take a wrong one back.
These moves, known as SPR, include the swaps of neighbours known as NNI.

The fit is by generalised least squares, with the `sharing` of `shared_noise`. It takes one pass up
the tree and one down. Each passes *sums* along the branches: of weights, of weighted values, and of
weighted squares, where a value is what a leaf says of the distance from the subtree to a node.
"""

from typing import NamedTuple

import numpy as np

from daskdenoise.config.jit import inner_kernel, kernel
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
    orders = np.tile(np.arange(len(parent), dtype=np.uint32), (4, 1))
    for _ in range(sweeps):
        _sweep(parent, length, orders, distances, weights, *(noise or PathNoise()))
    order = _upward(parent)
    number = np.append(np.argsort(order), -1)
    return Tree(number[parent[order]], length[order])


def best_forks(
    tree: Tree, nodes: np.ndarray, distances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fork and the twig of least squares for each row of distances to some nodes."""
    tables = (np.ascontiguousarray(table, float) for table in (distances, weights))
    return _best_forks(tree.parent, tree.length, tree.leaves, nodes.astype(np.int64), *tables)


def _upward(parent: np.ndarray) -> np.ndarray:
    """Return the leaves in their order, and then each fork after its children."""
    waiting = np.bincount(parent[:-1], minlength=len(parent))
    order, waiting, above = np.flatnonzero(waiting == 0).tolist(), waiting.tolist(), parent.tolist()
    for node in order:
        waiting[above[node]] -= 1
        if waiting[above[node]] == 0:
            order.append(above[node])
    return np.array(order)


@inner_kernel
def _along(
    sums: np.ndarray, node: int, length: float, sharing: float
) -> tuple[float, float, float]:
    """Return a node's sums at the far end of a branch, whose own noise all their leaves share."""
    weight, total, squares = sums[node, 0], sums[node, 1], sums[node, 2]
    if weight <= 0:
        return 0.0, 0.0, 0.0
    less = 1 / (1 + sharing * length * weight) if sharing else 1.0
    more = length * (weight * length - total * (2 + sharing * total))
    return less * weight, less * (total - weight * length), squares + less * more


@inner_kernel
def _pass_sums(
    parent: np.ndarray,
    length: np.ndarray,
    order: np.ndarray,
    below: np.ndarray,
    beyond: np.ndarray,
    sharing: float,
) -> float:
    """Give each node, in `beyond`, the sums at its parent of all that is not below it.

    `below` has each node's own sums, and gets those from below it. The `order` leads to the root.
    Return the largest sum of squares.
    """
    root, largest = order[-1], 0.0
    beyond[root, 0] = beyond[root, 1] = beyond[root, 2] = 0.0
    for at in range(len(order) - 1):
        node, up = order[at], np.uint32(parent[order[at]])
        weight, total, squares = _along(below, node, length[node], sharing)
        beyond[node, 0], beyond[node, 1], beyond[node, 2] = -weight, -total, -squares
        below[up, 0] += weight
        below[up, 1] += total
        below[up, 2] += squares
    for at in range(len(order) - 2, -1, -1):
        node, up = order[at], np.uint32(parent[order[at]])
        weight, total, squares = _along(beyond, up, length[up], sharing)
        beyond[node, 0] += below[up, 0] + weight
        beyond[node, 1] += below[up, 1] + total
        beyond[node, 2] += below[up, 2] + squares
        largest = max(largest, beyond[node, 2])
    return largest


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
    order = np.arange(len(parent)).astype(np.uint32)
    for row in range(len(values)):
        below, beyond = np.zeros((len(parent), 3)), np.empty((len(parent), 3))
        for j in range(len(nodes)):
            below[nodes[j], 0] += weights[row, j]
            below[nodes[j], 1] += weights[row, j] * values[row, j]
            below[nodes[j], 2] += weights[row, j] * values[row, j] ** 2
        tie = TIE * _pass_sums(parent, length, order, below, beyond, 0.0)
        least, whole = np.inf, below[-1, 0] + 1e-300
        for fork in range(leaves, len(parent)):
            sums = _along(beyond, order[fork], length[fork], 0.0)
            twig = max(below[fork, 1] + sums[1], 0.0) / whole
            cost = below[fork, 2] + sums[2] - whole * twig * twig
            if cost < least - tie:
                least, forks[row], twigs[row] = cost, fork, twig
    return forks, twigs


@inner_kernel
def _sums_of_subtree(
    parent: np.ndarray,
    length: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sharing: float,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Give each leaf the `sums` for its distance to the top of a subtree, to which `order` leads.

    Leaves that share much of their way there count as one. Their count is returned.
    Here `sharing` is that of unit weights.
    """
    count, share, depth, weight, total = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    n, top = len(values), order[-1]
    for node in order:
        count[node] = 1.0 if node < n else 0.0
    for at in range(len(order) - 1):
        node = order[at]
        share[node] = 1 / (1 + sharing * length[node] * count[node])
        count[parent[node]] += share[node] * count[node]
    for j in range(n):
        weight[j] = total[j] = 0.0
    share[top], depth[top] = 1 / count[top], 0.0
    for at in range(len(order) - 2, -1, -1):
        node = order[at]
        own, way = share[node] * share[parent[node]], depth[parent[node]] + length[node]
        share[node], depth[node] = own, way
        for j in range(n * (node < n)):
            weight[j] += own * weights[node, j]
            total[j] += own * weights[node, j] * (values[node, j] - way)
    for j in range(n):
        sums[j, 0], sums[j, 1], sums[j, 2] = weight[j], total[j], total[j] * total[j] / weight[j]
    for j in range(n, len(parent)):
        sums[j, 0] = sums[j, 1] = sums[j, 2] = 0.0
    return count[top]


@inner_kernel
def _best_branch(
    length: np.ndarray,
    order: np.ndarray,
    below: np.ndarray,
    beyond: np.ndarray,
    sharing: float,
    variance: float,
    tie: float,
) -> tuple[int, float, float]:
    """Return the place in `order` above which a subtree fits best, how far above, and by what twig.

    Given the `variance` of a unit weight, a branch is judged by the likelihood summed along it:
    ``squares - 2 variance log(width that fits about as well)``. The place is that width's middle.
    So two leaves that seem to hang from one point, and whose own pair is missing, become sisters.
    """
    least, best = np.inf, (0, 0.0, 0.0)
    for at in range(len(order) - 2, -1, -1):
        half = length[order[at]] / 2
        own, under, squares = _along(below, order[at], half, sharing)
        rest, over, more = _along(beyond, order[at], half, sharing)
        whole, behind = own + rest, squares + more - least
        if not variance and behind * own * rest > under * under * rest + over * over * own:
            continue  # It would lose even if each side had the distance that suits it best.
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
            least, best = cost, (at, half + up, twig)
    return best


@kernel
def _sweep(
    parent: np.ndarray,
    length: np.ndarray,
    orders: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sharing: float,
    variance: float,
    typical: float,
) -> None:
    """The first of the `orders` has each node before its parent. The other three are scratch."""
    root, order, subtree, rest, inside = len(parent) - 1, orders[0], orders[1], orders[2], orders[3]
    below, beyond = np.empty((root + 1, 3)), np.empty((root + 1, 3))
    scratch = np.empty((5, root + 1))
    for cut in range(root):
        fork = parent[cut]
        if fork == root:
            continue
        # The fork goes with the cut subtree, and its other child closes the gap.
        inside[root] = 0
        for at in range(root - 1, -1, -1):
            node = order[at]
            if parent[node] == fork and node != cut:
                parent[node], length[node] = parent[fork], length[node] + length[fork]
            inside[node] = inside[np.uint32(parent[node])] | (node == fork)
        moved = stay = 0
        for node in order:
            subtree[moved] = rest[stay] = node
            moved, stay = moved + (inside[node] != 0), stay + (inside[node] == 0)
        stem, length[cut], shared = length[cut], 0.0, sharing * typical
        count = _sums_of_subtree(
            parent, length, subtree[:moved], values, weights, shared, below, scratch
        )
        tie = TIE * _pass_sums(parent, length, rest[:stay], below, beyond, sharing)
        own = variance * (1 / count + shared * stem)
        found = _best_branch(length, rest[:stay], below, beyond, sharing, own, tie)
        onto, height, length[cut] = rest[found[0]], found[1], found[2]
        parent[fork], length[fork] = parent[onto], length[onto] - height
        parent[onto], length[onto] = fork, height
        for at in range(stay):
            order[at + (moved if at > found[0] else 0)] = rest[at]
        for at in range(moved):
            order[found[0] + 1 + at] = subtree[at]
