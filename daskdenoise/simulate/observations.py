"""The paper's F(t, u): an observation from its mean and one uniform number."""

import numpy as np
from scipy.special import ndtri

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link

OBSERVATIONS = ("gaussian", "bernoulli", "poisson", "correlation", "rating")
RANGES = {
    "bernoulli": (0, 1, "between 0 and 1"),
    "poisson": (0, np.inf, "at 0 or above"),
    "correlation": (-1, 1, "between -1 and 1"),
}
# Up to this mean no uniform number gives a count above 200: it fits a byte, and a short loop.
SMALL_COUNT = 100


def default_link(observation: str, diameter: float, window: float | None) -> Link:
    """Return the distance itself for Gaussian noise, 7 to 1 for ratings, else a decay by e^3."""
    if observation == "gaussian":
        reach = [0, window or diameter]
        return Link.from_table(reach, reach, window=window is not None)
    if observation == "rating":
        return Link.from_table([0, window or diameter], [7, 1], window=window is not None)
    height = 10.0 if observation == "poisson" else 0.9
    return Link(
        lambda d: height * np.exp(-3 * d / (window or diameter)),
        diameter=None if window else diameter,
        window=window,
    )


def check_means(observation: str, link: Link) -> None:
    low, high = link.values.min(), link.values.max()
    least, most, allowed = RANGES.get(observation, (-np.inf, np.inf, ""))
    if low < least or high > most:
        raise InputError(
            f"the link runs from {low:g} to {high:g}, which {observation} observations cannot "
            f"have as means. Give a link that stays {allowed}."
        )


def lognormal(uniform: np.ndarray, deviation: float) -> np.ndarray:
    """Return factors whose mean is 1, and whose logarithms have this standard deviation."""
    return np.asarray(np.exp(deviation * ndtri(uniform) - deviation**2 / 2))


def observe(
    observation: str,
    mean: np.ndarray,
    uniform: np.ndarray,
    noise: float,
    ends: tuple[float, float] = (-np.inf, np.inf),
) -> np.ndarray:
    """The `ends` are those of a rating's scale."""
    if observation == "rating":
        return np.clip(mean + noise * ndtri(uniform), *ends).round()
    if observation == "correlation":  # The noise is even on Fisher's scale.
        return np.tanh(np.arctanh(mean.clip(-1 + 1e-9, 1 - 1e-9)) + noise * ndtri(uniform))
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
