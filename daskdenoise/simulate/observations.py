"""The paper's F(t, u): an observation from its mean and one uniform number."""

import numpy as np
from scipy.special import ndtri

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link

OBSERVATIONS = ("gaussian", "bernoulli", "poisson")
# Up to this mean no uniform number gives a count above 200: it fits a byte, and a short loop.
SMALL_COUNT = 100


def default_link(observation: str, diameter: float, window: float | None) -> Link:
    """Return the distance itself for Gaussian noise, else a decay by e^3 over the link's reach."""
    if observation == "gaussian":
        reach = [0, window or diameter]
        return Link.from_table(reach, reach, window=window is not None)
    height = 0.9 if observation == "bernoulli" else 10.0
    return Link(
        lambda d: height * np.exp(-3 * d / (window or diameter)),
        diameter=None if window else diameter,
        window=window,
    )


def check_means(observation: str, link: Link) -> None:
    low, high = link.values.min(), link.values.max()
    if (observation != "gaussian" and low < 0) or (observation == "bernoulli" and high > 1):
        allowed = "between 0 and 1" if observation == "bernoulli" else "at 0 or above"
        raise InputError(
            f"the link runs from {low:g} to {high:g}, which {observation} observations cannot "
            f"have as means. Give a link that stays {allowed}."
        )


def observe(observation: str, mean: np.ndarray, uniform: np.ndarray, noise: float) -> np.ndarray:
    if observation == "gaussian":
        return mean + noise * ndtri(uniform)
    if observation == "bernoulli":
        return uniform < mean
    return _poisson(mean.ravel(), uniform.ravel()).reshape(mean.shape)


def _poisson(mean: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Invert the distribution function, summing its terms only for the pairs still open."""
    counts, large = np.zeros(len(mean)), mean > SMALL_COUNT
    if large.any():
        from scipy.stats import poisson  # Slow to import, and rarely needed.

        counts[large] = poisson.ppf(uniform[large], mean[large])
    at = np.flatnonzero(~large)
    term = np.exp(-mean[at])
    rest = uniform[at] - term
    for count in range(1, 2 * SMALL_COUNT + 1):
        still = np.flatnonzero(rest > 0)
        if not len(still):
            break
        at = at[still]
        term = term[still] * mean[at] / count
        rest = rest[still] - term
        counts[at] = count
    return counts
