"""The sample's outliers, each tested against the bounds that its triangles set."""

import numpy as np

from daskdenoise.fit.steps.sample import Sample
from daskdenoise.graph.pairs import pair_keys, thinning
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.metric.uncertainty import binned
from daskdenoise.observation.bad_values import NARROWEST_CORE
from daskdenoise.observation.noise import OUTLIER_DEVIATIONS
from daskdenoise.observation.outliers import (
    ROOM,
    Outliers,
    fits_between,
    judge_classes,
    outlier_sizes,
)
from daskdenoise.pairs.review import compare, compare_pairs
from daskdenoise.pairs.rule import Rule, blended

# These three keep the step under a second.
SEARCHED_PAIRS = 200_000
TESTED_PAIRS = 5000
THIRD_VERTICES = 800
# A few outliers get up to this many controls each.
CONTROLS = 8
# A third vertex is close to both ends of a pair if its value with each has this share of the gap.
CLOSE_TO_BOTH = 0.6
# The median of a normal score's size.
MEDIAN_SCORE = 0.6745


def far_values(
    rule: Rule, sample: Sample, rng: np.random.Generator, learnt: bool
) -> Outliers | None:
    """Return how far to believe outliers, or None if there are none to believe.

    A `learnt` link can be flat for nearly all pairs, and then every value fits its triangles. So
    there a value that seems too close is also tested for a third vertex that is close to both.
    """
    observation, model, invert = rule.observation, rule.estimate.model, rule.estimate.invert
    some = sample.some_pairs(SEARCHED_PAIRS)
    some = model.vertices.take(sample.vertices).sound(some.take(observation.unbounded(some)))
    u, v = sample.vertices[some.u], sample.vertices[some.v]
    pairs = compare_pairs(model, u, v, some.values, some.weights, None, some.scatter)
    residuals, fitted = pairs.values - pairs.means, invert(pairs.closeness)
    scores = rule.scores(pairs, residuals)
    least = rule.scores(pairs, np.full(len(u), NARROWEST_CORE * sample.values.spread))
    grid, medians, floor = binned(fitted, scores, least, average=np.median)
    cuts = OUTLIER_DEVIATIONS * np.maximum(medians / MEDIAN_SCORE, floor)
    doubted = ~observation.is_inlier(residuals, pairs.means, pairs.fit_weights)
    far = doubted | (scores > np.interp(fitted, grid, cuts))
    if far.all() or not far.any():
        return None
    tested = rng.permutation(np.flatnonzero(far))[:TESTED_PAIRS]
    tested = tested[np.argsort(pair_keys(u[tested], v[tested], model.n))]
    gaps = (invert(pairs.without_effects(observation)) - fitted)[tested]

    ordinary = np.flatnonzero(~far)
    ordinary = ordinary[np.argsort(fitted[ordinary], kind="stable")]
    count = int(np.clip(TESTED_PAIRS // len(tested), 1, CONTROLS))
    ranks = np.searchsorted(fitted[ordinary], fitted[tested])
    ranks = ranks + rng.integers(-CONTROLS, CONTROLS, (count, len(tested)))
    chosen = np.vstack([tested, ordinary[np.clip(ranks, 0, len(ordinary) - 1)]])
    ends, places = np.unique([some.u[chosen], some.v[chosen]], return_inverse=True)
    third = np.flatnonzero(sample.counts * model.vertices.typical[sample.vertices])
    third = third[thinning(len(third), THIRD_VERTICES)]
    tile = sample.tile().take(ends, third).to_dense()
    legs, places = _legs(rule, sample, tile, ends, third), places.reshape(2, *chosen.shape)
    lengths = fitted[chosen] + ROOM * gaps
    bounds = [fits_between(legs, *row) for row in zip(*places, lengths, strict=True)]
    inside = np.where(gaps < 0, *np.stack(bounds, axis=1))

    sizes = outlier_sizes(fitted[tested] + gaps, fitted[tested])
    facts = doubted[tested], rule.account.is_confirmed(pairs.take(tested), observation)
    edges, probabilities, verdicts = judge_classes(sizes, inside[0], inside[1:], *facts)
    if learnt:
        levels = pairs.means[chosen] + CLOSE_TO_BOTH * residuals[tested]
        values = tile.to_array()
        shared = [_best_shared(values, *row) for row in zip(*places, strict=True)]
        inside = (gaps < 0) & (np.array(shared) > levels)
        _, *second = judge_classes(sizes, inside[0], inside[1:], *facts)
        probabilities, verdicts = map(np.maximum, (probabilities, verdicts), second)
    keys = pair_keys(u[tested], v[tested], model.n)
    return Outliers(grid, cuts, edges, probabilities, keys, verdicts) if verdicts.any() else None


def _best_shared(values: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return, for each pair, the largest similarity that a third vertex has with both ends."""
    return np.asarray(np.fmax.reduce(np.minimum(values[u], values[v]), axis=1, initial=-np.inf))


def _legs(
    rule: Rule, sample: Sample, tile: DenseTile, ends: np.ndarray, third: np.ndarray
) -> np.ndarray:
    """Return the distances so far from `ends` to `third` ones; NaN where a value is doubted."""
    pairs = compare(tile, rule.estimate.model, sample.vertices[ends], sample.vertices[third])
    found = rule(pairs)
    legs = blended(rule.estimate.invert(pairs.closeness), found.weight, found.offset)
    unknown = (rule.gaps(pairs)[1] & (found.inlier < 0.5)) | (ends[:, None] == third)
    return np.where(unknown, np.nan, legs).astype(np.float32)
