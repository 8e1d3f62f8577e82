"""Stray edges: in a graph of neighbours, one edge to a far vertex is a shortcut for everyone."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from daskdenoise.graph.tiles import only
from daskdenoise.metric.hops import from_overlap

# An edge is stray if its ends overlap less than this share of what is usual for each.
STRAY = 0.25
# A true bottleneck looks the same, so edges are taken for strays only from this share on.
FEWEST_STRAYS = 0.003


def sound_edges(strengths: csr_array, costs: csr_array) -> np.ndarray | None:
    """Mark the edges that are not stray; None if all may be taken for sound."""
    sound = _sound(costs)
    if sound.mean() > 1 - FEWEST_STRAYS:
        return None
    # Strays can vouch for each other, so the rest are judged again without them.
    sound[sound.copy()] = _sound(from_overlap(only(strengths, sound)).costs)
    return sound


def _sound(costs: csr_array) -> np.ndarray:
    (u, v), overlap = costs.tocoo().coords, 1 / costs.data
    usual = np.bincount(u, overlap) / np.maximum(np.bincount(u), 1)
    return np.asarray(overlap >= STRAY * np.minimum(usual[u], usual[v]))


def bridges(costs: csr_array, sound: np.ndarray) -> np.ndarray:
    """Mark the cheapest edges that join the parts of the sound ones again."""
    count, part = connected_components(only(costs, sound), directed=False)
    u, v = costs.tocoo().coords
    across = np.flatnonzero(part[u] != part[v])
    across = across[np.argsort(costs.data[across], kind="stable")]
    ends = np.sort([u[across], v[across]], axis=0)
    joints, first = np.unique(np.sort(part[ends], axis=0), axis=1, return_index=True)
    tree = minimum_spanning_tree(csr_array((first + 1.0, tuple(joints)), (count, count)))
    edge = np.ravel_multi_index(tuple(ends), costs.shape)
    marked = np.zeros(len(sound), bool)
    marked[across] = np.isin(edge, edge[tree.data.astype(int) - 1])
    return marked
