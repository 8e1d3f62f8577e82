"""From the sample's pairs to the likelihood's, and from the likelihood's means back."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from daskdenoise.config.link import Curve
from daskdenoise.config.settings import Settings
from daskdenoise.graph.pairs import Pairs
from daskdenoise.metric.uncertainty import binned
from daskdenoise.models.positions.likelihood import EXPONENTIAL, IDENTITY, LOGISTIC, Measured
from daskdenoise.observation.model import Observation

# Reported values call for factors if their upper decile is this many times their median.
SKEWED = 2.0
# A value that an earlier fit doubts keeps this share of its weight.
DOUBTED_WEIGHT = 0.02
RESPONSE_POINTS = 1024


@dataclass(frozen=True)
class Reading:
    """`effects` is the kind that is fitted. `given` are the values as the sample has them.

    With a `threshold`, its zeros have become bounds there.
    """

    data: Measured
    observation: Observation
    effects: str
    given: np.ndarray
    threshold: float

    def response(
        self, index: np.ndarray, terms: np.ndarray, means: np.ndarray, doubt: np.ndarray
    ) -> Curve | None:
        """Return the mean of the sample's values, over the range of an `index`.

        `terms` give the noise, and `doubt` is the variance of each pair's mean. The mean of a
        logarithm falls short of the logarithm of the mean; a draw's `means` show by how much.
        """
        if self.data.response == IDENTITY and not self.threshold:
            return None
        grid = np.linspace(index.min(), index.max(), RESPONSE_POINTS)
        found = self.data.respond(grid)
        found = self._as_given(found, terms, np.interp(found, *binned(means, doubt)))
        if self.observation.knee:
            drawn = self._as_given(means, terms, 0.0)
            levels, gaps = binned(drawn, self.given - drawn)
            found += np.interp(found, np.append(0, levels), np.append(0, gaps))
        rising = 1e-7 * self.observation.noise.values.spread * np.linspace(0, 1, RESPONSE_POINTS)
        return Curve(grid, np.maximum.accumulate(found) + rising)

    def _as_given(
        self, means: np.ndarray, terms: np.ndarray, doubt: np.ndarray | float
    ) -> np.ndarray:
        """Zeroed below t, a normal value has the mean ``m Phi(z) + s phi(z)``, z = (m - t) / s."""
        if self.threshold:
            deviation = np.sqrt(np.abs(means[:, None]) ** np.arange(3) @ terms + doubt)
            z = (means - self.threshold) / deviation
            means = means * ndtr(z) + deviation * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        if knee := self.observation.knee:
            return np.asarray(np.log1p(np.maximum(means, 0) / knee))
        return means * (self.observation.noise.values.top if self.data.response == LOGISTIC else 1)


def read(
    pairs: Pairs, n: int, observation: Observation, settings: Settings, means: np.ndarray | None
) -> Reading:
    """Choose the response. Unasked, effects are factors, and only where the similarity fades.

    The `means` of an earlier fit show which values are bad. Among counts none is.
    """
    shape, knee = observation.noise.values, observation.knee
    asked = "none" if settings.exact is True else settings.effects
    values, fades = observation.unscaled(pairs.values) if knee else pairs.values, shape.falls
    bounds = observation.bounds(pairs.values, pairs.bounds)
    bounds = np.zeros(len(values), np.int8) if bounds is None else bounds.astype(np.int8)
    threshold = settings.learns_link * shape.threshold
    if threshold := float(observation.unscaled(np.array(threshold)) if knee else threshold):
        low, high = np.quantile(values[values != 0], [0.5, 0.9])
        fades, bounds = high > SKEWED * low, np.where(values == 0, np.int8(-1), bounds)
        values = np.where(values == 0, threshold, values)
    unasked = settings.learns_link and fades and asked != "additive"
    response = EXPONENTIAL if knee or unasked or asked == "multiplicative" else IDENTITY
    if shape.top and settings.learns_link and asked != "additive":
        response, values = LOGISTIC, values / shape.top
    whole = np.allclose(values[bounds == 0], np.rint(values[bounds == 0]), 1e-5, 0)
    counts = response == EXPONENTIAL and whole and bool(knee or pairs.values.min() == 0)
    # Most other similarities have been normalised, so they get factors only if the pilot has them.
    likely = counts or response == LOGISTIC or observation.effects != "none"
    effects = "additive" if asked == "additive" else "none"
    if response != IDENTITY and asked != "none" and (likely or asked != "auto"):
        effects = "additive" if knee else "multiplicative"  # A factor is a term in the logarithm.
    weights = np.broadcast_to(observation.noise.precision(pairs.weights), len(values)).astype(float)
    if means is not None and observation.rejects and not (counts or threshold):
        robust = replace(observation, searching=True).weigh(pairs.values, means, pairs.weights)[1]
        weights = np.where(bounds == 0, np.maximum(robust, DOUBTED_WEIGHT * weights), weights)
    data = Measured(n, pairs.u, pairs.v, values.astype(float), weights, bounds, response, counts)
    return Reading(data, observation, effects, pairs.values, threshold)
