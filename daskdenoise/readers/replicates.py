"""How several sets of measurements compare on the pairs that they share."""

from typing import NamedTuple

import numpy as np

from daskdenoise.readers.wild_repeats import Repeated, are_plain

# Scales are taken to differ if allowing for them leaves less than this share of the disagreement.
LEFT_BY_SCALES = 0.6
FEWEST_COMPARISONS = 10  # Beyond one for each scale.
MOST_ROUNDS = 300
# A replicate is in the common unit if its scale is within this factor of the median.
SAME_UNIT = 3.0
# Shared values are copies if under this share of them differ.
DIFFERING = 0.02


def overlap(sample: np.ndarray) -> float:
    """Return the share of the values whose pair was measured anew in another replicate."""
    repeats = Repeated.of(sample)
    others = repeats.total(repeats.values) / repeats.total(repeats.values * 0 + 1)
    differ = ~np.isclose(repeats.values, others, rtol=1e-6, atol=0)
    if differ.sum() <= DIFFERING * np.count_nonzero(others):
        return 0.0
    return len(repeats.at) / np.count_nonzero(are_plain(sample))


class Scales(NamedTuple):
    """Each replicate's values are about `factors` times the common ones, where it is `compared`."""

    factors: np.ndarray
    compared: np.ndarray


def find_scales(sample: np.ndarray, count: int, counts: bool) -> Scales:
    """Fit a scale a to each replicate. All are 1 unless they clearly differ.

    A value should hold the share ``a / sum(a)`` of the sum of its pair's values. Each round
    multiplies a by the replicate's total of observed shares, over that of expected ones. A share
    cannot exceed 1, so a wild value has little sway.
    """
    repeats = Repeated.of(sample)
    sums = repeats.total(sizes := np.abs(repeats.values))
    used = sums > 0
    shares, pair = sizes[used] / sums[used], repeats.pair[used]
    replicate = sample["replicate"][repeats.at[used]]
    observed, scales = np.bincount(replicate, shares, count), np.ones(count)
    compared, freedom = observed > 0, len(pair) - len(np.unique(pair))
    if (spare := freedom - compared.sum() + 1) < FEWEST_COMPARISONS:
        return Scales(scales, compared & False)

    def expected() -> np.ndarray:
        return scales[replicate] / np.bincount(pair, scales[replicate])[pair]

    before = np.sum((shares - expected()) ** 2) / freedom
    for _ in range(MOST_ROUNDS):
        steps = observed[compared] / np.bincount(replicate, expected(), count)[compared]
        scales[compared] *= steps
        if np.abs(steps - 1).max() < 1e-4:
            break
    after = np.sum((shares - expected()) ** 2) / spare
    if not after < LEFT_BY_SCALES * before - 1e-12:
        return Scales(np.ones(count), compared)
    sizes = np.bincount(sample["replicate"], minlength=count)
    own = scales[compared]  # Counts have no unit, and keep their mean.
    scales[compared] /= own.mean() if counts else _common_scale(own, sizes[compared])
    return Scales(scales, compared)


def _common_scale(scales: np.ndarray, sizes: np.ndarray) -> float:
    """Return the mean scale of the replicates in the unit that most values have, or the first."""
    order = np.argsort(scales)
    passed = np.cumsum(sizes[order])
    middle = min(order[np.searchsorted(passed, passed[-1] / 2, side)] for side in ("left", "right"))
    alike = np.abs(np.log(scales / scales[middle])) <= np.log(SAME_UNIT)
    return float(np.average(scales[alike], weights=sizes[alike]))
