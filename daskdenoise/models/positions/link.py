"""The link as a table with a few free parameters. Distances are in units of the points' spread."""

import numpy as np

from daskdenoise.config.link import Curve

# The table is finer at short distances, where a link is steepest.
CELLS = 96
LONGEST = 6.0
GRID = LONGEST * np.linspace(0, 1, CELLS + 1) ** 2
KNOTS = 12
# Knots are evenly spaced in ``log(d + FINEST)``, in which a power law has a linear log slope.
FINEST = 0.03
# Prior precisions of the first and second differences of the log slopes.
STEADY = 6.0
SMOOTH = 12.0
# A cliff would split yes from no without error. So where there are zeros or bounds, a log slope
# that exceeds the first guess by more than `STEEP` is drawn back, with the precision `CLIFF`.
STEEP = 2.0
CLIFF = 20.0


class FreeLink:
    """``f(d) = level - integral of exp(s)`` from a middle distance to d, with s piecewise linear.

    The parameters are the level and s at each knot. So the link always falls.
    """

    def __init__(self, level: float, slope: float, has_zeros: bool) -> None:
        self.start = np.append(level, np.full(KNOTS, np.log(slope)))
        knots = np.linspace(np.log(FINEST), np.log(LONGEST + FINEST), KNOTS)
        middles, unit = np.log((GRID[1:] + GRID[:-1]) / 2 + FINEST), np.eye(KNOTS)
        self._basis = np.column_stack([np.interp(middles, knots, hat) for hat in unit])
        first, second = (np.diff(np.eye(KNOTS + 1)[1:], order, axis=0) for order in (1, 2))
        self._precision = STEADY * first.T @ first + SMOOTH * second.T @ second
        # The parameters that are logarithms, and so must take small steps.
        self.logarithmic = np.arange(KNOTS + 1) > 0
        self._cliff = CLIFF * has_zeros * self.logarithmic
        self.curvature = self._precision + np.diag(self._cliff)

    def penalty(self, parameters: np.ndarray) -> np.ndarray:
        """Return the gradient of minus the log prior, whose Hessian is at most the `curvature`."""
        steep = np.maximum(parameters - self.start - STEEP, 0)
        return np.asarray(self._precision @ parameters + self._cliff * steep)

    def table(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the link on the grid, and its derivatives by the parameters."""
        falls = np.exp(self._basis @ parameters[1:]) * np.diff(GRID)
        derivatives = np.ones((CELLS + 1, KNOTS + 1))
        derivatives[0, 1:] = 0
        np.cumsum(-falls[:, None] * self._basis, axis=0, out=derivatives[1:, 1:])
        derivatives[:, 1:] -= derivatives[CELLS // 2, 1:].copy()
        return parameters[0] + derivatives[:, 1:].sum(1), derivatives

    def unit(self, parameters: np.ndarray) -> float:
        """Return the length, in the answer's units, that is 1 on the grid."""
        return 1.0


class KnownLink:
    """``f(d) = curve(exp(t) d)``, where None is the identity. The one parameter t is the scale."""

    curvature = np.zeros((1, 1))
    logarithmic = np.ones(1, bool)

    def __init__(self, curve: Curve | None, unit: float) -> None:
        self.curve, self.start = curve, np.log([unit])

    def penalty(self, parameters: np.ndarray) -> np.ndarray:
        return np.zeros(1)

    def table(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lengths = self.unit(parameters) * GRID
        table = lengths if self.curve is None else self.curve(lengths)
        return table, (np.gradient(table, GRID) * GRID)[:, None]

    def unit(self, parameters: np.ndarray) -> float:
        return float(np.exp(parameters[0]))
