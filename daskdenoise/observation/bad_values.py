"""Late, junk and heavy-tailed values: residuals as a sharp core plus a broad part on each side.

Skewed but honest noise has a long side too, and its mean must be kept. So two parts are believed
only where they clearly beat one Gaussian; and if they move the mean, one lognormal peak too.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import Pairs
from daskdenoise.observation.noise import Noise, fit_variance

ROUNDS, RESHAPED = 12, (3, 7, 11)
# A broad part is at least this many times as wide as the core.
BROADER = 3.0
# In judging a value, the core is at least this share of the data's spread: less may be misfit.
NARROWEST_CORE = 0.02
# The core holds at least this share of the pairs.
LEAST_CORE = 0.45
# Two parts must beat one by either of these; the second serves where pairs are few.
EVIDENCE_Z = 3.0
OVERWHELMING_LOG_RATIO = 30.0
# A broad part on mostly one side would move the mean, so it must be far wider than the core.
LOPSIDED_SHARE_RATIO = 2.5
WIDTHS_APART = 3.0
FEWEST_PAIRS = 40


@stored("bad_values")
class BadValues:
    """The `shares` and `scales` of the broad parts, below and above a core centred at `offset`.

    Each is half of Student's t with two degrees of freedom.
    """

    shares: tuple[float, float]
    scales: tuple[float, float]
    offset: float
    narrowest: float

    def densities(self, gaps: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the densities of the core and of the two broad parts."""
        gaps, width = gaps - self.offset, np.sqrt(variance)
        score = np.clip(gaps / width, -12, 12)
        core = (1 - sum(self.shares)) * np.exp(-0.5 * score * score) / (width * 2.5066283)
        above = 1 + np.tanh(0.85 * score)
        broad = []
        for share, scale, side in zip(self.shares, self.scales, (2 - above, above), strict=True):
            wide = np.maximum(scale, BROADER * width)
            fall = 1 / np.sqrt(2 + np.minimum(np.abs(gaps) / wide, 1e9) ** 2)
            broad.append(share * side * fall * fall * fall / wide)
        return core * (np.abs(score) < 12), *broad

    def inlier_probability(self, gaps: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return each pair's weight: its chance of being in the core, and a little if it is not."""
        variance = np.maximum(variance, self.narrowest**2)
        core, below, above = self.densities(gaps, variance)
        sound = core / (core + below + above + 1e-37)
        widest = np.maximum(max(self.scales) ** 2, BROADER**2 * variance)
        return sound + (1 - sound) * 3 * variance / (2 * widest + gaps * gaps)


def two_parts(plain: Noise, pairs: Pairs, mean: np.ndarray) -> tuple[Noise, BadValues] | None:
    """Return the core's noise and the broad parts, if they explain the residuals best."""
    if looks_gaussian(plain, pairs, mean):
        return None
    gaps = pairs.values - mean
    width = np.sqrt(plain.pair_variance(mean) / plain.precision(pairs.weights))
    noise, bad = fit_parts(plain, pairs, mean)
    variance = noise.pair_variance(mean) / noise.precision(pairs.weights)
    ours = np.log(sum(bad.densities(gaps, variance)) + 1e-300)
    ours += np.log(width)
    scores = gaps / width
    sound = sum(bad.shares) <= 1 - LEAST_CORE and _wins(ours + scores**2 / 2 + 0.919)
    if sound and max(bad.shares) > LOPSIDED_SHARE_RATIO * min(bad.shares):
        scale = bad.scales[int(np.argmax(bad.shares))]
        sound = scale > WIDTHS_APART * np.sqrt(variance.mean()) and _wins(ours - _one_peak(scores))
    return (noise, bad) if sound else None


def _wins(gain: np.ndarray) -> bool:
    """A few huge gains, as from single outliers, are many standard errors in all but name."""
    gain = np.minimum(gain, OVERWHELMING_LOG_RATIO)
    return bool(
        gain.sum() > min(EVIDENCE_Z * gain.std() * len(gain) ** 0.5, OVERWHELMING_LOG_RATIO)
    )


def looks_gaussian(plain: Noise, pairs: Pairs, mean: np.ndarray) -> bool:
    """Whether the residuals do, or are too few to show anything else."""
    if len(mean) < FEWEST_PAIRS:
        return True
    scores = (pairs.values - mean) * np.sqrt(
        plain.precision(pairs.weights) / plain.pair_variance(mean)
    )
    scores = scores / (scores.std() + 1e-300)
    usual = NormalDist().inv_cdf(1 - 0.01 / len(scores))
    return bool(np.mean(scores**2 * scores**2) < 3.5 and np.abs(scores).max() < usual)


def fit_parts(plain: Noise, pairs: Pairs, mean: np.ndarray) -> tuple[Noise, BadValues]:
    """Expectation-maximisation, from the shortest half of the residuals."""
    gaps, spread = pairs.values - mean, plain.values.spread
    ordered, half = np.sort(gaps), len(gaps) // 2
    first = int(np.argmin(ordered[half:] - ordered[: len(gaps) - half]))
    low, high = ordered[first], ordered[first + half]
    core = max(float(high - low) / 1.5, 1e-6 * spread) ** 2
    rounding = plain.values.step**2 / 12  # A fit that passes through rounded values is not exact.
    core = max(core, rounding)
    noise = replace(plain, terms=(core, 0.0, 0.0), floor=plain.floor * core / plain.average)
    wide = BROADER * core**0.5
    bad = BadValues((0.05, 0.05), (wide, wide), float(low + high) / 2, NARROWEST_CORE * spread)
    for done in range(ROUNDS):
        variance = noise.pair_variance(mean) / noise.precision(pairs.weights)
        parts = np.array(bad.densities(gaps, variance)) + 1e-300
        sound, *broad = parts / parts.sum(0)
        offset = float((sound / variance) @ gaps / (sound / variance).sum())
        squares = np.maximum((gaps - offset) ** 2, rounding)
        if done in RESHAPED:
            noise = fit_variance(noise, mean, squares, sound, pairs.weights)
        else:
            factor = max(float(sound @ (squares / variance) / sound.sum()), 0.1)
            a, b, c = (factor * term for term in noise.terms)
            noise = replace(noise, terms=(a, b, c), floor=factor * noise.floor)
        below, above = (
            float(np.sqrt(part @ (3 * squares / (2 + squares / scale**2)) / part.sum() + core))
            for part, scale in zip(broad, bad.scales, strict=True)
        )
        shares = float(broad[0].mean()) + 1e-6, float(broad[1].mean()) + 1e-6
        bad = replace(bad, shares=shares, scales=(below, above), offset=offset)
    return noise, bad


def _one_peak(scores: np.ndarray) -> np.ndarray:
    """Return the log densities under the best shifted lognormal; a large shift is a Gaussian."""
    fits = []
    for turned in (scores, -scores):
        for shift in np.geomspace(1e-3, 1e3, 13) * (scores.std() + 1e-300):
            logs = np.log(turned - turned.min() + shift)
            variance = logs.var() + 1e-300
            fits.append(
                -logs - (np.log(2 * np.pi * variance) + (logs - logs.mean()) ** 2 / variance) / 2
            )
    return max(fits, key=np.sum)
