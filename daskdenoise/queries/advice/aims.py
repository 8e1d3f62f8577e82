"""How much each pair's variance matters to an aim."""

import numpy as np

from daskdenoise.queries.advice.candidates import Candidates

AIMS = ("all", "near")
RANKS = (1, 3, 10)  # Lists of this many neighbours are settled, each counting alike.
LOCAL_RADII = 2.0  # A partner this many times as far as the longest list reaches counts half.


def boundaries(pairs: Candidates, n: int) -> np.ndarray:
    """Return, n x `RANKS`, the distance between a list's last neighbour and the next vertex."""
    owner, lengths = np.append(pairs.u, pairs.v), np.tile(pairs.distance, 2)
    owner, lengths = owner[np.isfinite(lengths)], lengths[np.isfinite(lengths)]
    ordered, counts = (
        np.append(lengths[np.lexsort((lengths, owner))], 0),
        np.bincount(owner, None, n),
    )
    after = (np.cumsum(counts) - counts)[:, None] + RANKS
    between = (ordered.take(after - 1, mode="clip") + ordered.take(after, mode="clip")) / 2
    return np.where(counts[:, None] > RANKS, between, np.inf)


def nearness(
    cuts: np.ndarray, u: np.ndarray, distance: np.ndarray, stderr: np.ndarray
) -> np.ndarray:
    """Return how fast the excess distance of `u`'s listed neighbours grows with a pair's variance.

    That is half the density of its distance at each list's boundary, over the list's length.
    Student's t with two degrees of freedom stands for the errors, which have heavy tails.
    """
    found = np.zeros(len(u))
    for cut, rank in zip(cuts.T, RANKS, strict=True):
        found += (2 + ((distance - cut[u]) / stderr) ** 2) ** -1.5 / (2 * rank * stderr)
    return found


def locality(cuts: np.ndarray, u: np.ndarray, v: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return the share of a pair's gain that reaches the neighbours of its ends.

    Neighbours err together against a far vertex, and that error leaves their order as it is.
    """
    radius = LOCAL_RADII * np.maximum(np.maximum(cuts[u, -1], cuts[v, -1]), 1e-3 * distance.mean())
    return 1 / (1 + (distance / (radius + 1e-100)) ** 2)
