"""A rough map of the vertices, which tells in what direction a pair pins each of its ends."""

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.tiles import slices

LANDMARKS = 128
DIMENSIONS = 8  # The work for a pair grows with the square of this.
OFFSET_SHARE = 0.01  # The prior variance of an offset, over that of a position.
LEAST_AXIS_SHARE = 1e-4  # Even a flat map may be wrong about that.
ROWS_AT_ONCE = 4096


class Layout:
    """Classical scaling from some `landmarks`. `extent` is their root mean square distance.

    A vertex has a position, and an offset that adds to all its distances. `prior` holds the
    variances of those before anything is measured.
    """

    def __init__(self, answer: Answer) -> None:
        usable = answer.sound & ~answer.estimate.model.vertices.apart
        pool = np.flatnonzero(usable) if usable.sum() > 1 else np.arange(answer.n)
        self.landmarks = np.sort(stream(0, "layout").permutation(pool)[:LANDMARKS])
        squares = answer.estimate.distances(self.landmarks, self.landmarks) ** 2
        np.fill_diagonal(squares, 0)
        self.extent = float(np.sqrt(squares.mean())) or 1.0
        means = squares.mean(0)
        sizes, axes = np.linalg.eigh((means + means[:, None] - means.mean() - squares) / 2)
        sizes, axes = sizes[::-1][:DIMENSIONS], axes[:, ::-1][:, :DIMENSIONS]
        total = self.extent**2 / 2
        least = LEAST_AXIS_SHARE * total * len(means)
        axes = (axes - axes.mean(0)) * (sizes > least) / np.sqrt(np.maximum(sizes, least))
        self.prior = np.append(np.maximum(sizes, least) / len(means), OFFSET_SHARE * total)
        self.points = np.empty((answer.n, len(sizes)))
        for some in slices(answer.n, ROWS_AT_ONCE):
            rows = np.arange(answer.n)[some]
            squares = answer.estimate.distances(rows, self.landmarks) ** 2
            squares[rows[:, None] == self.landmarks] = 0
            self.points[some] = (means - squares) @ axes / 2

    def gradients(self, u: int, partners: np.ndarray) -> np.ndarray:
        """Return how its distance to each partner moves with the position and offset of `u`."""
        found = np.ones((len(partners), len(self.prior)))
        steps = self.points[u] - self.points[partners]
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps)) + 1e-9 * self.extent
        found[:, :-1] = steps / lengths[:, None]
        return found
