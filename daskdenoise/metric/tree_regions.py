"""A large tree, cut into connected regions that can be fitted one by one and joined again."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from daskdenoise.metric.trees import Tree, from_branches

# A cut leaves at least this share of a region on either side. A third is always possible.
SMALLEST_SIDE = 0.25


class Region(NamedTuple):
    """Some leaves, and the nodes whose branches were `cut` around them.

    The middle of a cut branch stands in the region as one more leaf, for all that lies beyond it.
    """

    leaves: np.ndarray
    cut: np.ndarray


class Regions:
    """Leaf v is in region `home[v]`. From region a, region b lies beyond its cut `side[a, b]`."""

    def __init__(self, tree: Tree, most_leaves: int) -> None:
        self.tree, region, cuts = tree, np.zeros(len(tree.parent), int), list[int]()
        waiting = [np.argsort(tree.walk.place)]
        while waiting:
            nodes = waiting.pop()
            if np.count_nonzero(nodes < tree.leaves) > most_leaves:
                below = _below_longest(tree, nodes)
                cuts.append(nodes[below][0])
                region[nodes[below]] = len(cuts)
                waiting += [nodes[below], nodes[~below]]
        cut, count = np.array(cuts, int), len(cuts) + 1
        ends = region[cut], region[tree.parent[cut]]
        joined = csr_array((np.ones(len(cut)), ends), (count, count))
        toward = shortest_path(joined, directed=False, return_predecessors=True)[1].T
        self.home, self.side = region[: tree.leaves], np.zeros((count, count), int)
        self.parts: list[Region] = []
        for at in range(count):
            own = np.flatnonzero((ends[0] == at) | (ends[1] == at))
            across = ends[0][own] + ends[1][own] - at
            self.side[at] = np.arange(len(own)) @ (across[:, None] == toward[at])
            self.parts.append(Region(np.flatnonzero(self.home == at), cut[own]))

    def paths(self, part: Region) -> np.ndarray:
        """Return the paths among a region's leaves and then its cuts."""
        ends = [np.append(part.leaves, end) for end in (part.cut, self.tree.parent[part.cut])]
        paths = sum(self.tree.distances(u, v) for u in ends for v in ends) / 4
        return paths * (1 - np.eye(len(ends[0])))

    def joined(self, trees: list[Tree]) -> Tree:
        """Return the whole, from a new tree for each region."""
        branches, unused = [], len(self.tree.parent)
        for part, tree in zip(self.parts, trees, strict=True):
            forks = unused + np.arange(len(tree.parent) - tree.leaves)
            nodes, unused = np.concatenate([part.leaves, part.cut, forks]), unused + len(forks)
            branches.append((nodes[:-1], nodes[tree.parent[:-1]], tree.length[:-1]))
        u, v, length = map(np.concatenate, zip(*branches, strict=True))
        return from_branches(u, v, length, self.tree.leaves)


def _below_longest(tree: Tree, nodes: np.ndarray) -> np.ndarray:
    """Mark those of a region's nodes, in the walk's order, below its longest central branch.

    A long branch is the least likely to be wrong, and no region can mend a cut.
    """
    places, first = tree.walk.place[nodes], np.arange(len(nodes))
    last = np.searchsorted(places, places + tree.walk.size[nodes])
    central = np.minimum(last - first, len(nodes) - last + first) >= SMALLEST_SIDE * len(nodes)
    at = np.where(central, tree.length[nodes], -1).argmax()
    return (first >= at) & (first < last[at])
