"""Vertices as points with effects of their own, under any link."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.models.coordinates.model import Points, Tangent
from daskdenoise.models.model import BOTH_MOVE, Geometry
from daskdenoise.observation.model import Observation

# The report counts as dimensions the axes that hold this share of the points' variance.
MAIN_AXES = 0.95


@stored("positions", curve="link", kind_of_effects="effects")
class Positions(Points):
    """``mean = response(curve(d) + offsets[u] + offsets[v])``, where None is the identity.

    The space is flat, and ``d^2 = |points[u] - points[v]|^2 + spreads[u] + spreads[v]``. A spread
    is the variance of the vertex's position, plus the square of its step in a direction that no
    other vertex shares. With an exponential `response`, the offsets are logarithms of factors.
    """

    spreads: np.ndarray | None = None
    offsets: np.ndarray | None = None
    response: Curve | None = None
    kind_of_effects: str = "none"

    family: ClassVar[str] = "positions"
    PER_VERTEX: ClassVar = ("points", "spreads", "offsets")
    follows_rounds: ClassVar[bool] = False

    @property
    def effects(self) -> str:
        return self.kind_of_effects

    @property
    def geometry(self) -> Geometry:
        link = self.curve
        if link and self.response:
            link = Curve(link.distances, self.response(link.values))
        return Geometry(self.lengths, link, warped=self.spreads is not None)

    def chords(self, rows: np.ndarray, cols: np.ndarray, outer: bool = True) -> np.ndarray:
        chords = super().chords(rows, cols, outer)
        if self.spreads is None:
            return chords
        return np.sqrt(chords**2 + _sums(self.spreads, rows, cols, outer))

    def means(self, lengths: np.ndarray, offsets: np.ndarray | float = 0.0) -> np.ndarray:
        index = super().means(lengths) + offsets
        return index if self.response is None else self.response(index)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.means(self.lengths(rows, cols), _sums(self.offsets, rows, cols, True))

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.means(self.lengths(u, v, False), _sums(self.offsets, u, v, False))

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.means(self.lengths(u, v, False))

    def describe(self) -> dict[str, Any]:
        variances = np.sort(self.points.var(0))[::-1]
        held = np.cumsum(variances) < MAIN_AXES * variances.sum()
        main = self.dimensions if self.spreads is None else 1 + int(held.sum())
        return {"shape": self.shape, "dimensions": main}

    @property
    def own_terms(self) -> np.ndarray | None:
        return self.offsets

    def tangent(self, rows: np.ndarray, cols: np.ndarray, outer: bool) -> Tangent:
        chords, index, slopes, _ = super().tangent(rows, cols, outer)
        index = index + _sums(self.offsets, rows, cols, outer)
        if self.response is None:
            return Tangent(chords, index, slopes, 1.0)
        grid, means = self.response.distances, self.response.values
        gain = np.interp(index, grid, np.gradient(means, grid))
        return Tangent(chords, self.response(index), gain * slopes, gain)

    def prior(self, targets: Self) -> tuple[np.ndarray, np.ndarray]:
        """A vertex is drawn from a normal distribution with the variances of all the others."""
        own, known = (
            one.points if one.offsets is None else np.column_stack([one.points, one.offsets])
            for one in (targets, self)
        )
        variance = known.var(0)
        return own - known.mean(0), 1 / (variance + 1e-12 * variance.max() + 1e-300)

    def moved(self, evidence: Any, targets: Self, step: Any, observation: Observation) -> Self:
        moves = evidence * (1 if step is None else BOTH_MOVE)
        offsets = None if targets.offsets is None else targets.offsets + moves[:, -1]
        return replace(
            targets, points=targets.points + moves[:, : self.dimensions], offsets=offsets
        )


def _sums(terms: np.ndarray | None, rows: np.ndarray, cols: np.ndarray, outer: bool) -> Any:
    return 0.0 if terms is None else (terms[rows, None] if outer else terms[rows]) + terms[cols]
