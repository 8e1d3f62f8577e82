"""Whether a value far from the fit is junk, or true detail that the fit has missed.

Through any third vertex w, a distance lies between ``|d(u,w) - d(v,w)|`` and ``d(u,w) + d(w,v)``.
Detail stays within those bounds. Junk does so only by chance, and that chance is measured on
*controls*: ordinary pairs at the same distance, which are given the outlier's gap.
"""

import numpy as np

from daskdenoise.config.records import stored

# Outliers are classed by `outlier_sizes`. On each side, classes end at these quantiles.
QUANTILES = np.array([1 / 9, 1 / 3])
FEWEST_IN_A_CLASS = 30
# The bounds are noisy themselves, so a value is inside if this share of its gap is.
ROOM = 0.5
# A bad route inflates a leg, so the lower bound is this quantile of the differences.
LOWER_BOUND = 0.95
# The bounds are wrong about a value with this probability, if its class is mostly detail.
FALSE_ALARM = 0.1


@stored("outliers")
class Outliers:
    """The probability that an outlier is detail, in each class of size between two `edges`.

    A value is an outlier if the observation model doubts it, or if its residual, in standard
    deviations, exceeds the `cuts`, which are tabulated at `distances`. The pairs that were
    `tested` against their own bounds, given as rising keys, have their own `verdicts`.
    """

    distances: np.ndarray
    cuts: np.ndarray
    edges: np.ndarray
    probabilities: np.ndarray
    tested: np.ndarray
    verdicts: np.ndarray

    def probability(self, sizes: np.ndarray, keys: np.ndarray | None) -> np.ndarray:
        found = self.probabilities[np.searchsorted(self.edges, sizes)]
        if keys is None:
            return found
        at = np.minimum(np.searchsorted(self.tested, keys), len(self.tested) - 1)
        return np.where(self.tested[at] == keys, self.verdicts[at], found)


def outlier_sizes(measured: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return the gap of a value that is too far, and minus the fitted distance of one too near.

    Junk befalls pairs at all distances alike, whereas a fit blurs mostly the nearest.
    """
    return np.where(measured < fitted, -fitted, measured - fitted)


def fits_between(legs: np.ndarray, u: np.ndarray, v: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether each length is long enough, and short enough. `legs` go to third vertices."""
    known = np.isfinite(legs[u] + legs[v]).sum(1)
    allowing = np.count_nonzero(np.abs(legs[u] - legs[v]) <= lengths[:, None], axis=1)
    longest = np.fmin.reduce(legs[u] + legs[v], axis=1, initial=np.inf)
    return np.stack([allowing >= LOWER_BOUND * known, lengths <= longest])


def judge_classes(
    sizes: np.ndarray,
    inside: np.ndarray,
    controls: np.ndarray,
    doubted: np.ndarray,
    sure: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the classes' edges, and the probability of detail for each class and each outlier.

    If a class's `controls` are `inside` their bounds with probability r, each outlier outside
    stands for r / (1 - r) junk values inside. That count is raised by the share that is `doubted`,
    and by one standard error. Those inside are believed if most of them are then left as detail,
    or if they are `sure` to be no junk, since repeats confirm them.
    """
    edges = np.zeros(1)
    for sign in (-1, 1):
        side = np.abs(sizes[sign * sizes > 0])
        if len(quantiles := QUANTILES[len(side) * QUANTILES >= FEWEST_IN_A_CLASS]):
            edges = np.union1d(edges, sign * np.quantile(side, quantiles))
    labels, verdicts = np.searchsorted(edges, sizes), np.zeros(len(sizes))
    for own in labels == np.unique(labels)[:, None]:
        outside = np.count_nonzero(~inside[own]) + doubted[own].mean()
        odds = (controls[:, own].sum() + 0.5) / (np.count_nonzero(~controls[:, own]) + 0.5)
        detail = inside[own].sum() - odds * (outside + np.sqrt(outside))
        if detail > inside[own].sum() / 2:
            outside_too = FALSE_ALARM * (detail > own.sum() / 2)
            verdicts[own] = np.where(inside[own], detail / inside[own].sum(), outside_too)
    verdicts[sure & inside] = 1
    sums, counts = (np.bincount(labels, x, len(edges) + 1) for x in (verdicts, None))
    return edges, sums / np.maximum(counts, 1), verdicts
