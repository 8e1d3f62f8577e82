"""Directions of the space that the start missed, found in the residuals of the first fit.

On few pairs, the strong directions act as noise on the weak ones, and a mixture cannot undo a fold
that it begins with. Once the strong ones are fitted, the weak ones show.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from daskdenoise.config.randomness import stream
from daskdenoise.graph.tiles import DenseTile, with_values
from daskdenoise.models.family import Trial
from daskdenoise.models.mixture.member import Mixture
from daskdenoise.models.mixture.pilot import Pilot, pilot_lead, settle
from daskdenoise.models.mixture.regroup import regroup
from daskdenoise.models.mixture.spectral_start import CLEAR_OF_NOISE
from daskdenoise.observation.score import CLEAR_WIN

# The most restarts, and for each the most directions from the residuals, and from the fit.
RESTARTS, SOUGHT, KEPT = 3, 3, 12


def with_missed_directions(trial: Trial, fit: Pilot) -> Pilot:
    """Start again with each direction found, for as long as the held-out pairs clearly gain."""
    rng = stream(trial.seed, "missed")
    for _ in range(RESTARTS):
        missed = _residual_axes(trial, fit, rng)
        if not missed.shape[1]:
            break
        points = np.hstack([_fitted_axes(fit.model, fit.observation.sign), missed])
        again = settle(trial, regroup(fit.model, points, fit.model.clusters, rng), fit.observation)
        if pilot_lead(trial.held, again, fit) < CLEAR_WIN:
            break
        fit = replace(again, rank=fit.rank)
    return fit


def _residual_axes(trial: Trial, fit: Pilot, rng: np.random.Generator) -> np.ndarray:
    """Return eigenvectors in which like vertices are close, times the roots of their values."""
    tile, counts = trial.train, trial.counts
    # Times this for both its ends, a pair stands for the missing ones too.
    lift = np.sqrt(len(counts) / np.maximum(counts, counts.mean() / 2))
    sparse = tile.to_sparse("missing") if isinstance(tile, DenseTile) else tile
    working: Any = fit.observation.working(sparse, fit.model)
    n, pairs = len(lift), working.values
    u, v = pairs.tocoo().coords
    gaps = (pairs.data - fit.model.expected_pairs(u, v)) * fit.observation.sign * lift[u] * lift[v]
    gaps *= 1 if working.weights is None else working.weights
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
