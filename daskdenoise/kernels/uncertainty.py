"""Standard errors of distances, from fits to two halves of the data and between members."""

from itertools import combinations

import numpy as np

from daskdenoise.model.records import record

BINS = 6
# Errors have heavier tails than a normal law, and part of them is bias that no two fits disagree
# on. These factors give nominal 90% intervals about that coverage on the simulator's spaces.
SAMPLING, MODELLING = 1.0, 1.0


@record
class Uncertainty:
    """The variance at distance d is ``sampling(d) (thinness[u] + thinness[v]) + modelling(d)``.

    The two functions are tabulated at `distances`. Thinness is one over a vertex's measurements.
    """

    distances: np.ndarray
    sampling: np.ndarray
    modelling: np.ndarray
    thinness: np.ndarray

    def stderr(self, rows: np.ndarray, cols: np.ndarray, distances: np.ndarray) -> np.ndarray:
        thinness = self.thinness[rows, None] + self.thinness[cols]
        sampling = np.interp(distances, self.distances, self.sampling)
        return np.sqrt(sampling * thinness + np.interp(distances, self.distances, self.modelling))


def from_halves(
    halves: list[np.ndarray], members: list[np.ndarray], sampled: np.ndarray, thinness: np.ndarray
) -> Uncertainty:
    """Estimate from square blocks of distances among some vertices, whose thinness was `sampled`.

    Each half has twice the variance of the whole, so their difference has four times it.
    """
    upper = np.triu_indices(len(sampled), 1)
    centre = (halves[0] + halves[1])[upper] / 2
    sampling = (halves[0] - halves[1])[upper] ** 2 / 4 / (sampled[:, None] + sampled)[upper]
    gaps = [(a - b)[upper] ** 2 / 2 for a, b in combinations(members, 2)]
    modelling = np.mean(gaps, axis=0) if gaps else np.zeros_like(centre)
    if not len(centre):
        return Uncertainty(np.zeros(1), np.zeros(1), np.zeros(1), thinness)
    bins = np.array_split(np.argsort(centre, kind="stable"), min(BINS, -(-len(centre) // 200)))
    table = np.array(
        [[values[at].mean() for at in bins] for values in (centre, sampling, modelling)]
    )
    return Uncertainty(table[0], SAMPLING * table[1], MODELLING * table[2], thinness)


def from_widths(widths: np.ndarray) -> Uncertainty:
    """Estimate for hard clusters, from the mean distance inside each vertex's cluster.

    Two members lie that far apart, so each is off its centre, along one line, by about half.
    """
    return Uncertainty(np.zeros(1), np.ones(1), np.zeros(1), (widths / 2) ** 2)
