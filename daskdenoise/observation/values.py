"""The overall shape of the measurements, before anything is fitted."""

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import Pairs

# The fence lies beyond this share of the values at each end, by their whole range again.
TAIL = 0.025
# A pile-up holds this share and number of the pairs, and is so many times as tall as a usual one of
# the next few levels. Hop counts and ratings, which have few levels, are taken as they are.
PILED_SHARE, FEWEST_PILED, TALLER, LEVELS = 0.01, 8, 4, 8
# The threshold of reporting is this quantile of the nonzero values, if it lies so far above zero,
# in steps between the smallest of those.
THRESHOLD_QUANTILE = 0.005
GAP_STEPS = 2.5
# A factor for each vertex is sought only in values that fall to this share of their mean. In a
# narrower range it cannot be told from a vertex's distance to the rest.
FALLING = 0.5


@stored("values")
class Values:
    """The measurements' overall shape, little swayed by outliers.

    `typical` is the size of a nonzero value. `top` is nonzero where every value is 0 or `top`.
    `contacts` says that larger is closer and no value is negative, as with counts. Among mostly
    zeros a few may be, as logarithms of weak contacts are.
    `least` is the size of a small nonzero value, or 0 where most values are zero.
    `farthest` is about the most distant value.
    `cap` is the far end, where values pile up there: it then means "at least this far".
    `limit` is the value of all the pairs that are marked as censored, if they have but one.
    `repeats` is the mean weight of a pair.
    `step` is nonzero where the values are rounded to it, and are no counts.
    `threshold` is nonzero where zeros stand for any similarity below it.
    """

    mean: float
    spread: float
    fence: tuple[float, float]
    typical: float
    top: float
    contacts: bool
    least: float
    farthest: float
    cap: float | None = None
    repeats: float = 1.0
    threshold: float = 0.0
    step: float = 0.0
    limit: float | None = None

    @property
    def bound(self) -> float | None:
        """The one value at which pairs are censored, if there is one."""
        return self.limit if self.cap is None else self.cap

    @property
    def falls(self) -> bool:
        """Whether similarities fade toward zero."""
        return self.mean > 0 and -self.mean < self.farthest < FALLING * self.mean

    @property
    def sparse_counts(self) -> bool:
        """Whether the values are 0/1 edges, or contacts of which most are zero."""
        return self.contacts and (self.least == 0 or self.top > 0)


def describe(pairs: Pairs, sign: float, capped: bool = True) -> Values:
    """Summarise a sample of measurements; with `capped`, look for a pile-up too."""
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
    positive = values.min() >= 0 or (mostly_zero and np.quantile(nonzero, TAIL) > 0)
    contacts = sign > 0 and positive and mean > 0
    marked = np.zeros(len(values), bool) if pairs.bounds is None else pairs.bounds != 0
    limits, piles = np.unique(values[marked]), capped and not (contacts and values.min() <= 0)
    return Values(
        mean,
        spread,
        fence,
        typical or 1.0,
        typical if two_valued else 0.0,
        bool(contacts),
        least,
        farthest,
        _pile_up(values[~marked], sign) if piles else None,
        1.0 if pairs.weights is None else pairs.mean(pairs.weights),
        _reporting_threshold(values) if capped and sign > 0 else 0.0,
        0.0 if contacts else _step(values),
        float(limits[0]) if len(limits) == 1 else None,
    )


def _reporting_threshold(values: np.ndarray) -> float:
    """Return the least similarity that is reported, if zeros stand for any weaker one; or else 0.

    They do if there is a gap above them. Between counts of 0, 1 and 2 there is none.
    """
    reported = values[values != 0]
    levels = np.unique(reported[reported > 0])[: LEVELS + 1]
    if len(levels) <= LEVELS or len(values) - len(reported) < FEWEST_PILED:
        return 0.0
    least = float(np.quantile(reported, THRESHOLD_QUANTILE))
    step = float(np.median(np.diff(levels)))
    return least if least > GAP_STEPS * step else 0.0


def _step(values: np.ndarray) -> float:
    """Return the gap between neighbouring values, if most values repeat and those gaps are even."""
    levels = np.unique(values)
    if not LEVELS / 2 < len(levels) < len(values) / 4:
        return 0.0
    step = float(np.median(gaps := np.diff(levels)))
    return step if np.isclose(gaps, step, rtol=0.01, atol=0).mean() > 0.5 else 0.0


def _pile_up(values: np.ndarray, sign: float) -> float | None:
    levels, counts = (part[:: int(sign)] for part in np.unique(values, return_counts=True))
    piled = len(levels) > LEVELS and counts[0] >= max(PILED_SHARE * len(values), FEWEST_PILED)
    taller = piled and counts[0] >= max(TALLER * np.median(counts[1:LEVELS]), *counts[1:LEVELS])
    return float(levels[0]) if taller else None
