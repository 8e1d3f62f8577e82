"""A Euclidean refit: coordinates whose distances, through the link, best fit the measurements."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.estimate import Curve
from daskdenoise.kernels.jit import kernel
from daskdenoise.kernels.tiles import SparseTile, Tile, slices

TABLE_STEPS = 512
BLOCK = 512
# Both ends of a pair move at once, so a whole Newton step would overshoot.
DAMPING = 0.75
# A step is at most this share of the longest distance tabulated.
LONGEST_MOVE = 0.25
# Each vertex's curvature takes its shape from this many other vertices.
WITNESSES = 96
MOVED_AT_ONCE = 1024


class _Table(NamedTuple):
    """Per step of distance: the link's intercept and slope, slope over variance, outlier bound."""

    per_distance: np.float32
    columns: np.ndarray


class Pull:
    """One Gauss-Newton step for the targets' coordinates, against all the sources'."""

    def __init__(
        self, sources: np.ndarray, targets: np.ndarray, curve: Curve | None, rule: Rule
    ) -> None:
        self._longest = longest = 2 * float(np.linalg.norm(np.ptp(sources, axis=0))) + 1e-30
        self._table, self._gain = _tabulate(curve, rule, longest), np.float32(rule.gain)
        self._targets, self._witnesses = targets, sources[:: max(1, len(sources) // WITNESSES)]
        self._fixed = sources.astype(np.float32)
        self._moving = np.ascontiguousarray(targets.T, np.float32)
        self._sums = np.zeros((targets.shape[1] + 1, len(targets)))

    def add(self, tile: Tile) -> None:
        if isinstance(tile, SparseTile):
            _add_sparse(tile, self._gain, self._table, self._fixed, self._moving, self._sums)
            return
        fixed = self._fixed[tile.sources]
        _dense_pulls(*tile.for_kernel(), self._gain, *self._table, fixed, self._moving, self._sums)

    def finish(self) -> np.ndarray:
        steps = [
            _newton_step(self._targets[rows], self._witnesses, self._table, self._sums[:, rows])
            for rows in slices(len(self._targets), MOVED_AT_ONCE)
        ]
        moves = DAMPING * np.vstack(steps)
        # Where the link is flat, a step has no natural size, and would throw a vertex far out.
        excess = np.linalg.norm(moves, axis=1, keepdims=True) / (LONGEST_MOVE * self._longest)
        return self._targets + moves / np.maximum(excess, 1)


def move_points(
    tile: Tile, sources: np.ndarray, targets: np.ndarray, curve: Curve | None, rule: Rule
) -> np.ndarray:
    pull = Pull(sources, targets, curve, rule)
    pull.add(tile)
    return pull.finish()


def _tabulate(curve: Curve | None, rule: Rule, longest: float) -> _Table:
    grid = np.linspace(0, longest, TABLE_STEPS + 1)
    means = grid if curve is None else curve(grid)
    slopes, middle = np.diff(means) / np.diff(grid), (means[1:] + means[:-1]) / 2
    bound = rule.noise.bound(middle) if rule.noise.robust else np.full(TABLE_STEPS, np.inf)
    # Any factor cancels in the step; this one keeps float32 in range at any scale.
    worth = slopes * (rule.noise.floor / rule.noise.variance(middle))
    columns = np.stack([means[:-1] - slopes * grid[:-1], slopes, worth, bound], axis=1)
    return _Table(np.float32(TABLE_STEPS / longest), columns.astype(np.float32))


def _look_up(table: _Table, lengths: np.ndarray) -> np.ndarray:
    steps = np.minimum(lengths * table.per_distance, TABLE_STEPS - 1).astype(int)
    return np.moveaxis(table.columns[steps], -1, 0)


def _newton_step(
    points: np.ndarray, witnesses: np.ndarray, table: _Table, sums: np.ndarray
) -> np.ndarray:
    gaps = points[:, None] - witnesses
    lengths = np.sqrt(np.einsum("vwd,vwd->vw", gaps, gaps))
    _, slope, worth, _ = _look_up(table, lengths)
    gaps *= (np.sqrt(slope * worth) / (lengths + 1e-100))[..., None]
    shape = gaps.transpose(0, 2, 1) @ gaps
    shape /= np.trace(shape, axis1=1, axis2=2)[:, None, None] + 1e-300
    shape = 0.8 * shape + 0.2 * np.eye(points.shape[1]) / points.shape[1]
    return np.linalg.solve(shape, (sums[:-1] / (sums[-1] + 1e-300)).T[..., None])[..., 0]


def _add_sparse(
    tile: SparseTile,
    gain: np.float32,
    table: _Table,
    sources: np.ndarray,
    targets: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows = tile.values
    own, other = (
        np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)),
        tile.sources[rows.indices],
    )
    lengths = np.sqrt(
        sum((x[own] - y[other]) ** 2 for x, y in zip(targets, sources.T, strict=True))
    )
    intercept, slope, worth, bound = _look_up(table, lengths)
    gap = gain * rows.data - intercept - slope * lengths
    worth = worth * ((np.abs(gap) <= bound) & (lengths > 0))
    pulls = (worth * gap / np.where(lengths > 0, lengths, 1)).astype(float)
    pull = csr_array((pulls, other, rows.indptr), shape=(rows.shape[0], len(sources)))
    sums[:-1] += targets * pull.sum(1) - (pull @ sources).T
    sums[-1] += np.bincount(own, worth * slope, rows.shape[0])


@kernel
def _dense_pulls(
    values: np.ndarray,
    own: np.ndarray,
    gain: np.float32,
    per_distance: np.float32,
    table: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    sums: np.ndarray,
) -> None:
    zero, last = np.float32(0), np.float32(TABLE_STEPS - 1)
    lengths, pulls = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for first in range(0, values.shape[1], BLOCK):
        stop = min(first + BLOCK, values.shape[1])
        curvature = sums[-1, first:stop]
        for row in range(len(sources)):
            seen = values[row, first:stop]
            lengths[:] = 0
            for axis in range(len(targets)):
                along, origin = targets[axis, first:stop], sources[row, axis]
                for j in range(len(seen)):
                    lengths[j] += (along[j] - origin) * (along[j] - origin)
            for j in range(len(seen)):
                lengths[j] = np.sqrt(lengths[j])
            if first <= own[row] < stop:
                lengths[own[row] - first] = 0
            for j in range(len(seen)):
                place = lengths[j] * per_distance
                step = np.uint32(place if place < last else last)  # Inside the table, even for NaN.
                gap = gain * seen[j] - table[step, 0] - table[step, 1] * lengths[j]
                used = (abs(gap) <= table[step, 3]) & (lengths[j] > zero)
                pulls[j] = table[step, 2] * gap / lengths[j] if used else zero
                curvature[j] += table[step, 2] * table[step, 1] * np.float32(used)
            for axis in range(len(targets)):
                along, origin = targets[axis, first:stop], sources[row, axis]
                total = sums[axis, first:stop]
                for j in range(len(seen)):
                    total[j] += pulls[j] * (along[j] - origin)


def classical_scaling(between: np.ndarray, to_landmarks: np.ndarray, dimensions: int) -> np.ndarray:
    """Return coordinates, strongest axis first, from distances among and to landmarks."""
    squares = between**2
    means = squares.mean(0)
    values, vectors = np.linalg.eigh(-(squares - means - means[:, None] + means.mean()) / 2)
    kept = np.flatnonzero(values > 1e-6 * max(values[-1], 0) + 1e-300)[::-1][:dimensions]
    return (means - to_landmarks**2) @ (vectors[:, kept] / np.sqrt(values[kept])) / 2
