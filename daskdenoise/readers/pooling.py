"""Several measurements of a pair into one: repeats, its two directions, or replicates.

`tally` turns measurements into sums that can be added up, and `pool` turns those back.
"""

from typing import Any, NamedTuple

import numpy as np

from daskdenoise.graph.tiles import ONCE, SIDES


class Measured(NamedTuple):
    """Aligned arrays, as a tile holds them. A value is NaN where there is none."""

    values: np.ndarray
    weights: Any = None
    bounds: Any = None
    scatter: Any = None

    def sides(self) -> dict[str, np.ndarray]:
        return {name: side for name in SIDES if (side := getattr(self, name)) is not None}


def tally(given: Measured, bounded: bool) -> np.ndarray:
    """Stack the weights and the weighted values; if `bounded`, those of each bound apart."""
    known = ~np.isnan(given.values)
    sums = np.zeros((6 if bounded else 2, *known.shape))
    for at, bound in enumerate((0, 1, -1) if bounded else (0,)):
        if bound and given.bounds is None:
            break
        used = known if given.bounds is None else known & (given.bounds == bound)
        np.copyto(sums[2 * at], 1 if given.weights is None else given.weights, where=used)
        np.multiply(sums[2 * at], given.values, out=sums[2 * at + 1], where=used)
    return sums


def pool(sums: np.ndarray) -> Measured:
    """Return the weighted mean and the total weight.

    Beside a real measurement, a bound that it obeys says little and is left out, and one that it
    breaks counts at its limit. The outcome is a bound only if all are bounds on one side.
    """
    weight, total, bounds = sums[0], sums[1], None
    with np.errstate(invalid="ignore"):
        if len(sums) > 2:
            mean = total / weight
            least, most = ~(sums[3] / sums[2] <= mean), ~(sums[5] / sums[4] >= mean)
            bounds = ((sums[2] > 0).astype(np.int8) - (sums[4] > 0)) * (weight == 0)
            weight = weight + least * sums[2] + most * sums[4]
            total = total + least * sums[3] + most * sums[5]
        return Measured(total / weight, (weight + (weight == 0)).astype(np.float32), bounds)


def scatter(count: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return the standard error of each pair's mean, or `ONCE` for a lone measurement.

    A pair has `count` uncensored values x of weights w, whose `sums` are those of `tally`, and
    ``squares = sum(w x^2)``. Their mean m has variance ``sum(w (x - m)^2) / sum(w) / (count - 1)``.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = (squares / sums[0] - (sums[1] / sums[0]) ** 2) / (count - 1)
        return np.where(count > 1, np.sqrt(np.maximum(variance, 0)), ONCE).astype(np.float32)


def moments(given: Measured) -> np.ndarray:
    """Stack each measurement's part of the `count` and the `squares` of `scatter`.

    A mean with the scatter s counts as two values of half its weight, s above and s below it.
    """
    used = ~np.isnan(given.values) & (True if given.bounds is None else given.bounds == 0)
    count, squares = 1 * used, np.square(given.values, dtype=float)
    if given.scatter is not None:
        count = count * (1 + (given.scatter != ONCE))
        squares = squares + np.square(np.maximum(given.scatter, 0), dtype=float)
    squares = squares * (1 if given.weights is None else given.weights)
    return np.stack([count, np.where(used, squares, 0)])
