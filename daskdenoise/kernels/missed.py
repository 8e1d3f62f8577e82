"""Directions of the space that the start missed, found in the residuals of the first fit.

On few pairs, the strong directions act as noise on the weak ones, and the polish cannot undo a fold
that it begins with. Once the strong ones are fitted, the weak ones show.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from daskdenoise.kernels.choose import CLEAR_WIN, Fit, Trial, lead, settle
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.hops import near_pairs
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.regroup import group_by
from daskdenoise.kernels.tiles import with_values

# The most restarts, and for each the most directions from the residuals, and from the fit.
RESTARTS, SOUGHT, KEPT = 3, 3, 12
# A direction counts if its eigenvalue is this many times the largest that noise would have.
CLEAR_OF_NOISE = 1.25


def with_missed_directions(trial: Trial, fit: Fit) -> Fit:
    """Start again with each direction found, for as long as the held-out pairs clearly gain."""
    rng, pairs = stream(trial.seed, "missed"), near_pairs(trial.train, "missing")
    for _ in range(RESTARTS):
        missed = _residual_axes(pairs, trial.lift, fit, rng)
        if not missed.shape[1]:
            break
        points = np.hstack([_fitted_axes(fit.mixture, fit.rule.sign), missed])
        again = settle(trial, group_by(fit.mixture, points, fit.mixture.clusters, rng), fit.rule)
        if lead(trial, again, fit) < CLEAR_WIN:
            break
        fit = replace(again, rank=fit.rank)
    return fit


def _residual_axes(
    pairs: csr_array, lift: np.ndarray, fit: Fit, rng: np.random.Generator
) -> np.ndarray:
    """Return eigenvectors in which like vertices are close, times the roots of their values."""
    n, rule = len(lift), fit.rule
    u, v = pairs.tocoo().coords
    means = fit.mixture.expected_pairs(u, v)
    gaps = pairs.data * rule.gain - means
    if rule.noise.robust:
        gaps[np.abs(gaps) > rule.noise.bound(means)] = 0
    gaps *= rule.sign * lift[u] * lift[v]
    edge = 2 * np.sqrt(gaps @ gaps / n)
    if not edge:
        return np.zeros((n, 0))
    matrix = with_values(pairs, gaps / edge)
    values, vectors = eigsh(matrix, SOUGHT, which="LA", tol=1e-2, v0=rng.standard_normal(n))
    clear = values > CLEAR_OF_NOISE
    return np.asarray(vectors[:, clear] * np.sqrt(edge * values[clear]))


def _fitted_axes(mixture: Mixture, sign: float) -> np.ndarray:
    """Return the same for the fitted means, less each vertex's own mean."""
    weights = mixture.weights.astype(float)
    sizes = weights.sum(0)
    spreads, axes = np.linalg.eigh((weights.T @ weights) - np.outer(sizes, sizes) / sizes.sum())
    root, closeness = axes * np.sqrt(np.maximum(spreads, 0)), sign * mixture.centres
    values, vectors = np.linalg.eigh(root.T @ closeness @ root)
    kept = np.flatnonzero(values > 1e-6 * np.abs(values).max())[-KEPT:]
    return np.asarray(weights @ (closeness @ root @ vectors[:, kept] / np.sqrt(values[kept])))
