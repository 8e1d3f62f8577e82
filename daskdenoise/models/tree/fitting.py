"""A tree from a square table of measurements, given rough distances that have no gaps."""

from typing import NamedTuple

import numpy as np

from daskdenoise.metric.regrafting import regrafted
from daskdenoise.metric.shared_noise import reshaped
from daskdenoise.metric.trees import FILLED_IN_LENGTHS, Tree, join_neighbours, with_best_lengths
from daskdenoise.models.coordinates.stress import TOWARD_MEASURED
from daskdenoise.observation.model import Observation

# A distance stays under this share of the limit that saturation sets, so that its path is finite.
FULLEST = 0.95
FILLED = 0.2  # In joining, a filled-in distance counts for this share of a measured one.


def saturated(paths: np.ndarray, saturation: float) -> np.ndarray:
    """Return the distances at the ends of paths. They never reach one over the `saturation`."""
    return -np.expm1(-saturation * paths) / saturation if saturation else paths


def unsaturated(distances: np.ndarray, saturation: float) -> np.ndarray:
    """Undo `saturated`."""
    if not saturation:
        return distances
    return -np.log1p(-np.minimum(saturation * distances, FULLEST)) / saturation


class Working(NamedTuple):
    """Paths as they stand, and as measured. Each counts for its `weight` over its `variance`."""

    rough: np.ndarray
    measured: np.ndarray
    weight: np.ndarray
    variance: np.ndarray


def working_paths(
    values: np.ndarray,
    weights: np.ndarray | None,
    bounds: np.ndarray | None,
    means: np.ndarray,
    observation: Observation,
    saturation: float,
) -> Working:
    """Return a step of least squares from the `means`, in terms of paths."""
    seen = ~np.isnan(values)
    working, weight = observation.weigh(np.where(seen, values, means), means, weights, bounds)
    variance = observation.noise.pair_variance(np.maximum(means, TOWARD_MEASURED * working))
    if saturation:
        paths = unsaturated(means, saturation)
        slopes = np.exp(-saturation * paths)
        working = paths + (working - saturated(paths, saturation)) / slopes
        means, variance = paths, variance / slopes**2
    return Working(means, working, weight * seen, np.broadcast_to(variance, means.shape))


def best_tree(working: Working, first: bool = False, last: bool = False) -> Tree:
    """Join the measurements, with their gaps filled by the rough paths; at `first`, only those.

    Least squares predicts held-out pairs best, even by fitting noise that paths share. So only the
    `last` fit allows for that noise, and guesses at sisters whose own pair is missing.
    """
    rough, measured, weight, variance = working
    share = 0 if first else weight / (weight + FILLED * (1 - np.minimum(weight, 1)))
    tree = join_neighbours(rough + share * (measured - rough), (weight + FILLED) / variance)
    shrunk = rough + weight / (weight + FILLED_IN_LENGTHS) * (measured - rough)
    weights = (weight + FILLED_IN_LENGTHS) / variance
    tree = with_best_lengths(regrafted(tree, shrunk, weights), shrunk, weights)
    return reshaped(tree, shrunk, weights) if last else tree
