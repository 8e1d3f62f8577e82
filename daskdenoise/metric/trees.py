"""Trees from distances: neighbour joining for the shape, least squares for the branch lengths."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from daskdenoise.config.jit import kernel
from daskdenoise.config.records import stored

# Joining costs n^3 and the lengths (2 n)^3, which is some ten seconds at this size.
MOST_LEAVES = 3000
# A filled-in distance counts for this share of a measured one, once the leaves are joined.
FILLED_IN_LENGTHS = 1e-4
# Branches that come out negative are closed, and the rest solved again, at most this many times.
CLOSINGS = 8
# A branch that no pair crosses keeps its length, held by this share of a typical weight.
ANCHOR = 1e-9
# Costs within this share tie, and the first wins. Or else rounding, and so the unit, decides.
TIE = 1e-6


class Walk(NamedTuple):
    """Each node's depth, its place in a walk from the root, and the size of its subtree."""

    depth: np.ndarray
    place: np.ndarray
    size: np.ndarray


@stored("branches")
class Tree:
    """Node i hangs from `parent[i]` by a branch of `length[i]`.

    The leaves come first, each node comes before its parent, and the root is last, with parent -1.
    """

    parent: np.ndarray
    length: np.ndarray

    @cached_property
    def leaves(self) -> int:
        return int(self.parent[:-1].min(initial=len(self.parent)))

    @cached_property
    def walk(self) -> Walk:
        nodes = len(self.parent)
        found = Walk(np.zeros(nodes), np.zeros(nodes, np.int64), np.ones(nodes, np.int64))
        _walk(self.parent, self.length, *found)
        return found

    @cached_property
    def _least_depths(self) -> np.ndarray:
        """Row k holds the least depth of a parent among the 2^k places from each place on."""
        least = np.zeros((len(self.parent).bit_length(), len(self.parent)))
        least[0, self.walk.place] = self.walk.depth[self.parent]
        for k in range(1, len(least)):
            least[k] = np.minimum(least[k - 1], np.roll(least[k - 1], -(2 ** (k - 1))))
        return least

    def paths(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the lengths of the paths between any nodes, which broadcast."""
        depth, place, _ = self.walk
        first, second = (np.array(end).ravel() for end in np.broadcast_arrays(place[u], place[v]))
        parting = _parting_depths(self._least_depths, first, second).reshape(
            np.broadcast(u, v).shape
        )
        return np.maximum(depth[u] + depth[v] - 2 * parting, 0)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.paths(rows[:, None], cols)


def from_branches(u: np.ndarray, v: np.ndarray, length: np.ndarray, leaves: int) -> Tree:
    """Return the tree of some branches, in which each fork joins three. It has the same paths.

    The nodes below `leaves`, at least three, are the leaves. Other ends are cut off.
    """
    nodes = max(u.max(), v.max()) + 1
    graph = csr_array((np.ones(len(u)), (u, v)), (nodes, nodes))
    order, above = breadth_first_order(graph, nodes - 1, directed=False)
    rise = np.zeros(nodes)
    rise[np.where(above[u] == v, u, v)] = length
    parents, lengths = np.full(2 * leaves - 1, -1), np.zeros(2 * leaves - 1)
    top, forks = {leaf: leaf for leaf in range(leaves)}, iter(range(leaves, len(parents)))
    for node in order[:0:-1].tolist():  # `top` is the last node made of what lies below each.
        if (own := top.pop(node, None)) is not None:
            lengths[own] += rise[node]
            if (other := top.setdefault(above[node], own)) != own:
                top[above[node]] = parents[own] = parents[other] = next(forks)
    last = np.flatnonzero(parents == len(parents) - 1)  # These two branches become one.
    parents[last], lengths[last] = (last[1], -1), (lengths[last].sum(), 0)
    return Tree(parents[:-1], lengths[:-1])


def tree_of(distances: np.ndarray, weights: np.ndarray | None = None) -> Tree:
    """Return a tree for a full, finite table of distances, each with a positive weight."""
    weights = np.ones(distances.shape) if weights is None else weights
    return with_best_lengths(join_neighbours(distances, weights), distances, weights)


def join_neighbours(distances: np.ndarray, weights: np.ndarray) -> Tree:
    """Neighbour joining in which each new node's distances are weighted means of its children's."""
    table, variance = np.array(distances, float), weights.mean() / np.array(weights, float)
    np.fill_diagonal(table, 0)
    n, nodes = len(table), max(2 * len(table) - 2, len(table) + 1)
    parent, length = np.append(np.full(nodes - 1, nodes - 1), -1), np.zeros(nodes)
    _join(table, variance, table.sum(1), np.arange(n), parent, length)
    return Tree(parent, length)


def with_best_lengths(tree: Tree, distances: np.ndarray, weights: np.ndarray) -> Tree:
    """Return the tree with the lengths, none negative, of least weighted squared error."""
    weights = np.array(weights, float)
    np.fill_diagonal(weights, 0)
    gram = _crossing(tree, weights)
    moments = np.diag(_crossing(tree, weights * distances))
    anchor = ANCHOR * np.median(np.diag(gram)) + 1e-300
    gram[np.diag_indices(len(gram))] += anchor
    moments = moments + anchor * np.maximum(tree.length[:-1], 0)
    lengths, free = np.zeros(len(gram)), tree.length[:-1] != 0
    free |= not free.any()
    for done in range(CLOSINGS):
        lengths[:] = 0
        part = cho_factor(gram[free].compress(free, axis=1).T, overwrite_a=True, check_finite=False)
        lengths[free] = cho_solve(part, moments[free], check_finite=False)
        negative = lengths < -1e-9 * lengths.max()
        reopened = ~free & (moments > gram @ lengths) & (done < CLOSINGS // 2)
        if not (negative.any() or reopened.any()):
            break
        free = (free & ~negative) | reopened
    return replace(tree, length=np.append(np.maximum(lengths, 0), 0))


def _crossing(tree: Tree, values: np.ndarray) -> np.ndarray:
    """Return, for each two branches, the sum of the values of the pairs whose path takes both."""
    below = _sums_below(tree.parent, _sums_below(tree.parent, values).T.copy())
    return _both_taken(tree.parent, below)


@kernel
def _sums_below(parent: np.ndarray, rows: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(parent), rows.shape[1]))
    for node in range(len(parent) - 1):
        own, above = sums[node], sums[parent[node]]
        for j in range(len(own) * (node < len(rows))):
            own[j] = rows[node, j]
        for j in range(len(own)):
            above[j] += own[j]
    return sums


@kernel
def _both_taken(parent: np.ndarray, below: np.ndarray) -> np.ndarray:
    root = len(parent) - 1
    taken = below[:root, :root].copy()
    for node in range(root):
        above = node
        while above != root:  # A path takes both if it leaves the upper one's subtree.
            taken[node, above] = taken[above, node] = below[node, root] - below[node, above]
            above = parent[above]
    return taken


@kernel
def _walk(
    parent: np.ndarray, length: np.ndarray, depth: np.ndarray, place: np.ndarray, size: np.ndarray
) -> None:
    nodes = len(parent)
    for node in range(nodes - 1):
        place[node] = size[parent[node]]
        size[parent[node]] += size[node]
    for node in range(nodes - 2, -1, -1):
        place[node] += place[parent[node]]
        depth[node] = depth[parent[node]] + length[node]


@kernel
def _parting_depths(least: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Two places part at the highest parent of those that the walk meets from one to the other."""
    found = np.empty(len(u))
    for at in range(len(u)):
        first, last, found[at] = min(u[at], v[at]), max(u[at], v[at]), np.inf
        if first < last:
            k = math.frexp(last - first)[1] - 1
            found[at] = min(least[k, first + 1], least[k, last + 1 - (1 << k)])
    return found


@kernel
def _join(
    table: np.ndarray,
    variance: np.ndarray,
    totals: np.ndarray,
    node: np.ndarray,
    parent: np.ndarray,
    length: np.ndarray,
) -> None:
    """Fill in `parent` and `length`. Each row of the table has a total, and stands for a node."""
    n = len(table)
    for size in range(n, 3, -1):
        best, first, second, tie = np.inf, 0, 1, 0.0
        for a in range(size):
            tie = max(tie, TIE * abs(totals[a]))
        for b in range(size):
            better = 0  # Few rows hold a better pair, and counting vectorises.
            for a in range(b):
                better += (size - 2) * table[b, a] - totals[a] - totals[b] < best - tie
            for a in range(b if better else 0):
                cost = (size - 2) * table[b, a] - totals[a] - totals[b]
                if cost < best - tie:
                    best, first, second = cost, a, b
        gap, summed = 0.0, 0.0
        for c in range(size):
            if c != first and c != second:
                weight = 1 / (variance[first, c] + variance[second, c])
                gap, summed = gap + weight * (table[first, c] - table[second, c]), summed + weight
        near = (table[first, second] + gap / summed) / 2
        far = (table[first, second] - gap / summed) / 2
        parent[node[first]] = parent[node[second]] = 2 * n - size
        length[node[first]], length[node[second]] = near, far
        node[first], totals[first] = 2 * n - size, 0
        for c in range(size):
            if c != first and c != second:
                share = variance[second, c] / (variance[first, c] + variance[second, c])
                new = share * (table[first, c] - near) + (1 - share) * (table[second, c] - far)
                totals[c] += new - table[first, c] - table[second, c]
                totals[first] += new
                table[first, c] = table[c, first] = new
                variance[first, c] = variance[c, first] = share * variance[first, c]
        last = size - 1
        for c in range(size):
            table[second, c] = table[c, second] = table[last, c]
            variance[second, c] = variance[c, second] = variance[last, c]
        node[second], totals[second], table[second, second] = node[last], totals[last], 0
