"""Standard errors of distances, as tables over the distance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daskdenoise.config.records import stored

# Bins of distance end at these quantiles, finer among near pairs.
EDGES = np.array([0.006, 0.025, 0.1, 0.25, 0.5, 0.75, 0.92])
FEWEST_IN_A_BIN = 80


@stored("errors")
class Uncertainty:
    """A fit's variance at distance d: ``sampling(d) (1/degree[u] + 1/degree[v]) + modelling(d)``.

    The two functions are tabulated at `distances`. A degree counts a vertex's measurements.
    A vertex that has no known place in the space adds the variance `placeless`.
    """

    distances: np.ndarray
    sampling: np.ndarray
    modelling: np.ndarray
    inverse_degree: np.ndarray
    placeless: float = 0.0

    def stderr(self, u: np.ndarray, v: np.ndarray, distances: np.ndarray) -> np.ndarray:
        inverse_degree = self.inverse_degree[u] + self.inverse_degree[v]
        sampling = np.interp(distances, self.distances, self.sampling)
        return np.sqrt(
            sampling * inverse_degree + np.interp(distances, self.distances, self.modelling)
        )

    def widened(self, distances: np.ndarray, variances: np.ndarray) -> "Uncertainty":
        """Return the errors with more modelling variance, tabulated at other distances."""
        grid = np.union1d(self.distances, distances)
        sampling, modelling = (
            np.interp(grid, self.distances, v) for v in (self.sampling, self.modelling)
        )
        modelling += np.interp(grid, distances, variances)
        return replace(self, distances=grid, sampling=sampling, modelling=modelling)

    def times(self, factor: float) -> "Uncertainty":
        return replace(self, sampling=factor * self.sampling, modelling=factor * self.modelling)


def binned(distances: np.ndarray, *values: np.ndarray, average: Callable = np.mean) -> np.ndarray:
    """Return the means of the distances, and of each of the values, in bins of distance."""
    if not len(distances):
        return np.zeros((1 + len(values), 1))
    cuts = (EDGES * len(distances)).astype(int)
    cuts = cuts[
        (np.diff(cuts, prepend=0) >= FEWEST_IN_A_BIN) & (cuts <= len(distances) - FEWEST_IN_A_BIN)
    ]
    bins = np.split(np.argsort(distances, kind="stable"), cuts)
    return np.array([[average(row[at]) for at in bins] for row in (distances, *values)])


def from_widths(widths: np.ndarray) -> Uncertainty:
    """Estimate for hard clusters, from the mean distance inside each vertex's cluster.

    Two members lie that far apart, so each is off its centre, along one line, by about half.
    """
    return Uncertainty(np.zeros(1), np.ones(1), np.zeros(1), (widths / 2) ** 2)
