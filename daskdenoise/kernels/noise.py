"""How far a measurement strays from its mean, and when it is a gross outlier."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from daskdenoise.kernels.holdout import Pairs
from daskdenoise.model.records import record

# An outlier lies this many standard deviations from its mean ...
OUTLIER_DEVIATIONS = 5.0
# ... and also this many of the data's own, so that misfit on exact data is never one.
OUTLIER_SPREADS = 1.0
# No pair counts for more than an average one divided by this.
VARIANCE_FLOOR = 0.15
# The log-likelihood that a variance rising with the mean must gain over a constant one.
UNEVEN_EVIDENCE = 10.0
FITTED_PAIRS = 30_000
# The fence lies beyond this share of the values at each end, by their whole range again.
TAIL = 0.025


@record
class Values:
    """The measurements' overall shape, little swayed by outliers.

    `typical` is the size of a nonzero value. `top` is nonzero where every value is 0 or `top`.
    `contacts` says that no value is negative and larger is closer, as with counts.
    `least` is the size of a small nonzero value, or 0 where most values are zero.
    `farthest` is about the most distant value.
    """

    mean: float
    spread: float
    fence: tuple[float, float]
    typical: float
    top: float
    contacts: bool
    least: float
    farthest: float


def describe(pairs: Pairs, sign: float) -> Values:
    """Summarise a sample of measurements."""
    values = pairs.values
    nonzero = values[values != 0] if values.any() else np.zeros(1)
    mostly_zero = pairs.mean(values == 0) > 0.5
    low, high = np.quantile(nonzero if mostly_zero else values, [TAIL, 1 - TAIL])
    if mostly_zero:
        low, high = min(low, 0), max(high, 0)
    if low == high:
        low, high = values.min(), values.max()
    fence = (float(2 * low - high), float(2 * high - low))
    fenced = np.clip(values, *fence)
    mean = pairs.mean(fenced)
    typical = float(np.median(np.abs(nonzero)))
    two_valued = (values == 0).any() and np.ptp(nonzero) == 0 and nonzero[0] > 0
    spread = pairs.mean((fenced - mean) ** 2) ** 0.5 or 1e-3 * (typical or 1)
    least = 0.0 if mostly_zero else float(np.quantile(np.abs(nonzero), TAIL))
    farthest = sign * float(np.quantile(sign * fenced, 0.001))
    contacts = sign > 0 and values.min() >= 0 and mean > 0
    return Values(
        mean,
        spread,
        fence,
        typical or 1.0,
        typical if two_valued else 0.0,
        bool(contacts),
        least,
        farthest,
    )


@record
class Noise:
    """The variance at mean m is ``terms . (1, |m|, m^2)``, or ``m (top - m)`` for 0/1 data."""

    values: Values
    terms: tuple[float, float, float]
    floor: float
    robust: bool

    @property
    def even(self) -> float | None:
        """The variance, if it is the same at every mean."""
        constant, linear, quadratic = self.terms
        return None if self.values.top or linear or quadratic else max(constant, self.floor)

    @property
    def average(self) -> float:
        """The variance of an average pair."""
        return self.floor / VARIANCE_FLOOR

    def variance(self, mean: np.ndarray) -> np.ndarray:
        if self.even is not None:
            return np.array(self.even)
        constant, linear, quadratic = self.terms
        if self.values.top:
            # A mean past the top is a misfit of vertex effects, not a sure edge.
            top = self.values.top
            return np.maximum(mean * np.maximum(top - mean, 0.2 * top), self.floor)
        size = np.abs(mean)
        return np.maximum(constant + size * (linear + quadratic * size), self.floor)

    def reach(self) -> tuple[float, float]:
        """Return (cut, slope): a residual past ``cut + slope |mean|`` is an outlier."""
        constant, linear, quadratic = np.sqrt(self.terms) * OUTLIER_DEVIATIONS
        # A tangent to the root of the mean, which keeps a lone count inside the bound.
        root = self.values.typical**0.5
        cut = max(constant + linear * root / 2, OUTLIER_SPREADS * self.values.spread)
        if self.values.mean < self.values.typical / 2 and self.values.contacts:
            cut = max(cut, self.values.fence[1])
        return float(cut), float(quadratic + linear / root / 2)

    def is_proportional(self) -> bool:
        """Whether, for a typical value, the noise is mostly in proportion to the mean."""
        constant, linear, quadratic = np.array(self.terms) * self.values.typical ** np.arange(3)
        return bool(quadratic > constant + linear)

    def bound(self, mean: np.ndarray) -> np.ndarray:
        cut, slope = self.reach()
        return cut + slope * np.abs(mean)


def unexplained(values: Values, robust: bool) -> Noise:
    """Return the noise of a constant fit."""
    variance = values.spread**2
    terms = (0.0, variance / values.mean, 0.0) if values.contacts else (variance, 0.0, 0.0)
    return Noise(values, terms, VARIANCE_FLOOR * variance, robust)


def of_the_bulk(values: Values, gaps: np.ndarray) -> Noise:
    """Return the noise that has the median of some absolute residuals, were it Gaussian."""
    variance = max(float(np.median(gaps) / ndtri(0.75)) ** 2, 1e-10 * values.spread**2)
    return Noise(values, (variance, 0.0, 0.0), VARIANCE_FLOOR * variance, True)


def refit(noise: Noise, pairs: Pairs, mean: np.ndarray) -> Noise:
    """Fit the variance to the squared residuals of held-out pairs."""
    step = max(1, len(mean) // FITTED_PAIRS)
    pairs, mean = pairs.take(slice(None, None, step)), mean[::step]
    if noise.robust:
        inside = np.abs(pairs.values - mean) <= noise.bound(mean)
        pairs, mean = pairs.take(inside), mean[inside]
    if not len(mean):
        return noise
    squares = (pairs.values - mean) ** 2
    average = max(pairs.mean(squares), 1e-10 * noise.values.spread**2)
    even = replace(noise, terms=(average, 0.0, 0.0), floor=VARIANCE_FLOOR * average)
    if noise.values.top:
        return even
    powers, uneven = np.abs(mean)[:, None] ** np.arange(3), even
    for _ in range(3):
        root = np.sqrt(pairs.weight) / uneven.variance(mean)
        design = powers * root[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        design /= norms
        terms = nonnegative(design.T @ design, design.T @ (squares * root)) / norms
        uneven = replace(even, terms=tuple(terms.tolist()))
    variance = uneven.variance(mean)
    gain = np.log(average / variance) + squares / average - squares / variance
    return uneven if len(mean) * pairs.mean(gain) / 2 > UNEVEN_EVIDENCE else even


def nonnegative(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Solve least squares with no coefficient negative, from its normal equations."""
    root = np.linalg.cholesky(gram + (1e-12 * gram.trace() + 1e-300) * np.eye(len(gram)))
    return np.asarray(nnls(root.T, np.linalg.solve(root, moments), maxiter=100 * len(gram))[0])


def losses(noise: Noise, pairs: Pairs, reference: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return each pair's squared error in units of its variance, and linear past the outlier bound.

    Both follow a `reference` fit, the same for all the fits compared.
    """
    gap = np.abs(pairs.values - mean)
    inside = np.minimum(gap, noise.bound(reference))
    return pairs.weight * inside * (2 * gap - inside) / noise.variance(reference)


def advantage(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return by how many standard errors the first losses are the lower."""
    gain = theirs - ours
    return float(gain.sum() / (np.sqrt(gain @ gain) + 1e-300))
