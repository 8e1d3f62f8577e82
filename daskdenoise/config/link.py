"""The link: the mean observation as a function of distance."""

from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from daskdenoise.config.errors import InputError
from daskdenoise.config.records import stored

TABLE_POINTS = 4097
# Steps against the trend that are this small, relative to the range, are rounding.
ROUNDING = 1e-7


@stored("link")
class Curve:
    """A strictly monotone mean of the observation, as a table over rising distances."""

    distances: np.ndarray
    values: np.ndarray

    @property
    def increasing(self) -> bool:
        """Whether larger observations mean farther apart."""
        return bool(self.values[-1] > self.values[0])

    def __call__(self, distances: ArrayLike) -> np.ndarray:
        """Return the mean observation; flat beyond the table."""
        return np.interp(np.asarray(distances, float), self.distances, self.values)

    def invert(self, values: ArrayLike) -> np.ndarray:
        """Return the distance with each mean, after clipping means to the link's range."""
        order = slice(None, None, 1 if self.increasing else -1)
        return np.interp(np.asarray(values, float), self.values[order], self.distances[order])


class Link(Curve):
    """A monotone mean ``p(d)`` of the observation at distance ``d``, held as a table.

    Give `diameter` where `p` is informative on all of ``[0, diameter]``, or `window` where
    it is informative only on ``[0, window]``. A link that turns exactly flat before its
    diameter is taken to have a window that ends there.

    >>> Link(lambda d: 1 - d / 2, diameter=1.0).invert([0.75, 2.0]).tolist()
    [0.5, 0.0]
    """

    diameter: float | None
    window: float | None

    def __init__(
        self,
        p: Callable[[np.ndarray], ArrayLike],
        diameter: float | None = None,
        window: float | None = None,
    ) -> None:
        reach = _check_reach(diameter, window)
        grid = np.linspace(0, reach, TABLE_POINTS)
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(np.asarray(p(grid.copy()), float), grid.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the link failed on an array of distances ({error}). Give a function that maps "
                "a NumPy array to one of the same shape; numpy.vectorize makes one."
            ) from error
        self._fill(grid, values, diameter, window)

    @classmethod
    def from_table(cls, distances: ArrayLike, values: ArrayLike, window: bool = False) -> Self:
        """Interpolate a table that starts at distance 0 and ends at the diameter, or the window."""
        grid, means = np.asarray(distances, float), np.asarray(values, float)
        if grid.ndim != 1 or grid.shape != means.shape or len(grid) < 2:
            raise InputError(
                f"the link table has shapes {grid.shape} and {means.shape}. "
                "Give two or more distances and one value for each."
            )
        if grid[0] != 0 or not (np.diff(grid) > 0).all() or not np.isfinite(grid[-1]):
            raise InputError(
                "the link table's distances must start at 0 and rise. Sort it, drop repeated "
                "distances and add the row for distance 0."
            )
        link, reach = cls.__new__(cls), float(grid[-1])
        link._fill(grid, means, None if window else reach, reach if window else None)
        return link

    def _fill(
        self, grid: np.ndarray, values: np.ndarray, diameter: float | None, window: float | None
    ) -> None:
        values = _check_monotone(grid, values)
        end = int(np.argmax(values == values[-1])) + 1
        super().__init__(grid[:end], values[:end])
        self.diameter = None if diameter is None else float(diameter)
        self.window = None if window is None and end == len(grid) else float(grid[end - 1])

    def __repr__(self) -> str:
        reach = f"window={self.window:g}" if self.window else f"diameter={self.diameter:g}"
        return f"Link(from {self.values[0]:g} to {self.values[-1]:g}, {reach})"


def _check_reach(diameter: Any, window: Any) -> float:
    if diameter is None and window is None:
        raise InputError(
            "a link needs its reach. Give diameter= if it is informative at every distance, "
            "or window= if only up to some distance."
        )
    for name, reach in (("diameter", diameter), ("window", window)):
        if reach is not None and not (isinstance(reach, Real) and 0 < float(reach) < np.inf):
            raise InputError(f"the link's {name} is {reach!r}. Give a positive, finite number.")
    if diameter is not None and window is not None and window > diameter:
        raise InputError(f"the window {window} exceeds the diameter {diameter}. Give only one.")
    return float(diameter if window is None else window)


def _check_monotone(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the values with rounding noise flattened."""
    if not np.isfinite(values).all():
        at = grid[np.argmin(np.isfinite(values))]
        raise InputError(
            f"the link is not finite at distance {at:g}. Give one that is finite from 0 on, "
            "such as (1 + d) ** -a in place of d ** -a."
        )
    if np.ptp(values) == 0:
        raise InputError("the link is constant. Give one that rises or falls with distance.")
    sign = 1.0 if values[-1] > values[0] else -1.0
    rising = np.maximum.accumulate(sign * values)
    against = rising - sign * values > ROUNDING * np.ptp(values)
    if against.any():
        raise InputError(
            f"the link is not monotone: it runs against its trend at distance "
            f"{grid[np.argmax(against)]:g}. Give a link that only rises or only falls, "
            "or a window on which it does."
        )
    return sign * rising
