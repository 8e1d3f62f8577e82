"""How far a sound measurement strays from its mean."""

from dataclasses import replace
from itertools import product

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.observation.values import Values

# A wild value lies this many standard deviations from its mean ...
OUTLIER_DEVIATIONS = 5.0
# ... and also this many of the data's own, so that misfit on exact data is never one.
OUTLIER_SPREADS = 1.0
# The least variance, as a share of the average: of pairs weighed by the cluster, and one by one.
VARIANCE_FLOOR, PAIR_FLOOR = 0.15, 0.001
# The log-likelihood that a variance rising with the mean must gain over a constant one.
UNEVEN_EVIDENCE = 5.0
# Tried as the part of the variance that more repeats of a pair do not reduce.
LASTING = (0.0, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
# The least of those is taken that misfits by no more than this, as where all weights are alike.
LEVEL_MISFIT = 1.0
_SUBSETS = np.array(list(product((False, True), repeat=3)))


@stored("residuals")
class Noise:
    """The variance at mean m is ``terms . (1, |m|, m^2)``, or ``m (top - m)`` for 0/1 data.

    A pair's weight divides all of it but the share `lasting`, which is fitted up to `most_lasting`.
    If `robust`, wild values occur.
    """

    values: Values
    terms: tuple[float, float, float]
    floor: float
    robust: bool
    lasting: float = 0.0
    most_lasting: float = 1.0

    @property
    def even(self) -> float | None:
        """The variance, if it is the same at every mean."""
        constant, linear, quadratic = self.terms
        return None if self.values.top or linear or quadratic else max(constant, self.floor)

    @property
    def has_quiet_pairs(self) -> bool:
        """Whether `pair_variance` lets some pairs count for far more than `variance` does."""
        return self.even is None and not self.values.contacts

    @property
    def average(self) -> float:
        """The variance of an average pair."""
        return self.floor / VARIANCE_FLOOR

    def variance(self, mean: np.ndarray, floor: float | None = None) -> np.ndarray:
        if self.even is not None:
            return np.array(self.even, np.result_type(mean, np.float32))
        constant, linear, quadratic = self.terms
        if self.values.top:
            # A mean past the top is a misfit of vertex effects, not a sure edge.
            top = self.values.top
            return np.maximum(mean * np.maximum(top - mean, 0.2 * top), self.floor)
        size = np.abs(mean)
        return np.maximum(constant + size * (linear + quadratic * size), floor or self.floor)

    def pair_variance(self, mean: np.ndarray) -> np.ndarray:
        """The variance down to the nearest pairs. A count's is least where it says least."""
        return self.variance(mean, None if self.values.contacts else PAIR_FLOOR * self.average)

    def precision(self, weights: np.ndarray | None) -> np.ndarray | float:
        """Return what pairs with these weights count for, beside an average one."""
        if weights is None:
            return 1.0
        return weights / (self.lasting * weights + (1 - self.lasting) * self.values.repeats + 1e-30)

    def bound(self, mean: np.ndarray) -> np.ndarray:
        """Return the residual past which a value is wild."""
        constant, linear, quadratic = (OUTLIER_DEVIATIONS * term**0.5 for term in self.terms)
        # A tangent to the root of the mean, which keeps a lone count inside the bound.
        root = self.values.typical**0.5
        cut = max(constant + linear * root / 2, OUTLIER_SPREADS * self.values.spread)
        if self.values.mean < self.values.typical / 2 and self.values.contacts:
            cut = max(cut, self.values.fence[1])
        # Noise in proportion to the mean has a long tail of its own.
        return cut + (2 * quadratic + linear / root / 2) * np.abs(mean)

    def is_proportional(self) -> bool:
        """Whether, for a typical value, the noise is mostly in proportion to the mean."""
        constant, linear, quadratic = np.array(self.terms) * self.values.typical ** np.arange(3)
        return bool(quadratic > constant + linear)


def unexplained(values: Values, robust: bool) -> Noise:
    """Return the noise of a constant fit."""
    variance = values.spread**2
    terms = (0.0, variance / values.mean, 0.0) if values.contacts else (variance, 0.0, 0.0)
    return Noise(values, terms, VARIANCE_FLOOR * variance, robust)


def fit_variance(
    noise: Noise,
    mean: np.ndarray,
    squares: np.ndarray,
    share: np.ndarray,
    weights: np.ndarray | None,
) -> Noise:
    """Fit the variance to squared residuals, each of which stands for a `share` of a pair."""
    count, share = min(share.sum(), len(share)), share / (share.sum() + 1e-300)
    if weights is not None:
        relative = squares / noise.pair_variance(mean)
        options = [
            replace(noise, lasting=lasting) for lasting in LASTING if lasting <= noise.most_lasting
        ]
        misfits = count * np.array(
            [_misfit(o.precision(weights), relative, share) for o in options]
        )
        noise = options[int(np.argmax(misfits <= misfits.min() + LEVEL_MISFIT))]
        squares = squares * noise.precision(weights)
    average = max(float(share @ squares), 1e-12 * noise.values.spread**2)
    even = replace(noise, terms=(average, 0.0, 0.0), floor=VARIANCE_FLOOR * average)
    if noise.values.top:
        return even
    powers, uneven = np.abs(mean)[:, None] ** np.arange(3), even
    for _ in range(3):
        root = np.sqrt(share) / uneven.pair_variance(mean)
        design = powers * root[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        design /= norms
        terms = nonnegative(design.T @ design, design.T @ (squares * root)) / norms
        uneven = replace(even, terms=tuple(terms.tolist()))
    variance = uneven.pair_variance(mean)
    gain = np.log(average / variance) + squares / average - squares / variance
    return uneven if count * (share @ gain) / 2 > UNEVEN_EVIDENCE else even


def _misfit(precision: np.ndarray | float, squares: np.ndarray, share: np.ndarray) -> float:
    """Return minus twice the log-likelihood, at the best common factor."""
    return float(np.log(share @ (squares * precision) + 1e-300) - share @ np.log(precision + 1e-30))


def nonnegative(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Solve least squares with no coefficient negative, from its normal equations."""
    identity = np.eye(len(gram))
    gram = gram + (1e-12 * gram.trace() + 1e-300) * identity
    if len(gram) == 3:  # Trying every set of terms is quicker than SciPy, and spares its import.
        grams = np.where(_SUBSETS[:, None] & _SUBSETS[..., None], gram, identity)
        fits = np.linalg.solve(grams, (_SUBSETS * moments)[..., None])[..., 0]
        return np.asarray(fits[np.where((fits >= 0).all(1), fits @ moments, -1).argmax()])
    from scipy.optimize import nnls

    root = np.linalg.cholesky(gram)
    return np.asarray(nnls(root.T, np.linalg.solve(root, moments), maxiter=100 * len(gram))[0])
