"""The one rule that takes a pair from its measured value to its answer.

    value    = distance + lasting part + fresh noise,  or else junk
    distance = fit + detail that the fit has missed

With P the probability that the value is no junk, and each part standing for its variance:

    k        = detail / (detail + lasting + fresh)
    distance = fit + P k (value - fit)
    variance = (1 - P k)^2 (the fit's variance) + P k^2 (lasting + fresh + (1 - P) (value - fit)^2)
    expected = fit + P (detail + lasting) / (detail + lasting + fresh) (value - fit)

The fit has seen the value already, so what more it can tell is the detail alone. An unmeasured pair
is the case of infinite noise, and exact data that of none. Vertex effects are taken off first, and
a link is inverted last. The variances come from the `NoiseAccount`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.account import Compared, NoiseAccount
from daskdenoise.observation.model import Observation
from daskdenoise.observation.outliers import outlier_sizes
from daskdenoise.observation.traits import KEPT, USUAL

# From this share on, the value is kept whole: the fit would add 5% at most to its precision.
KEPT_WHOLE = 0.9
# Where nothing tells noise from detail, the standard error allows for this share of noise.
UNSURE = 0.25


class Posterior(NamedTuple):
    """What the rule says of some pairs. `weight` is P k, the measurement's part in the distance."""

    weight: np.ndarray
    inlier: np.ndarray
    # The answer is ``(1 - weight) * fit + offset``, also where the fit is chained.
    offset: np.ndarray
    # The root of the variance's second term.
    stderr: np.ndarray
    # The mean of a new measurement, on the scale of the fit, and the measurement's part in that.
    expected: np.ndarray
    expected_weight: np.ndarray


def blended(fit: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return np.maximum((1 - weight) * fit + offset, 0)


def blended_stderr(fit: np.ndarray, weight: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    return np.hypot((1 - weight) * fit, stderr)


def shrinkage(signal: Any, noise: Any) -> np.ndarray:
    """Return ``signal / (signal + noise)``, stretched to be 1 from `KEPT_WHOLE` on."""
    return np.where(noise > 0, np.minimum(signal / (signal + noise + 1e-300) / KEPT_WHOLE, 1), 1.0)


@dataclass(frozen=True)
class Rule:
    estimate: Estimate
    observation: Observation
    account: NoiseAccount

    @property
    def moves_distances(self) -> bool:
        """Whether any measurement can count in its own distance. Those of a remote vertex do."""
        return self.account.moves_distances or self.estimate.model.vertices.has_remote

    def knowing(self, **more: Any) -> "Rule":
        """Return the rule with these entries put into its account."""
        return replace(self, account=replace(self.account, **more))

    def gaps(self, pairs: Compared) -> tuple[np.ndarray, np.ndarray]:
        """Return value less mean, and where that tells anything. An obeyed bound does not."""
        gaps = pairs.values - pairs.means
        bounds = self.observation.bounds(pairs.values, pairs.bounds)
        telling = ~np.isnan(gaps) if bounds is None else bounds * gaps >= 0
        return np.where(telling, gaps, 0), telling

    def __call__(self, pairs: Compared, keys: np.ndarray | None = None) -> Posterior:
        """Apply the rule. With their `keys`, pairs are known by any test that they have had."""
        observation, account, invert = self.observation, self.account, self.estimate.invert
        gaps, telling = self.gaps(pairs)
        pairs = pairs._replace(values=np.where(telling, pairs.values, pairs.means))
        fitted, plain = invert(pairs.closeness), pairs.without_effects(observation)
        detail, lasting, fresh = account.variances(pairs, fitted, observation)
        noise = lasting + fresh
        unsure = UNSURE * (detail + noise) * (account.evidence == "none")

        # An outlier that is believed is nearly all detail.
        inlier, believed = self._inlier(pairs, gaps, fitted, invert(plain), keys)
        inlier, detail = inlier * telling, np.maximum(detail, believed * gaps**2)

        k = shrinkage(detail, noise)
        if account.least_weight:
            k = np.maximum(k, np.interp(fitted, account.near, (account.least_weight, 0)))
        if account.reach < np.inf:
            k *= np.minimum(fitted, invert(plain)) < account.reach
        if pairs.standing is not None:
            inlier = np.where(pairs.standing == USUAL, inlier, telling & (pairs.standing == KEPT))
            k = np.where(pairs.standing == KEPT, 1, k)
        weight = inlier * k
        closeness = (1 - weight) * pairs.closeness + weight * plain
        variance = inlier * k**2 * (np.maximum(noise, unsure) + (1 - inlier) * gaps**2)
        stderr = self.as_distance(np.sqrt(variance), pairs, closeness)

        repeatable = inlier * shrinkage(detail + lasting, fresh)
        repeatable = np.maximum(repeatable, weight)
        repeatable = np.where(account.is_confirmed(pairs, observation), 1, repeatable)
        expected = (1 - repeatable) * pairs.means + repeatable * pairs.values
        if observation.knee:  # `unlogged` allows for a skew, which a kept value does not have.
            expected -= repeatable * observation.noise.average / 2

        offset = invert(closeness) - (1 - weight) * fitted
        return Posterior(weight, inlier, offset, stderr, expected, repeatable)

    def may_move(
        self,
        pairs: Compared,
        fitted: np.ndarray,
        gaps: np.ndarray,
        scores: np.ndarray,
        least: float,
    ) -> np.ndarray:
        """Mark, cheaply, every pair whose weight can exceed the `least`, and some others.

        For a `least` of 0, that takes in any weight in the expected value.
        """
        account, observation = self.account, self.observation
        if account.fresh and not least:
            return np.ones(gaps.shape, bool)
        low, high = account.range_of_detail(pairs, observation, least * KEPT_WHOLE)
        found = (fitted >= low) & (fitted <= high)
        if account.least_weight:
            found |= fitted <= account.near[1]
        if account.zeros == "exact":
            found |= pairs.values == 0
        if pairs.standing is not None:
            found |= pairs.standing == KEPT
        if account.outliers is not None:
            found |= scores > account.outliers.cuts.min()
            if observation.rejects:
                found |= ~observation.is_inlier(gaps, pairs.means, pairs.fit_weights)
        return found

    def _inlier(
        self,
        pairs: Compared,
        gaps: np.ndarray,
        fitted: np.ndarray,
        measured: np.ndarray,
        keys: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray | bool]:
        """Return P, and which values are outliers that count as detail."""
        sound = self.observation.is_inlier(gaps, pairs.means, pairs.fit_weights)
        sound |= self.account.evidence == "counts"  # Each of a count's events confirms it.
        if (outliers := self.account.outliers) is None:
            return 1.0 * sound, False
        cuts = np.interp(fitted, outliers.distances, outliers.cuts)
        far = ~sound | (self.scores(pairs, gaps) > cuts)
        detail = np.zeros(gaps.shape)
        keys = None if keys is None else keys[far]
        detail[far] = outliers.probability(outlier_sizes(measured, fitted)[far], keys)
        return np.where(sound, 1, detail), detail > 0.5 * sound

    def scores(self, pairs: Compared, gaps: np.ndarray) -> np.ndarray:
        """Return the gaps in standard deviations of a residual."""
        noise = self.observation.noise
        precision = noise.precision(pairs.fit_weights) / noise.pair_variance(pairs.means)
        return np.abs(gaps) * np.sqrt(precision)

    def as_distance(
        self, deviation: np.ndarray, pairs: Compared, closeness: np.ndarray
    ) -> np.ndarray:
        """Return how far a deviation of the values moves the distances at some closeness."""
        deviation = deviation * pairs.gain(self.observation)
        if (curve := self.estimate.curve) is None:
            return deviation
        return np.abs(curve.invert(closeness + deviation) - curve.invert(closeness - deviation)) / 2
