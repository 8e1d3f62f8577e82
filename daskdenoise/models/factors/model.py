"""A low-rank model of the means, and the regression that fits each vertex's factors.

Mixes of a few clusters cannot reach the corners of a space of many dimensions. Factors can.
"""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.jit import reordering_kernel
from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import DenseTile, Tile, self_pairs, slices, with_values
from daskdenoise.models.model import BOTH_MOVE, Model, one_round
from daskdenoise.observation.model import Observation

# Bounds the temporaries of a tile, and of the solver.
PAIRS_AT_ONCE, SOLVED_AT_ONCE = 2**17, 256
# This share of a complete vertex's curvature is added to each, to outweigh rounding.
ROUNDING = 1e-5


@stored("factors")
class Factors(Model):
    """The mean of pair (u, v) is ``level + sum(points[u] * axes * points[v])``.

    Each of the `axes` is plus or minus one unit, in which the fit is made. A vertex is drawn
    toward the `centre` with the strength `ridge`.
    """

    points: np.ndarray
    axes: np.ndarray
    centre: np.ndarray
    ridge: np.ndarray
    level: float

    family: ClassVar[str] = "factors"
    PER_VERTEX: ClassVar = ("points",)

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.level + (self.points[rows] * self.axes) @ self.points[cols].T

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.level + _products(self.points, self.points * self.axes, u, v)

    def describe(self) -> dict[str, Any]:
        return {"rank": len(self.axes)}

    def guess(self, tile: Tile, observation: Observation) -> Self:
        start = replace(self, points=np.tile(self.centre, (len(tile.targets), 1)))
        return one_round(self, tile, start, observation)

    def gather(self, targets: Self, observation: Observation) -> "Regression":
        return Regression(self, targets.points, observation.noise.values.spread)

    def moved(self, evidence: Any, targets: Self, step: Any, observation: Observation) -> Self:
        return replace(
            targets, points=targets.points + (1 if step is None else BOTH_MOVE) * evidence
        )


def residuals(tile: Tile, factors: Factors, targets: np.ndarray, unit: float) -> tuple[Any, Any]:
    """Return the weighted residuals in units, targets x sources, and the weights.

    `targets` are the points of the tile's targets. An absent pair must be missing, not zero.
    """
    profiles = targets * factors.axes
    if not isinstance(tile, DenseTile):
        pairs = tile.values.tocoo()
        means = _products(profiles, factors.points, pairs.row, tile.sources[pairs.col])
        weight = np.ones(pairs.nnz, np.float32) if tile.weights is None else tile.weights
        gaps = (weight * (pairs.data - factors.level - means) / unit).astype(np.float32)
        return with_values(tile.values, gaps), with_values(tile.values, weight)
    gaps, weight = np.empty((2, *tile.values.shape), np.float32)
    sources, profiles = factors.points[tile.sources].astype("f4"), profiles.astype("f4")
    for rows in slices(len(sources), PAIRS_AT_ONCE // max(1, len(targets)) + 1):
        left = tile.values[rows] - np.float32(factors.level) - sources[rows] @ profiles.T
        weight[rows] = np.isfinite(left) * (1 if tile.weights is None else tile.weights[rows])
        gaps[rows] = np.where(weight[rows] > 0, left, 0) * weight[rows] / np.float32(unit)
    gaps[self_pairs(tile)] = weight[self_pairs(tile)] = 0
    return gaps.T, weight.T


class Regression:
    """The step to the targets' best factors, while the sources keep theirs.

    The curvature takes all of a target's pairs to have their mean weight, which makes the step
    exact only where weights are equal.
    """

    def __init__(self, factors: Factors, targets: np.ndarray, unit: float) -> None:
        self._factors, self._targets, self._unit = factors, targets, unit
        rank = len(factors.axes)
        self._gradient, self._totals = np.zeros(targets.shape), np.zeros((2, len(targets)))
        # A target's curvature is the sum of a part that all share, and its own.
        self._shared = np.zeros((rank, rank))
        self._own = np.zeros((len(targets), rank, rank), np.float32)

    def add(self, tile: Tile) -> None:
        gaps, weight = residuals(tile, self._factors, self._targets, self._unit)
        rows = (self._factors.points[tile.sources] * np.sign(self._factors.axes)).astype("f4")
        kept, sign = weight > 0, 1
        self._gradient += gaps @ rows
        self._totals += [weight.sum(1), kept.sum(1)]
        if isinstance(kept, np.ndarray) and 2 * np.count_nonzero(kept) > kept.size:
            self._shared += rows.T.astype(float) @ rows
            kept, sign = ~kept, -1
        listed = csr_array(kept)
        pattern = listed.indptr.astype(np.int64), listed.indices.astype(np.int32, copy=False)
        _add_squares(*pattern, rows, np.float32(sign), self._own)

    def finish(self) -> np.ndarray:
        ridge, steps = self._factors.ridge, np.empty(self._targets.shape)
        gradient = self._gradient - ridge * (self._targets - self._factors.centre)
        shared = self._shared + np.diag(ROUNDING * np.diag(self._shared))
        usual = (self._totals[0] / np.maximum(self._totals[1], 1))[:, None, None]
        for rows in slices(len(steps), SOLVED_AT_ONCE):
            curvature = usual[rows] * (shared + self._own[rows]) + np.diag(ridge)
            steps[rows] = np.linalg.solve(curvature, gradient[rows, :, None])[..., 0]
        return steps


def _products(left: np.ndarray, right: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    products = np.empty(len(u))
    for at in slices(len(u), PAIRS_AT_ONCE // max(1, left.shape[1])):
        products[at] = np.einsum("pr,pr->p", left[u[at]], right[v[at]])
    return products


@reordering_kernel
def _add_squares(
    indptr: np.ndarray, sources: np.ndarray, rows: np.ndarray, sign: np.float32, sums: np.ndarray
) -> None:
    """Add to each target's matrix the outer product of each of its sources' rows with itself."""
    for v in range(len(sums)):
        if indptr[v] < indptr[v + 1]:
            own = rows[sources[indptr[v] : indptr[v + 1]]]
            square = own.T @ own
            for a in range(len(square)):
                for b in range(len(square)):
                    sums[v, a, b] += sign * square[a, b]
