"""Points for the bins of chromosomes, drawn so that each chromosome stays in one piece.

Most distances in a nucleus are alike, so a bin fits nearly as well on the far side, and a bin with
few reads fits anywhere. Springs between neighbours decide. SMACOF lowers, for steps of g bins,

    sum_u mean_l (|x_u - x_l| - d(u, l))^2 + stiffness * sum_steps (|x_u - x_next| - rest)^2 / g

over landmarks l. A spring's length at rest is the step's distance, but at most g long steps.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solveh_banded
from scipy.spatial.distance import cdist

from daskdenoise.config.loci import OTHER_CHROMOSOME

# The order counts only if the usual step is under this share of the usual distance.
NEAR = 0.5
LONG_STEP = 3.0  # Times the usual one.
# Stiff springs first bring stray bins back. Softer ones then leave the shape to the distances.
STIFFNESS = np.append(np.geomspace(30, 1, 20), np.ones(10))


def strung(
    points: np.ndarray,
    known: list[tuple[np.ndarray, np.ndarray]],
    places: np.ndarray,
    distances: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the points, moved. `distances` gives those of listed pairs.

    `known` holds blocks of vertices, each with its distances to the first block, the landmarks.
    """
    order = np.argsort(places, kind="stable")
    gaps = np.maximum(np.diff(places[order]), 1)
    if not (joined := gaps < OTHER_CHROMOSOME / 2).any():
        return points
    steps, (landmarks, between) = distances(order[:-1], order[1:]), known[0]
    usual = np.median(steps[joined] / gaps[joined])
    if usual >= NEAR * np.median(between):
        return points
    rest, points, aims = np.minimum(steps, LONG_STEP * usual * gaps), points.copy(), points.copy()
    for stiffness in STIFFNESS:
        for some, lengths in known:
            aims[some] = _aims(points[some], points[landmarks], lengths)
        springs, along = stiffness * joined / gaps, np.diff(points[order], axis=0)
        along *= (springs * rest / (np.linalg.norm(along, axis=1) + 1e-300))[:, None]
        pushes = -np.diff(along, axis=0, prepend=0, append=0)
        bands = np.array([np.append(0, -springs), 1 + np.convolve(springs, [1, 1])])
        points[order] = solveh_banded(bands, aims[order] + pushes)
    return points


def _aims(points: np.ndarray, fixed: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the mean, over fixed points, of the nearest place at the right distance from each."""
    drawn = cdist(points, fixed)
    ratios = lengths / np.where(drawn > 0, drawn, np.inf) / len(fixed)
    return fixed.mean(0) + ratios.sum(1)[:, None] * points - ratios @ fixed
