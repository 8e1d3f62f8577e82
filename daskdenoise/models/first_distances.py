"""Rough distances, with no gaps, from which a family with a geometry of its own can start."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse.csgraph import dijkstra

from daskdenoise.graph.tiles import DenseTile, Tile, with_values
from daskdenoise.metric.hops import near_pairs
from daskdenoise.models.blend import Blend
from daskdenoise.models.distances import to_distances
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.family import Trial

# From this share of measured pairs on, the measurements themselves are a start.
MOSTLY_MEASURED = 0.5


def pilot_estimate(trial: Trial) -> Estimate | None:
    if trial.pilot is None:
        return None
    everyone, model = np.arange(len(trial.counts)), Blend.of(trial.pilot)
    fit = partial(to_distances, model, trial.observation, trial.problem.settings, trial.train)
    return trial.once("pilot", lambda: fit(everyone, trial.counts > 0)[0])


def starts(
    trial: Trial, pilot: Estimate | None, columns: np.ndarray, with_paths: bool
) -> Iterator[np.ndarray]:
    """Yield tables, vertices x `columns`: the pilot's, the measured one, and shortest paths."""
    n, settings = len(trial.counts), trial.problem.settings
    own, dense = (columns, np.arange(len(columns))), trial.counts.mean() >= MOSTLY_MEASURED * n
    if pilot is not None:
        fitted = pilot.distances(np.arange(n), columns)
        fitted[own] = 0
        yield fitted
    if not settings.identity:
        return
    if pilot is not None and dense:
        tile = trial.tile.take(columns)
        values = trial.observation.uncensored(trial.train.take(columns)).to_array().T
        weights = tile.weights if isinstance(tile, DenseTile) else None
        share = 1 if weights is None else np.minimum(2 * weights.T, 1)
        yield np.where(np.isnan(values), fitted, fitted + share * (np.maximum(values, 0) - fitted))
    if pilot is None or (with_paths and not dense):
        yield shortest(trial.observation.uncensored(trial.firm), columns)


def shortest(tile: Tile, columns: np.ndarray) -> np.ndarray:
    """Return the shortest paths along measured distances; between parts, the longest of those."""
    pairs = near_pairs(tile, "missing")
    least = 0.1 * np.median(np.abs(pairs.data)) if pairs.nnz else 0
    costs = with_values(pairs, np.maximum(pairs.data, least + 1e-30).astype(float))
    paths = dijkstra(costs, indices=columns).T
    return np.minimum(paths, paths[np.isfinite(paths)].max())
