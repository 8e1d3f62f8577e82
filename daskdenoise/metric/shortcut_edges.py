"""Stray edges: in a graph of neighbours, one edge to a far vertex is a shortcut for everyone."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from daskdenoise.graph.tiles import only
from daskdenoise.metric.hops import from_overlap, shared

# An edge is stray if its ends overlap less than this share of what is usual for each.
STRAY = 0.25
# A true bottleneck looks the same, so edges are taken for strays only from this share on.
FEWEST_STRAYS = 0.003
# A vertex is stray if its clustering coefficient is under this share of the usual one, which must
# be over `CLUSTERED`, and its mean length is under `SHORT_HOPS` times the median one.
STRAY_CLUSTERING = 0.25
CLUSTERED = 0.3
SHORT_HOPS = 2.0
FEWEST_PARTNERS = 6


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


def stray_vertices(lengths: csr_array, most_pairs: float) -> np.ndarray:
    """Return the vertices whose near partners do not know each other, where others' partners do.

    Junk has then chosen their pairs, and each would be a shortcut. A true hub has long pairs, and
    a landmark has over `most_pairs`.
    """
    degrees, (u, v) = np.diff(lengths.indptr), lengths.tocoo().coords
    if not (judged := degrees >= FEWEST_PARTNERS).any():
        return np.zeros(0, int)
    closed = np.bincount(u, shared(lengths).number, len(degrees))
    clustering = closed / np.maximum(degrees * (degrees - 1.0), 1)
    usual = np.median(clustering[judged])
    odd = judged & (clustering < STRAY_CLUSTERING * usual)
    if usual < CLUSTERED or not len(others := lengths.data[~odd[u] & ~odd[v]]):
        return np.zeros(0, int)
    short = lengths.sum(1) < degrees * SHORT_HOPS * np.median(others)
    return np.flatnonzero(odd & short & (degrees <= most_pairs))
