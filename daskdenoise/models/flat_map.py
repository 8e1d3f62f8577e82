"""A flat picture of given distances, by the coordinates family's own start and rounds."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.coordinates.model import Points
from daskdenoise.models.coordinates.shapes import classical_scaling
from daskdenoise.models.model import one_round
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.values import Values

# Rounds end when one lowers the stress, the sum of squared errors, by less than this share.
SETTLED = 1e-4
MOST_ROUNDS = 100
_EQUAL_WEIGHTS = Observation(
    1, -1, unexplained(Values(0, 1, (0, 1), 1, 0, False, 1, 1), False), "none"
)


class FlatMap:
    """The `points` of landmarks whose distances are `between`, with the widest axis first."""

    def __init__(self, between: np.ndarray, dimensions: int) -> None:
        self._unit = between.max() or 1.0
        lengths = between / self._unit
        start = classical_scaling(lengths, lengths, dimensions)
        found = _settled(Points(start), lengths).points if start.size else start
        self._model = Points(_principal_axes(found))
        self._spare = (0, 0), (0, dimensions - start.shape[1])
        self.points = self._unit * np.pad(self._model.points, self._spare)

    def place(self, lengths: np.ndarray) -> np.ndarray:
        """Return the points of other vertices, given a row of distances to the landmarks each."""
        lengths = lengths / self._unit
        placed = self._model.take(lengths.argmin(1))
        if placed.points.size:
            placed = _settled(placed, lengths, self._model)
        return self._unit * np.pad(placed.points, self._spare)


def _stress(moving: Points, fixed: Points, lengths: np.ndarray) -> float:
    return float(((cdist(moving.points, fixed.points) - lengths) ** 2).sum())


def _settled(moving: Points, lengths: np.ndarray, fixed: Points | None = None) -> Points:
    """Lower the stress against `fixed` points, or else among the moving ones."""
    sources = np.arange(lengths.shape[1])
    targets = sources if fixed is None else len(sources) + np.arange(len(lengths))
    tile = DenseTile(sources, targets, lengths.T.astype(np.float32))
    stress = _stress(moving, fixed or moving, lengths)
    pace = 1.0
    for _ in range(MOST_ROUNDS):
        aim = one_round(fixed or moving, tile, fixed and moving, _EQUAL_WEIGHTS).points
        moved = replace(moving, points=moving.points + pace * (aim - moving.points))
        gain = stress - _stress(moved, fixed or moved, lengths)
        if abs(gain) <= SETTLED * stress:
            break
        if gain > 0:
            moving, stress = moved, stress - gain
        else:  # Far from a flat space, a full step overshoots.
            pace /= 2
    return moving


def _principal_axes(points: np.ndarray) -> np.ndarray:
    """Turn the widest direction to the first axis, with signs that every machine agrees on."""
    centred = points - points.mean(0)
    turned = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return turned * np.where((turned**3).sum(0) < 0, -1, 1)
