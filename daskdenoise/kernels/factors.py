"""A low-rank model of the means, and the regression that fits each vertex's factors.

Mixes of a few clusters cannot reach the corners of a space of many dimensions. Factors can.
"""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.jit import reordering_kernel
from daskdenoise.kernels.tiles import DenseTile, Tile, self_pairs, slices
from daskdenoise.model.records import record

# Bounds the temporaries of a tile, and of the solver.
PAIRS_AT_ONCE, SOLVED_AT_ONCE = 2**17, 256
# This share of a complete vertex's curvature is added to each, to outweigh rounding.
ROUNDING = 1e-5


@record
class Factors:
    """The mean of pair (u, v) is ``level + sum(points[u] * axes * points[v])``.

    Each of the `axes` is plus or minus one unit, in which the fit is made. A vertex is drawn
    toward the `centre` with the strength `ridge`. The model has this `share` in the answer.
    """

    points: np.ndarray
    axes: np.ndarray
    centre: np.ndarray
    ridge: np.ndarray
    level: float
    share: float = 1.0

    def block(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.level + (self.points[rows] * self.axes) @ self.points[cols].T

    def pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.level + _products(self.points, self.points * self.axes, u, v)


def residuals(
    tile: Tile, factors: Factors, targets: np.ndarray, rule: Rule
) -> tuple[np.ndarray | csr_array, np.ndarray | csr_array]:
    """Return the residuals in units, targets x sources, and which pairs count; the others are 0.

    `targets` are the points of the tile's targets. An absent pair must be missing, not zero.
    """
    unit, profiles = rule.noise.values.spread, targets * factors.axes

    def judged(values: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = values * np.float32(rule.gain) - means
        kept = np.abs(gaps) <= rule.noise.bound(means) if rule.noise.robust else ~np.isnan(gaps)
        return np.where(kept, gaps / np.float32(unit), np.float32(0)), kept

    if not isinstance(tile, DenseTile):
        pairs = tile.values.tocoo()
        means = _products(profiles, factors.points, pairs.row, tile.sources[pairs.col])
        gaps, kept = judged(pairs.data, factors.level + means)
        at = pairs.row[kept], pairs.col[kept]
        return csr_array((gaps[kept], at), pairs.shape), csr_array((kept[kept], at), pairs.shape)
    gaps, kept = np.empty(tile.values.shape, np.float32), np.empty(tile.values.shape, bool)
    sources, profiles = factors.points[tile.sources].astype("f4"), profiles.astype("f4")
    for rows in slices(len(sources), PAIRS_AT_ONCE // max(1, len(targets)) + 1):
        means = np.float32(factors.level) + sources[rows] @ profiles.T
        gaps[rows], kept[rows] = judged(tile.values[rows], means)
    gaps[self_pairs(tile)] = kept[self_pairs(tile)] = 0
    return gaps.T, kept.T


class Regression:
    """The targets' best factors while the sources keep theirs. Only sources `among` count."""

    def __init__(
        self, factors: Factors, targets: np.ndarray, rule: Rule, among: np.ndarray | None = None
    ) -> None:
        self._factors, self._targets, self._rule, self._among = factors, targets, rule, among
        rank = len(factors.axes)
        self._gradient = np.zeros(targets.shape)
        # A target's curvature is the sum of a part that all share, and its own.
        self._shared = np.zeros((rank, rank))
        self._own = np.zeros((len(targets), rank, rank), np.float32)

    def add(self, tile: Tile) -> None:
        tile = tile.take(self._among)
        gaps, kept = residuals(tile, self._factors, self._targets, self._rule)
        rows = (self._factors.points[tile.sources] * np.sign(self._factors.axes)).astype("f4")
        self._gradient += gaps @ rows
        sign = 1
        if isinstance(kept, np.ndarray) and 2 * np.count_nonzero(kept) > kept.size:
            self._shared += rows.T.astype(float) @ rows
            kept, sign = ~kept, -1
        listed = csr_array(kept)
        pattern = listed.indptr.astype(np.int64), listed.indices.astype(np.int32, copy=False)
        _add_squares(*pattern, rows, np.float32(sign), self._own)

    def finish(self) -> np.ndarray:
        ridge, moved = self._factors.ridge, self._targets.astype(float)
        gradient = self._gradient - ridge * (moved - self._factors.centre)
        shared = self._shared + np.diag(ridge + ROUNDING * np.diag(self._shared))
        for rows in slices(len(moved), SOLVED_AT_ONCE):
            steps = np.linalg.solve(shared + self._own[rows], gradient[rows, :, None])
            moved[rows] += steps[..., 0]
        return moved


def regress(tile: Tile, factors: Factors, targets: np.ndarray, rule: Rule) -> np.ndarray:
    regression = Regression(factors, targets, rule)
    regression.add(tile)
    return regression.finish()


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
            sums[v] += sign * (own.T @ own)
