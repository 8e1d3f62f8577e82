"""The update of C, the K x K table of means between clusters."""

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.pairs import quantiles
from daskdenoise.metric.mixing import hat_places, reported
from daskdenoise.metric.shortest_paths import shortest_paths
from daskdenoise.models.mixture.member import Mixture

# Added to W^T W, as a share of each cluster's size, so that undoing the overlap stays stable.
# Beyond so many pairs there is less noise to amplify, and it falls as this power of their number.
RIDGE, MANY_PAIRS, RIDGE_FALL = 0.3, 1e7, 0.3
# A cluster of fewer vertices than this keeps most of its old row of C.
SMALLEST = 0.3
# Undoing the overlap takes C past the range of the cells' means by at most this share of it.
OVERSHOOT = 0.5
# Noise alone reaches 4 K in squared eigenvalue; fitted weights add a little to that.
SHRINKAGE = 5.0
# Quantiles of C at which its profile is corrected; close pairs are rare and bend the most.
KNOTS = (0, 0.005, 0.015, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.985, 0.995, 1)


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
    weights = mixture.mixes
    if mixture.is_small:
        return weights.T @ (weights * mixture.scale[:, None]) + 1e-6 * np.eye(mixture.clusters)
    scaled = weights.copy()
    scaled.data *= np.repeat(mixture.scale, np.diff(weights.indptr))
    gram = (weights.T @ scaled).toarray()
    return gram + 1e-6 * np.eye(len(gram))


def blur(gram: np.ndarray) -> np.ndarray:
    """Return each cluster's mean row of W, from `overlap`."""
    return gram / gram.sum(1, keepdims=True)


def update_centres(mixture: Mixture, pooled: Pooled, sign: float) -> np.ndarray:
    """Take a Newton step, shrink the noise out, and restore what the shrinking bent."""
    gram = overlap(mixture)
    sizes = gram.sum(1)
    ridge = RIDGE / max(1, pooled.pairs.sum() / MANY_PAIRS) ** RIDGE_FALL
    ridged = (gram + ridge * np.diag(sizes)) / (1 + ridge)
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
    least = SMALLEST * quantiles(mixture.scale, 0.5)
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
    median = quantiles(values, 0.5)
    gaps = values - median
    gaps = np.sign(gaps) * np.sqrt(np.maximum(gaps**2 - SHRINKAGE * len(gaps) * variance, 0))
    back = (axes / np.sqrt(sizes)) @ vectors
    return level + (back * (median + gaps)) @ back.T


def _trend(fitted: np.ndarray, left: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return the part of what is left that is a piecewise-linear function of the fit."""
    knots = quantiles(fitted, KNOTS)
    knots = knots[np.append(True, knots[1:] - knots[:-1] > 1e-6 * (knots[-1] - knots[0]))]
    if (count := len(knots)) < 2:
        return np.zeros_like(fitted)
    below, up = hat_places(fitted.ravel(), knots)
    lower, upper = precision.ravel() * (1 - up), precision.ravel() * up
    own = np.bincount(below, lower * (1 - up), count) + np.bincount(below + 1, upper * up, count)
    beside = np.diag(np.bincount(below, lower * up, count - 1), 1)
    normal = np.diag(own + 1e-4 * own.sum() / count + 1e-300) + beside + beside.T
    moments = np.bincount(below, lower * left.ravel(), count)
    moments += np.bincount(below + 1, upper * left.ravel(), count)
    heights = np.linalg.solve(normal, moments)
    return (heights[below] * (1 - up) + heights[below + 1] * up).reshape(fitted.shape)


def fill_unreported(centres: np.ndarray, known: np.ndarray, sign: float) -> np.ndarray:
    """Continue C along chains of measured cells, so that no step misleads the weights."""
    closeness = sign * centres
    peak = np.median(np.diag(closeness))
    gaps = np.maximum(peak - closeness, 0)
    far = gaps[known].max()
    chained = shortest_paths(gaps, known, toll=0.2 * far)
    chained[np.isinf(chained)] = 2 * far
    return np.where(known, centres, sign * (peak - chained))
