"""The one account of noise: what each part of a pair's residual amounts to, and how we know.

    value - fit = detail + lasting part + fresh noise

*Detail* is true distance that the fit has missed. The *lasting part* is no distance, but measuring
again would not remove it, as with a bad route. *Fresh noise* is new in every measurement.
"""

from typing import Any, NamedTuple

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import ONCE
from daskdenoise.observation.model import Observation
from daskdenoise.observation.outliers import Outliers
from daskdenoise.observation.traits import Traits

# A pair's own repeats count, rather than all pairs' together, from this ratio of variances on.
OWN_SCATTER = 9.0
# Several measurements confirm a value that is this many standard errors from the fit.
CONFIRMED = 4.0


class Compared(NamedTuple):
    """Measurements beside a fit, as arrays that broadcast. NaN is not measured.

    `closeness` is the mean without vertex effects. The next three are the sides of a tile. The last
    two follow from the vertices' `Traits`, if those differ.
    """

    values: np.ndarray
    means: np.ndarray
    closeness: np.ndarray
    weights: np.ndarray | None = None
    bounds: np.ndarray | None = None
    scatter: np.ndarray | None = None
    noisiness: np.ndarray | None = None
    standing: np.ndarray | None = None

    def between(self, traits: Traits, u: np.ndarray, v: np.ndarray) -> "Compared":
        """Return the pairs with the traits of their vertices, which broadcast."""
        if not traits.differ:
            return self
        standing = traits.standing(u, v) if traits.apart.any() else None
        return self._replace(noisiness=traits.factors(u, v), standing=standing)

    @property
    def fit_weights(self) -> np.ndarray | None:
        """The weights by which the observation model knows the pairs."""
        if self.noisiness is None:
            return self.weights
        return (1 if self.weights is None else self.weights) / self.noisiness

    def noise_factor(self, observation: Observation) -> np.ndarray | float:
        """Return the noise's variance over that between typical vertices."""
        if self.noisiness is None:
            return 1.0
        precision = observation.noise.precision
        return (precision(self.weights) + 1e-30) / (precision(self.fit_weights) + 1e-30)

    def take(self, which: Any) -> "Compared":
        parts: list[Any] = [part if part is None else part[which] for part in self]
        taken = Compared(*parts)
        return taken._replace(closeness=taken.means) if self.closeness is self.means else taken

    def gain(self, observation: Observation) -> np.ndarray | float:
        """Return how far the closeness moves with the mean: 1 but for multiplicative effects."""
        factors = observation.noise.values.contacts and observation.effects != "additive"
        if self.closeness is self.means or observation.knee or not factors:
            return 1.0
        return np.divide(self.closeness, self.means, np.ones_like(self.means), where=self.means > 0)

    def without_effects(self, observation: Observation) -> np.ndarray:
        """Return the values that the pairs would have had between average vertices."""
        if self.closeness is self.means:
            return self.values
        return self.closeness + self.gain(observation) * (self.values - self.means)


@stored("fresh_noise")
class FreshNoise:
    """A measurement of size m has variance ``terms . (1, m, m^2) / weight``, in the input's units.

    `weight` is that of every pair, if the input gave all the same.
    """

    terms: tuple[float, float, float]
    weight: float | None = None

    def weights(self, pairs: Compared) -> np.ndarray | float:
        """Where none are given, a pair with a scatter is the mean of its two directions."""
        if pairs.weights is not None:
            return pairs.weights
        return self.weight or (1.0 if pairs.scatter is None else 1.0 + (pairs.scatter != ONCE))

    def variance(self, pairs: Compared, observation: Observation) -> np.ndarray:
        """Return it on the scale of the fit, at a size halfway between the mean and the value."""
        size = (
            abs(observation.unscaled(pairs.means)) + abs(observation.unscaled(pairs.values))
        ) / 2
        constant, linear, quadratic = self.terms
        variance = (constant + size * (linear + size * quadratic)) / self.weights(pairs)
        if pairs.scatter is not None:
            own = np.maximum(pairs.scatter, 0) ** 2
            variance = np.where(own > OWN_SCATTER * variance, own, variance)
        return variance / (observation.knee + size) ** 2 if observation.knee else variance


@stored("noise")
class NoiseAccount:
    """The variances of the `detail`, and of `unexplained` noise, at some fitted `distances`.

    Both are in units of the variance that the observation model gives a pair's residual. Noise is
    unexplained unless `fresh` covers it: it then counts as lasting, and with no `fresh` as fresh.
    `evidence` is where the noise was learnt: stated, repeats, counts, triangles or none.
    From the distance `reach` on, a measurement says nothing of its pair's distance.
    `zeros` are like any value if 'noisy'. An 'exact' one marks duplicates, where the fit agrees to
    within the noise. A 'silent' one, among mostly zeros, says nothing by itself.
    A sound value has at least the `least_weight`, which fades out between the `near` distances.
    """

    distances: np.ndarray
    detail: np.ndarray
    unexplained: np.ndarray
    evidence: str = "triangles"
    fresh: FreshNoise | None = None
    outliers: Outliers | None = None
    reach: float = np.inf
    zeros: str = "noisy"
    near: tuple[float, float] = (0.0, 0.0)
    least_weight: float = 0.0

    @classmethod
    def all_noise(cls, evidence: str = "none") -> "NoiseAccount":
        """Return the account under which the fit is the answer."""
        return cls(np.zeros(1), np.zeros(1), np.ones(1), evidence)

    @property
    def moves_distances(self) -> bool:
        return bool(
            self.detail.any() or self.outliers or self.zeros == "exact" or self.least_weight
        )

    def fresh_variance(self, pairs: Compared, observation: Observation) -> np.ndarray:
        """Noise that is stated, or is that of counting, is the same for all vertices."""
        assert self.fresh is not None
        factor = pairs.noise_factor(observation) if self.evidence == "repeats" else 1.0
        return factor * self.fresh.variance(pairs, observation)

    def variances(
        self, pairs: Compared, distances: np.ndarray, observation: Observation
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return those of the detail, the lasting part and the fresh noise of some pairs."""
        unit = observation.noise.pair_variance(pairs.means)
        detail, noise = (
            unit * np.interp(distances, self.distances, table)
            for table in (self.detail, self.unexplained)
        )
        noise = noise * pairs.noise_factor(observation)
        if self.fresh is None:
            lasting, fresh = 0 * noise, noise / (observation.noise.precision(pairs.weights) + 1e-30)
        else:
            lasting, fresh = noise, self.fresh_variance(pairs, observation)
        if threshold := observation.noise.values.threshold:
            # Near it, chance decides whether a pair is reported, and no triangle shows that.
            detail = detail * (pairs.means > threshold)
        if self.zeros == "silent":
            return detail * (pairs.values != 0), lasting * (pairs.values != 0), fresh + 1e-30
        noisy = (pairs.values != 0) | (pairs.means**2 > unit) if self.zeros == "exact" else True
        return detail, noisy * lasting, noisy * fresh

    def range_of_detail(
        self, pairs: Compared, observation: Observation, share: float
    ) -> tuple[float, float]:
        """Return distances outside which the detail of these pairs is at most a `share` of all."""
        factor = pairs.noise_factor(observation)
        if self.fresh is None:
            factor = factor / (observation.noise.precision(pairs.weights) + 1e-30)
        noise = self.unexplained * np.nanmin(factor)
        at = np.flatnonzero((self.detail > share * (self.detail + noise)) | (noise == 0))
        ends = np.concatenate([[-np.inf], self.distances, [np.inf]])
        return (ends[at[0]], ends[at[-1] + 2]) if len(at) else (np.inf, -np.inf)

    def is_confirmed(self, pairs: Compared, observation: Observation) -> np.ndarray:
        """Mark the values that repeats, or a count's events, show to differ from the fit."""
        several = self.evidence == "counts" or (pairs.scatter is not None and pairs.scatter != ONCE)
        fresh = self.fresh.variance(pairs, observation) if self.fresh else np.inf
        return several & ((pairs.values - pairs.means) ** 2 > CONFIRMED**2 * fresh)
