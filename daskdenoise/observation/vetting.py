"""Whether the values that a fit takes for bad ones really are.

A fit that misses true detail leaves long tails too. But bad values break the triangle inequality,
and detail does not; and detail hangs together, where bad values are scattered.
"""

from dataclasses import replace

import numpy as np

from daskdenoise.graph.pairs import Pairs, thinning
from daskdenoise.graph.tile_statistics import take_census
from daskdenoise.graph.tiles import Tile
from daskdenoise.observation.model import Means, Observation

TESTED_PER_SIDE = 120
THIRD_VERTICES = (300, 1500)  # The more, the fewer pairs are measured.
FEWEST_TRIANGLES = 20
BROKEN_DEVIATIONS = 3.0
CHANCE_BROKEN_SHARE = 0.01
ROUNDING = 1e-5  # What 32 bits leave of a difference of zero, as a share of the values.
# In many dimensions even junk breaks few triangles. So outliers must also hang together, unless
# they are few, too few pairs are measured to show that, or their gaps are slight.
FEW_OUTLIERS_SHARE = 0.03
THIN_MEASURED_SHARE = 0.2
SLIGHT_GAP_OVER_SPREAD = 0.15
# Independent noise has this many closed walks of length four, relative to its size; detail more.
STRUCTURED = 1.4


def with_detail_believed(
    observation: Observation, tile: Tile, model: Means, held: Pairs, predicted: np.ndarray
) -> Observation:
    """Return the model with belief in the low or the high values that nothing contradicts."""
    if not observation.rejects or observation.noise.values.sparse_counts:
        return observation
    gaps = held.values - predicted
    doubted = (~observation.is_inlier(gaps, predicted, held.weights)) & observation.unbounded(held)
    sides = [held.take(doubted & side) for side in (gaps < 0, gaps > 0)]
    verdicts = [
        _are_sound(
            observation,
            tile,
            model,
            side.thinned(TESTED_PER_SIDE),
            len(side.u) < FEW_OUTLIERS_SHARE * len(gaps),
        )
        for side in sides
    ]
    # A side with nothing to judge follows the other.
    low, high = (bool(verdicts[1 - at] if verdicts[at] is None else verdicts[at]) for at in (0, 1))
    return replace(
        observation, believes=(low or observation.believes[0], high or observation.believes[1])
    )


def _are_sound(
    observation: Observation, tile: Tile, model: Means, pairs: Pairs, few: bool
) -> bool | None:
    if not len(pairs.u):
        return None
    ends, noise, sign = np.union1d(pairs.u, pairs.v), observation.noise, observation.sign
    thin = take_census(tile.take(ends)).counts[0].mean() < THIN_MEASURED_SHARE * len(ends)
    apexes = np.union1d(ends, tile.targets[thinning(len(tile.targets), THIRD_VERTICES[int(thin)])])
    values = observation.uncensored(tile.take(ends, apexes)).to_array().astype(float)
    means = model.expected(ends, apexes)
    gaps = np.nan_to_num(values - means)
    sound = observation.is_inlier(gaps, means, None)
    # A vertex that is doubted as a whole has no other pairs to be judged by.
    sound |= (~sound).sum(1, keepdims=True) > 0.9 * np.isfinite(values).sum(1, keepdims=True)
    nearest = np.nanmax(np.where(sound, values, 0), initial=0) if sign > 0 else 0
    lengths = np.where(sound, nearest - sign * values, np.nan)
    own = (nearest - sign * pairs.values)[:, None]
    first, second = (np.searchsorted(ends, end) for end in (pairs.u, pairs.v))
    variance = noise.pair_variance(means) + np.zeros(means.shape)
    excess = np.maximum(
        own - lengths[first] - lengths[second], np.abs(lengths[first] - lengths[second]) - own
    )
    broken = excess > BROKEN_DEVIATIONS * np.sqrt(1.5 * (variance[first] + variance[second]))
    count, width = np.isfinite(excess).sum(), 3 * np.sqrt(variance)
    slight = (
        np.median(np.abs(pairs.values - model.expected_pairs(pairs.u, pairs.v)))
        < SLIGHT_GAP_OVER_SPREAD * noise.values.spread
    )
    together = is_structured(
        np.where(np.abs(gaps) > width, np.sign(gaps), 0)[:, np.isin(apexes, ends)]
    )
    if count >= FEWEST_TRIANGLES and not (excess > ROUNDING * np.abs(own).max()).any():
        return True  # Not one is broken, even by noise.
    unbroken = count >= FEWEST_TRIANGLES and broken.sum() < CHANCE_BROKEN_SHARE * count
    return bool(unbroken and (few or thin or slight or together))


def is_structured(residuals: np.ndarray) -> bool:
    """Whether residuals hang together more than independent ones of the same sizes would."""
    twice, squares = residuals @ residuals, residuals**2
    chance = 2 * (squares.sum(1) ** 2).sum() - (squares**2).sum()
    return bool((twice**2).sum() > STRUCTURED * chance)
