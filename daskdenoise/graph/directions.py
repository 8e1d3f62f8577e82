"""The two directions of each pair: how they compare, and the one value they become."""

from dataclasses import astuple
from typing import Literal, Self, TypeAlias

import numpy as np

from daskdenoise.config.records import record

# What fills the unused half of a matrix that holds one triangle.
Filler: TypeAlias = Literal["empty", "zeros"]

# Directions differ a lot when their correlation is below this. One direction's own noise is
# then larger than everything the two have in common.
LEAST_AGREEMENT = 0.5
# Or when their means are this many standard deviations apart, as with two different units.
LARGEST_SHIFT = 0.5
# A difference under this share of the values' size is never a lot.
SLIGHT = 0.05
# Fewer pairs than this say too little about either.
LEAST_COMPARED = 10


@record
class Directions:
    """A tally over pairs u < v, where upper is the value at (u, v) and lower that at (v, u)."""

    upper: int = 0
    lower: int = 0
    upper_nonzero: int = 0
    lower_nonzero: int = 0
    # The rest is over pairs measured in both directions.
    both: int = 0
    differing: int = 0
    total: float = 0.0
    squares: float = 0.0
    gap: float = 0.0
    gap_squares: float = 0.0

    @classmethod
    def of(cls, upper: np.ndarray, lower: np.ndarray) -> Self:
        """Tally two aligned arrays, which hold finite values or NaN for not measured."""
        has_upper, has_lower = upper == upper, lower == lower
        both = has_upper & has_lower
        first, second = upper[both].astype(np.float64), lower[both].astype(np.float64)
        gap = first - second
        return cls(
            upper=_count(has_upper),
            lower=_count(has_lower),
            upper_nonzero=_count(has_upper & (upper != 0)),
            lower_nonzero=_count(has_lower & (lower != 0)),
            both=len(gap),
            differing=_count(gap != 0),
            total=float(first.sum() + second.sum()),
            squares=float(first @ first + second @ second),
            gap=float(gap.sum()),
            gap_squares=float(gap @ gap),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def one_triangle(self) -> Filler | None:
        """What fills the other half, if only one triangle holds data. Pass it on to `merge`."""
        if bool(self.upper_nonzero) == bool(self.lower_nonzero):
            return None
        used, unused = (self.upper, self.lower) if self.upper_nonzero else (self.lower, self.upper)
        if not unused:
            return "empty"
        # A few zeros in an otherwise empty half are measurements.
        return "zeros" if 2 * unused >= used else None

    def warnings(self) -> list[str]:
        if self.one_triangle or not self.differing or self.both < LEAST_COMPARED:
            return []
        variance = self.squares / (2 * self.both) - (self.total / (2 * self.both)) ** 2
        square_gap, shift = self.gap_squares / self.both, self.gap / self.both
        agree = square_gap <= 2 * (1 - LEAST_AGREEMENT) * variance
        slight = square_gap <= SLIGHT**2 * self.squares / (2 * self.both)
        if slight or (agree and shift**2 <= LARGEST_SHIFT**2 * variance):
            return []
        return [
            f"The two directions of a pair differ a lot: by {square_gap**0.5:.3g} (root mean "
            f"square over {self.both:,} pairs), where the values spread by "
            f"{max(variance, 0) ** 0.5:.3g}. They were averaged. Check that both measure the same "
            "thing, and that rows and columns are in the same order. If one half of a matrix holds "
            "something else, choose the other with --triangle (triangle=)."
        ]


def merge(upper: np.ndarray, lower: np.ndarray, one_triangle: Filler | None) -> np.ndarray:
    """Return each pair's value: the mean of its measured directions. The arrays may be swapped."""
    either = np.where(np.isnan(upper), lower, upper)
    if one_triangle == "zeros":
        # A zero opposite a missing value is the filler, so that pair stays missing.
        lone = np.isnan(upper) | np.isnan(lower)
        return np.where(lone & (either != 0), either, upper + lower)
    mean = upper / 2 + lower / 2  # Halved first, so that the sum cannot overflow.
    return np.where(np.isnan(mean), either, mean)


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))
