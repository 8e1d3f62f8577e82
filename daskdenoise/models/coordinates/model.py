"""Vertices as points, and the Gauss-Newton round that moves each against all the others."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import DenseTile, Tile, self_pairs, slices, with_values
from daskdenoise.models.coordinates.shapes import bending, bent, lifted, lowered, signs
from daskdenoise.models.model import BOTH_MOVE, Cover, Geometry, Model, nearest_centres, one_round
from daskdenoise.observation.model import Observation

PAIRS_AT_ONCE, TABLE_STEPS, GUESSING_ROUNDS = 2**15, 512, 3
# A step is at most this share of the size of the space; where the link is flat it has no other.
LONGEST_MOVE = 0.5
# This share of a vertex's mean curvature is added in every direction.
DAMPING = 0.02


class Tangent(NamedTuple):
    """Some pairs' means, and their `slopes` by the length and `lifts` by a vertex's own term."""

    chords: np.ndarray
    means: np.ndarray
    slopes: np.ndarray | float
    lifts: np.ndarray | float


@stored("coordinates", curve="link")
class Points(Model):
    """The mean of a pair is the `curve` (None: identity) at the distance between its points.

    `radius` gives the shape of the space. `heights`, like the slow last mile of a network, add to
    all of a vertex's distances.
    """

    points: np.ndarray
    curve: Curve | None = None
    radius: float = 0.0
    heights: np.ndarray | None = None

    family: ClassVar[str] = "coordinates"
    PER_VERTEX: ClassVar[tuple[str, ...]] = ("points", "heights")

    @property
    def dimensions(self) -> int:
        return int(self.points.shape[1]) - (self.radius > 0)

    @property
    def shape(self) -> str:
        return "sphere" if self.radius > 0 else "hyperbolic" if self.radius else "euclidean"

    @property
    def geometry(self) -> Geometry:
        raised = self.heights is not None
        reach, dimensions = np.inf if raised else None, self.dimensions + raised
        return Geometry(self.lengths, self.curve, reach, dimensions=dimensions)

    def chords(self, rows: np.ndarray, cols: np.ndarray, outer: bool = True) -> np.ndarray:
        if len(rows) + len(cols) > self.n:
            first = second = lifted(self.points, self.radius)
        else:
            first, second = (lifted(self.points[ends], self.radius) for ends in (rows, cols))
            rows, cols = np.arange(len(rows)), np.arange(len(cols))
        squares = np.zeros((len(rows), len(cols)) if outer else len(rows))
        for x, y, sign in zip(first.T, second.T, signs(first.shape[1], self.radius), strict=True):
            gaps = x[rows[:, None] if outer else rows] - y[cols]
            gaps *= gaps
            (np.add if sign > 0 else np.subtract)(squares, gaps, out=squares)
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

    def lengths(self, rows: np.ndarray, cols: np.ndarray, outer: bool = True) -> np.ndarray:
        return self._lengths(self.chords(rows, cols, outer), rows, cols, outer)

    def _lengths(
        self, chords: np.ndarray, rows: np.ndarray, cols: np.ndarray, outer: bool
    ) -> np.ndarray:
        found = bent(chords, self.radius)
        if self.heights is None:
            return found
        return found + (
            (self.heights[rows, None] if outer else self.heights[rows]) + self.heights[cols]
        )

    def means(self, lengths: np.ndarray) -> np.ndarray:
        return lengths if self.curve is None else self.curve(lengths)

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.means(self.lengths(rows, cols))

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.means(self.lengths(u, v, outer=False))

    def describe(self) -> dict[str, Any]:
        raised = self.heights is not None
        return {"shape": self.shape, "dimensions": self.dimensions, "heights": raised}

    def cover(self) -> Cover:
        return (
            super().cover() if self.radius < 0 else nearest_centres(self, self.points.__getitem__)
        )

    def guess(self, tile: Tile, observation: Observation) -> Self:
        placed = super().guess(tile, observation)
        for _ in range(GUESSING_ROUNDS):
            placed = one_round(self, tile, placed, observation)
        return placed

    @property
    def own_terms(self) -> np.ndarray | None:
        """The one number, if any, that a round fits for each vertex beside its point."""
        return self.heights

    def tangent(self, rows: np.ndarray, cols: np.ndarray, outer: bool) -> Tangent:
        chords = self.chords(rows, cols, outer)
        means, slopes = linearised(self.curve, self._lengths(chords, rows, cols, outer))
        return Tangent(chords, means, slopes, slopes)

    def prior(self, targets: Self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Return how far the targets' unknowns lie from their prior mean, and its precision."""
        return 0.0, 0.0

    def gather(self, targets: Self, observation: Observation) -> "Pull":
        return Pull(self, targets, observation)

    def moved(self, evidence: Any, targets: Self, step: Any, observation: Observation) -> Self:
        moves, width = evidence * (1 if step is None else BOTH_MOVE), self.points.shape[1]
        points = targets.points + moves[:, :width]
        points = lifted(points, self.radius) if self.radius > 0 else points
        heights = None if targets.heights is None else np.maximum(targets.heights + moves[:, -1], 0)
        return replace(targets, points=points, heights=heights)


def slope_table(curve: Curve, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the link at the start of each of some even steps, and its slope there."""
    grid = np.linspace(0, longest, TABLE_STEPS + 1)
    means = curve(grid)
    return means[:-1], np.diff(means) / np.diff(grid)


def linearised(curve: Curve | None, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the means at some lengths, and the link's slopes."""
    if curve is None:
        return lengths, 1.0
    end = curve.distances[-1]
    means, slopes = slope_table(curve, end)
    place = np.minimum(lengths * (TABLE_STEPS / end), TABLE_STEPS)
    step = np.minimum(place.astype(np.intp), TABLE_STEPS - 1)
    slope = slopes[step]
    return means[step] + slope * ((place - step) * (end / TABLE_STEPS)), slope * (lengths < end)


class Pull:
    """One Gauss-Newton step for each target, from sums of its sources' coordinates and products."""

    def __init__(self, sources: Points, targets: Points, observation: Observation) -> None:
        self._model, self._targets, self._noise = sources, targets, observation.noise
        self._own = lifted(targets.points, targets.radius)
        count, width = self._own.shape
        self._upper = np.triu_indices(width + 1)
        self._descents, self._mixed = np.zeros((2, count, width + 1))
        self._squares, self._raised = np.zeros((count, len(self._upper[0]))), np.zeros((2, count))

    def add(self, tile: Tile) -> None:
        sources, count = self._model.take(tile.sources), len(tile.sources)
        both, radius = sources.join([self._targets]), sources.radius
        columns = np.column_stack([lifted(sources.points, radius), np.ones(count)])
        for rows, u, v, values, weights, as_matrix in _pieces(tile):
            chords, means, slopes, lifts = both.tangent(count + v, u, values.ndim == 2)
            curvature = weights / self._noise.pair_variance(means)
            descent = curvature * (values - means)
            per_chord = slopes * bending(chords, radius) / np.where(chords > 0, chords, np.inf)
            known = columns[rows]
            self._descents += as_matrix(descent * per_chord) @ known
            if both.own_terms is not None:
                self._raised += [as_matrix(x * lifts).sum(1) for x in (descent, curvature * lifts)]
                self._mixed += as_matrix(curvature * lifts * per_chord) @ known
            products = known[:, self._upper[0]] * known[:, self._upper[1]]
            self._squares += as_matrix(curvature * per_chord**2) @ products

    def finish(self) -> np.ndarray:
        own, targets = self._own, self._targets
        count, width = own.shape
        # A gap between two points is this matrix of the target's times (source, 1).
        gap = np.concatenate(
            [np.broadcast_to(-np.eye(width), (count, width, width)), own[..., None]], 2
        )
        signed = gap * signs(width, targets.radius)[:, None]
        gap = lowered(signed.swapaxes(1, 2), targets.points, targets.radius)
        squares = np.zeros((count, width + 1, width + 1))
        squares[:, *self._upper] = squares[:, *self._upper[::-1]] = self._squares
        curvature = gap.swapaxes(1, 2) @ squares @ gap
        gradient = (self._descents[:, None] @ gap)[:, 0]
        if targets.own_terms is not None:
            mixed = self._mixed[:, None] @ gap
            last = np.concatenate([mixed, self._raised[1, :, None, None]], 2)
            curvature = np.concatenate(
                [np.concatenate([curvature, mixed.swapaxes(1, 2)], 2), last], 1
            )
            gradient = np.column_stack([gradient, self._raised[0]])
        size = gradient.shape[1]
        damping = DAMPING * np.trace(curvature, axis1=1, axis2=2) / size + 1e-300
        strayed, precision = self._model.prior(targets)
        curvature = curvature + (damping[:, None, None] + precision) * np.eye(size)
        moves = np.linalg.solve(curvature, (gradient - precision * strayed)[..., None])[..., 0]
        longest = LONGEST_MOVE * np.linalg.norm(np.ptp(self._model.points, axis=0)) + 1e-300
        return moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / longest, 1)


def _pieces(tile: Tile) -> Iterator[tuple[Any, ...]]:
    """Yield some sources, the two ends, values, weights, and what makes a matrix of those."""
    if not isinstance(tile, DenseTile):
        rows: csr_array = tile.values
        pairs, weights = rows.tocoo(), 1.0 if tile.weights is None else tile.weights
        yield slice(None), pairs.col, pairs.row, rows.data, weights, lambda x: with_values(rows, x)
        return
    targets, own = np.arange(len(tile.targets)), np.full(len(tile.sources), -1)
    own[self_pairs(tile)[0]] = self_pairs(tile)[1]
    for some in slices(len(own), max(16, PAIRS_AT_ONCE // len(targets))):
        values = tile.values[some].T
        seen = np.isfinite(values) & (targets[:, None] != own[some])
        weights = seen if tile.weights is None else seen * tile.weights[some].T
        sources = np.arange(len(own))[some]
        yield some, sources, targets, np.where(seen, values, 0), weights, np.asarray
