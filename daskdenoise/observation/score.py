"""The loss of predicted means on held-out pairs, and how sure a difference in it is."""

import numpy as np

from daskdenoise.graph.pairs import Pairs
from daskdenoise.observation.model import Observation

# Standard errors by which another round, or a richer model, must win on the held-out pairs.
CLEAR_WIN = 2.0
# It must also remove this share of the loss, or exact data would never stop.
WORTHWHILE = 0.003
# A predicted chance of an edge counts as at least this share of the average one.
LEAST_CHANCE = 0.02
# Edges are common from this chance on.
COMMON = 0.05


class Scorer:
    """Each pair's deviance: its squared error over its variance, or the like for its kind of value.

    Variances, and which values to believe, follow a `reference` fit, the same for all compared.
    A `coarse` score does not let the quietest pairs outweigh the rest.
    """

    def __init__(
        self, held: Pairs, observation: Observation, reference: np.ndarray, coarse: bool = False
    ) -> None:
        noise, gaps = observation.noise, held.values - reference
        self.held, self._values = held, noise.values
        self.bounds = observation.bounds(held.values, held.bounds)
        if self.bounds is not None:
            gaps = np.where(self.bounds * gaps < 0, 0, gaps)
        self.inlier = observation.inlier_probability(gaps, reference, held.weights)
        self._counted = held.multiple * self.inlier * noise.precision(held.weights)
        variance = noise.variance if coarse else noise.pair_variance
        self._variance = variance(reference) + np.zeros(len(gaps))
        self._bound = noise.bound(reference)
        self.weight = self._counted / self._variance

    def __call__(self, predicted: np.ndarray) -> np.ndarray:
        if self._values.sparse_counts:
            return self._counted * self._deviance(predicted)
        return self._squares(predicted)

    def lenient(self, predicted: np.ndarray) -> np.ndarray:
        """The same, but where edges are common, a mean that dips toward zero is no grave fault."""
        common = self._values.mean > COMMON * self._values.top > 0
        return self._squares(predicted) if common else self(predicted)

    def _squares(self, predicted: np.ndarray) -> np.ndarray:
        gaps = np.abs(self.held.values - predicted)
        inside = np.minimum(gaps, self._bound)  # Past the bound, the loss grows only linearly.
        losses = self.weight * inside * (2 * gaps - inside)
        if self.bounds is not None:
            from scipy.special import log_ndtr

            at = np.flatnonzero(self.bounds)
            beyond = self.bounds[at] * (predicted - self.held.values)[at]
            losses[at] = -2 * self._counted[at] * log_ndtr(beyond / np.sqrt(self._variance[at]))
        return losses

    def _deviance(self, predicted: np.ndarray) -> np.ndarray:
        """That of the binomial distribution for 0/1 values, and else Poisson's."""
        values, top = self.held.values, self._values.top
        least = LEAST_CHANCE * self._values.mean
        if top:
            chance = np.clip(predicted, least, top - LEAST_CHANCE * (top - self._values.mean)) / top
            return -2 * np.log(np.where(values > 0, chance, 1 - chance))
        values, means = np.maximum(values, 0), np.maximum(predicted, least)
        return 2 * (values * np.log(np.maximum(values, 1e-300) / means) - values + means)


def advantage(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return by how many standard errors the first losses are the lower."""
    gain = theirs - ours
    return float(gain.sum()) / (float(gain @ gain) ** 0.5 + 1e-300)


def worthwhile(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the first losses add up to enough less than the second."""
    return bool(ours.sum() < (1 - WORTHWHILE) * theirs.sum())


def clearly_less(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the gain is worthwhile, and beyond chance too."""
    return advantage(ours, theirs) > CLEAR_WIN and worthwhile(ours, theirs)


def lead(held: Pairs, observation: Observation, ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the advantage of the first means, judged from halfway between the two."""
    score = Scorer(held, observation, (ours + theirs) / 2)
    return advantage(score.lenient(ours), score.lenient(theirs))
