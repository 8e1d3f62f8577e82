"""Running the product on made-up data, and scoring it against the truth."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist

import daskdenoise as dd

SCORED = 500


def quietly(data, **keywords):
    """Denoise; the warnings stay in the report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        return dd.denoise(data, **keywords)


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + upper.T


def true_distances(space, n, **shape):
    return dd.Simulation(space, n, **shape).distances()


def hamming_distances(n, bits=12):
    """Corners of a cube: many dimensions, not Euclidean, and of rank `bits` plus one."""
    corners = np.random.default_rng(0).random((n, bits)) < 0.5
    return cdist(corners, corners, "hamming")


def wrapped_distances(n, circles, lines=0):
    """A product of circles and lines, with diameter 1."""
    points = np.random.default_rng(0).random((n, circles + lines))
    gaps = np.abs(points[:, None] - points)
    gaps[..., :circles] = np.minimum(gaps, 1 - gaps)[..., :circles]
    return np.linalg.norm(gaps, axis=2) / np.sqrt(circles / 4 + lines)


def thinned(values, share, seed=1):
    kept = symmetric(np.random.default_rng(seed).random(values.shape) < share)
    return np.where(kept, values, np.nan)


def noisy(truth, noise, seed=0):
    return truth + symmetric(np.random.default_rng(seed).normal(0, noise, truth.shape))


def scored_pairs(result, truth):
    """Return recovered and true distances of the pairs among the first vertices."""
    some = np.arange(min(result.n, SCORED))
    wanted = truth.distances(some, some) if isinstance(truth, dd.Simulation) else truth
    upper = np.triu_indices(len(some), 1)
    return result.distances(some, some)[upper], wanted[upper]


def error(result, truth, rescale=False):
    found, wanted = scored_pairs(result, truth)
    if rescale:
        found = found * (found @ wanted) / (found @ found)
    return np.sqrt(np.mean((found - wanted) ** 2))


def warned(result, words):
    return any(words in text for text in result.report["warnings"])
