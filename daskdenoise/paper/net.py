"""The net: a greedy maximal independent set of the candidates' comparison graph."""

import numpy as np

from daskdenoise.paper.candidates import Candidates
from daskdenoise.paper.subset_pairs import Working, members_of

# A pair average this many standard errors short of a candidate's edge still joins them.
TOLERANCE = 0.5
# An undersized candidate enters only where no seed comes this far from the mean towards it.
SMALL_LEVEL = 2 / 3
# The noise is the median spread inside this many of the best candidates.
NOISE_SETS = 7


def best_first(candidates: Candidates) -> np.ndarray:
    """Order by size, then by internal average: a smaller set's average is inflated more."""
    return np.lexsort((-candidates.averages, -candidates.sets.sum(0)))


def noise_level(working: Working, candidates: Candidates) -> float:
    """Return the standard deviation of a measurement between near vertices."""
    members = members_of(candidates.sets)
    tallies = [working.inside(members[k]) for k in best_first(candidates)[:NOISE_SETS]]
    spreads = [max(0, sq / count - (total / count) ** 2) for total, sq, count in tallies if count]
    return float(np.sqrt(np.median(spreads))) if spreads else 0.0


def join_levels(working: Working, candidates: Candidates, m: int, noise: float) -> np.ndarray:
    """Return, from the data, the pair average at which a seed makes each candidate redundant.

    It is the link average at the candidate's edge: the seed then lies inside the candidate.
    """
    sizes = candidates.sets.sum(0)
    small = working.centre + SMALL_LEVEL * (candidates.edges - working.centre)
    levels = np.where(2 * sizes > m + 1, candidates.edges, np.minimum(candidates.edges, small))
    return levels - TOLERANCE * noise / np.sqrt(sizes * working.measured)


def select_net(
    working: Working, candidates: Candidates, order: np.ndarray, levels: np.ndarray
) -> list[np.ndarray]:
    """Take candidates in `order`, but none whose pair average with a seed reaches its level."""
    members, rows = members_of(candidates.sets), candidates.sets.T.tocsr().astype(float)
    sizes = np.array([len(one) for one in members], float)
    parts = np.array([working.parts[one[0]] for one in members])
    joined, net = np.zeros(len(members), bool), []
    for k in order:
        if joined[k]:
            continue
        net.append(members[k])
        inside = np.zeros(len(working.vertices))
        inside[members[k]] = 1
        shared = rows @ inside
        averages = working.average(rows @ working.row_sums(members[k]), sizes * sizes[k] - shared)
        joined |= ((averages >= levels) & (parts == parts[k])) | (
            (shared == sizes) & (sizes == sizes[k])
        )
    return net
