"""The update of C, the K x K table of means between clusters."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.chain import shortest_paths
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.model.records import record

# Added to W^T W, as a share of each cluster's size, so that undoing the overlap stays stable.
RIDGE = 0.3
# A cluster of fewer vertices than this keeps most of its old row of C.
SMALLEST = 0.3
# Undoing the overlap takes C past the range of the cells' means by at most this share of it.
OVERSHOOT = 0.5
# Noise alone reaches 4 K in squared eigenvalue; fitted weights add a little to that.
SHRINKAGE = 5.0
# Quantiles of C at which its profile is corrected; close pairs are rare and bend the most.
KNOTS = (0, 0.005, 0.015, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.985, 0.995, 1)
# Two clusters with under this share of their expected pairs were not measured against each other.
UNREPORTED = 0.1
# Unless they have this many all the same.
FEWEST_PAIRS = 10


@record
class Pooled:
    """Sums over the pairs of each two clusters: weighted residuals, precision and number."""

    score: np.ndarray
    precision: np.ndarray
    pairs: np.ndarray

    def __add__(self, other: "Pooled") -> "Pooled":
        return Pooled(
            self.score + other.score, self.precision + other.precision, self.pairs + other.pairs
        )


def overlap(mixture: Mixture) -> np.ndarray:
    """Return Q = W^T diag(scale) W; its row sums are the clusters' sizes."""
    weights = mixture.weights.astype(float)
    scaled = weights.copy()
    scaled.data *= np.repeat(mixture.scale, np.diff(weights.indptr))
    gram = (weights.T @ scaled).toarray()
    return gram + 1e-6 * np.eye(len(gram))


def blur(gram: np.ndarray) -> np.ndarray:
    """Return each cluster's mean row of W, from `overlap`."""
    return gram / gram.sum(1, keepdims=True)


def reported(pairs: np.ndarray) -> np.ndarray:
    """Return which cells of C were measured: all, unless some lack pairs beyond all chance."""
    pairs = pairs + pairs.T
    expected = np.outer(pairs.sum(0), pairs.sum(0)) / max(pairs.sum(), 1e-300)
    lacking = pairs < np.minimum(UNREPORTED * expected, FEWEST_PAIRS)
    if expected[lacking & (expected > 10)].sum() <= 0.01 * expected.sum():
        return np.ones_like(lacking)
    return ~lacking | np.eye(len(pairs), dtype=bool)


def update_centres(mixture: Mixture, pooled: Pooled, sign: float) -> np.ndarray:
    """Take a Newton step, shrink the noise out, and restore what the shrinking bent."""
    gram = overlap(mixture)
    sizes = gram.sum(1)
    ridged = (gram + RIDGE * np.diag(sizes)) / (1 + RIDGE)
    sharpen, smooth = np.linalg.solve(ridged, np.diag(sizes)), blur(gram)
    precision = (pooled.precision + pooled.precision.T) / 2
    pairs = (pooled.pairs + pooled.pairs.T) / 2
    # A cell with a fraction of a pair moves by that fraction only.
    gap = (pooled.score + pooled.score.T) / 2 / (precision + 1e-300) * (pairs / (pairs + 0.05))
    stepped = mixture.centres + sharpen @ gap @ sharpen.T
    known = reported(pairs)
    if not known.all():
        stepped = fill_unreported(stepped, known, sign)
    variance = (np.outer(sizes, sizes) * known).sum() / max(precision.sum(), 1e-300)
    least = SMALLEST * np.median(mixture.scale)
    shrunk = _shrink(stepped, ridged + np.diag(np.maximum(3 * least - sizes, 0)), variance)
    left = gap + smooth @ (mixture.centres - shrunk) @ smooth.T
    centres = shrunk + sharpen @ _trend(smooth @ shrunk @ smooth.T, left, precision) @ sharpen.T
    solid = np.minimum(sizes / least, 1)
    centres = mixture.centres + np.outer(solid, solid) * (centres - mixture.centres)
    means = smooth @ mixture.centres @ smooth.T + gap
    if not known.all():
        means = np.where(known, means, stepped)
    margin = OVERSHOOT * np.ptp(means)
    return np.clip((centres + centres.T) / 2, means.min() - margin, means.max() + margin)


def _shrink(centres: np.ndarray, gram: np.ndarray, variance: float) -> np.ndarray:
    """Shrink the eigenvalues of W C W^T toward their median, which the peak at distance 0 lifts."""
    sizes, axes = np.linalg.eigh(gram)
    root = axes * np.sqrt(sizes)
    level = gram.sum(1) @ centres @ gram.sum(1) / gram.sum() ** 2
    values, vectors = np.linalg.eigh(root.T @ (centres - level) @ root)
    median = np.median(values)
    gaps = values - median
    gaps = np.sign(gaps) * np.sqrt(np.maximum(gaps**2 - SHRINKAGE * len(gaps) * variance, 0))
    back = (axes / np.sqrt(sizes)) @ vectors
    return level + (back * (median + gaps)) @ back.T


def _trend(fitted: np.ndarray, left: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the part of what is left that is a piecewise-linear function of the fit."""
    knots = np.quantile(fitted, KNOTS)
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]
    if len(knots) < 2:
        return np.zeros_like(fitted)
    basis = hat_basis(fitted.ravel(), knots)
    weighted = csr_array(basis.multiply(precision.reshape(-1, 1)))
    normal = (basis.T @ weighted).toarray()
    normal += (1e-4 * normal.trace() / len(knots) + 1e-300) * np.eye(len(knots))
    return (basis @ np.linalg.solve(normal, weighted.T @ left.ravel())).reshape(fitted.shape)


def hat_basis(x: np.ndarray, knots: np.ndarray) -> csr_array:
    """Return B such that ``B @ y`` is ``numpy.interp(x, knots, y)``."""
    place = np.interp(x, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.int32), len(knots) - 2)
    parts = np.column_stack([left + 1 - place, place - left]), np.column_stack([left, left + 1])
    starts = np.arange(0, 2 * len(x) + 1, 2)
    return csr_array((parts[0].ravel(), parts[1].ravel(), starts), shape=(len(x), len(knots)))


def fill_unreported(centres: np.ndarray, known: np.ndarray, sign: float) -> np.ndarray:
    """Continue C along chains of measured cells, so that no step misleads the weights."""
    closeness = sign * centres
    peak = np.median(np.diag(closeness))
    gaps = np.maximum(peak - closeness, 0)
    far = gaps[known].max()
    chained = shortest_paths(gaps, known, toll=0.2 * far)
    chained[np.isinf(chained)] = 2 * far
    return np.where(known, centres, sign * (peak - chained))
