"""What one measurement of a pair is worth: the account of noise, in units of distance."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from daskdenoise.fit.answer import Answer
from daskdenoise.graph.tiles import slices
from daskdenoise.pairs.review import PAIRS_AT_ONCE, compare_pairs

SLOPE_STEP = 0.05  # Of the extent. A link is a table, too rough for a finer step.
LEAST_SLOPE = 1e-3  # Of the link's mean slope, so that a flat link leaves the noise finite.
LEAST_DEVIATION = 1e-4  # Of the extent, so that exact data leave the covariances invertible.
# Until some pair has been measured twice, nothing shows how much of the noise would come again.
LASTING_SHARE = 0.5
EXACT_SHARE = 0.01  # Repeats could remove no more than this share of a residual's variance.


class Variances(NamedTuple):
    """Those of `NoiseAccount`, for an average measurement, and its chance of being `uncensored`."""

    detail: np.ndarray
    lasting: np.ndarray
    fresh: np.ndarray
    uncensored: np.ndarray

    def precision(self, times: np.ndarray | float) -> np.ndarray:
        """Return what the mean of `times` measurements tells of the positions of its ends."""
        return times / (times * (self.detail + self.lasting) + self.fresh)

    def residual(self, times: np.ndarray) -> np.ndarray:
        """Return one over the precision that a further measurement adds."""
        fixed = self.detail + self.lasting
        return (times * fixed + self.fresh) * ((times + 1) * fixed + self.fresh) / self.fresh

    @property
    def exact(self) -> np.ndarray:
        """Mark the pairs whose measurement would come out the same again."""
        return self.fresh < EXACT_SHARE * (self.detail + self.lasting)

    def weight(self, times: np.ndarray) -> np.ndarray:
        """Return that mean's share in the pair's own distance."""
        return self.detail * self.precision(times)


def variances_of(
    answer: Answer, u: np.ndarray, v: np.ndarray, extent: float, weighted: bool
) -> Variances:
    """If the measurements were `weighted`, a new one has their mean weight."""
    found = np.empty((4, len(u)))
    for some in slices(len(u), PAIRS_AT_ONCE):
        found[:, some] = _variances(answer, u[some], v[some], extent, weighted)
    return Variances(*found)


def _variances(
    answer: Answer, u: np.ndarray, v: np.ndarray, extent: float, weighted: bool
) -> Variances:
    estimate, observation, values = (
        answer.estimate,
        answer.observation,
        answer.observation.noise.values,
    )
    weights = np.full(len(u), values.repeats) if weighted else None
    pairs = compare_pairs(estimate.model, u, v, np.zeros(len(u)), weights)
    pairs, distances = pairs._replace(values=pairs.means), estimate.invert(pairs.closeness)
    detail, lasting, fresh = answer.noise.variances(pairs, distances, observation)
    if answer.noise.fresh is None:
        lasting, fresh = LASTING_SHARE * fresh, (1 - LASTING_SHARE) * fresh
    uncensored = np.ones(len(u))
    if values.bound is not None:
        deviation = np.sqrt(detail + lasting + fresh) + 1e-9 * values.spread
        uncensored = ndtr(observation.sign * (pairs.means - values.bound) / deviation)
    scale = 1.0
    if curve := estimate.curve:
        near, far = np.maximum(distances - SLOPE_STEP * extent, 0), distances + SLOPE_STEP * extent
        least = LEAST_SLOPE * np.ptp(curve.values) / extent + 1e-100
        slope = np.maximum(np.abs(curve(far) - curve(near)) / (far - near), least)
        scale = (np.abs(pairs.gain(observation)) / slope) ** 2
    least = (LEAST_DEVIATION * extent) ** 2
    return Variances(
        scale * detail + least, scale * lasting, scale * fresh + 1e-6 * least, uncensored
    )
