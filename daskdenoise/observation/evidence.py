"""Fresh noise, from the best evidence at hand: the user's word, repeats, or Poisson's law."""

from typing import Any

import numpy as np

from daskdenoise.config.settings import Settings
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import ONCE
from daskdenoise.observation.account import OWN_SCATTER, Compared, FreshNoise
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import nonnegative
from daskdenoise.observation.vetting import ROUNDING

FEWEST_REPEATED = 20
# Repeats are evidence if this share of them differ. Otherwise they are one value, written again.
DIFFERING = 0.25
# Whole numbers whose residuals vary less than this share of Poisson's law are no counts.
LEAST_DISPERSION = 0.4
# Repeats are no noise if they would give this many times the variance of held-out residuals.
BY_DESIGN = 2.0
FITTING_ROUNDS = 6


def fresh_noise(
    pairs: Compared,
    observation: Observation,
    settings: Settings,
    weight: float | None,
    replicated: bool = False,
) -> dict[str, Any]:
    """Return an account's `evidence` and `fresh`, if some sound, measured pairs show any."""
    if settings.exact is True:
        return {}
    if stated := settings.stated_noise:
        return {"evidence": "stated", "fresh": FreshNoise(stated, weight)}
    if repeats := _from_repeats(pairs, observation, weight):
        if replicated or not _differ_by_design(repeats, pairs, observation):
            return {"evidence": "repeats", "fresh": repeats}
        if settings.learns_link and _are_fractions(pairs.values, observation):
            return {"evidence": "none"}  # Their mean is no metric, so triangles cannot judge it.
    poisson, values = FreshNoise((0.0, 1.0, 0.0), weight), observation.unscaled(pairs.values)
    if observation.noise.values.contacts and np.allclose(values, np.rint(values), ROUNDING, 0):
        expected = poisson.variance(pairs, observation).sum()
        if np.sum((pairs.values - pairs.means) ** 2) > LEAST_DISPERSION * expected:
            return {"evidence": "counts", "fresh": poisson}
    return {}


def are_shares(held: Pairs, means: np.ndarray, observation: Observation) -> bool:
    """Whether values are fractions whose two directions differ by design, as containment's do."""
    pairs = Compared(held.values, means, means, held.weights, held.bounds, held.scatter)
    repeats = _from_repeats(pairs, observation, None)
    by_design = repeats is not None and _differ_by_design(repeats, pairs, observation)
    return by_design and _are_fractions(held.values, observation)


def _are_fractions(values: np.ndarray, observation: Observation) -> bool:
    """Whether these are contacts, but not the means of two counts."""
    doubled = 2 * observation.unscaled(values)
    whole = np.allclose(doubled, np.rint(doubled), ROUNDING, 0)
    return observation.noise.values.contacts and not whole


def _differ_by_design(repeats: FreshNoise, pairs: Compared, observation: Observation) -> bool:
    """No fit can predict noise. So if it misses held-out pairs by far less, the scatter is none."""
    missed = observation.noise.pair_variance(pairs.means) / observation.noise.precision(
        pairs.fit_weights
    )
    return bool(np.median(repeats.variance(pairs, observation) / missed) > BY_DESIGN)


def _from_repeats(
    pairs: Compared, observation: Observation, weight: float | None
) -> FreshNoise | None:
    """Regress ``weight * scatter^2`` on (1, m, m^2), leaving out the wildest repeats."""
    if pairs.scatter is None:
        return None
    pairs = pairs.take(pairs.scatter != ONCE)
    assert pairs.scatter is not None
    size = np.abs(observation.unscaled(pairs.values)).astype(float)
    differ = pairs.scatter > ROUNDING * size
    if len(size) < FEWEST_REPEATED or differ.mean() < DIFFERING:
        return None
    squares = pairs.scatter.astype(float) ** 2 * FreshNoise((0, 0, 0), weight).weights(pairs)
    squares /= pairs.noise_factor(observation)
    unit, least = size.mean() or 1.0, np.quantile(squares[differ], 0.1)
    powers, variance = (size[:, None] / unit) ** np.arange(3), np.median(squares[differ]) + 0 * size
    for _ in range(FITTING_ROUNDS):
        scaled = powers * ((squares < OWN_SCATTER * variance) / variance)[:, None]
        terms = nonnegative(scaled.T @ scaled, scaled.T @ (squares / variance))
        variance = np.maximum(powers @ terms, least)
    return FreshNoise(tuple((terms / unit ** np.arange(3)).tolist()), weight)
