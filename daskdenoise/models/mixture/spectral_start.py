"""From the extracted clusters to coordinates for every vertex of the working sample."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.graph.tiles import DenseTile, Tile, with_values
from daskdenoise.models.subspace import ritz_pairs
from daskdenoise.observation.values import Values

DIRECTIONS, ROWS_AT_ONCE = 40, 64
# Thin and small graphs have weaker leading directions, and their products are cheap.
DENSE_ROUNDS, THIN_ROUNDS, SMALL = 3, 12, 1500
# The edge of the noise's spectrum is at 4, in squares; directions just under it still help.
NOISE_EDGE, CLEAR_OF_NOISE = 3.6, 1.25
# Directions in which like vertices are close suffice if they hold this share of the signal.
ATTRACTING_SHARE = 0.25
# Directions kept even if no stronger than noise, so that there is something to group by.
ALWAYS_KEPT = 2


class Centred:
    """The sample as an operator: fenced, centred, and balanced by degree.

    A missing pair takes the value `blank`: the mean if pairs are missing at random,
    a far value if far pairs were not reported.
    """

    def __init__(self, tile: Tile, values: Values, blank: float, balance: bool):
        n = len(tile.targets)
        self.matrix: Any
        if isinstance(tile, DenseTile):
            self.matrix = _centre(tile.to_array(), values, blank)
            missing = np.isnan(self.matrix)
            np.copyto(self.matrix, 0, where=missing)
            counts = n - np.count_nonzero(missing, axis=1)
        else:
            rows, zeros = tile.values, tile.absent == "zero"
            blank = 0.0 if zeros else blank
            stored = _centre(rows.data.copy(), values, blank)
            self.matrix = with_values(rows, stored)
            counts = np.full(n, n - 1) if zeros else np.diff(rows.indptr)
        if not balance and blank == values.mean and counts.mean() < 0.9 * n:
            # With gaps, row means are no single direction to project out, so subtract them first.
            means = (self.matrix.sum(1) / (counts + 2)).astype(np.float32)
            if isinstance(tile, DenseTile):
                self.matrix -= means
                self.matrix -= means[:, None]
                np.copyto(self.matrix, 0, where=missing)
            else:
                self.matrix.data -= means[rows.indices] + np.repeat(means, counts)
        self.scale = np.ones(n)
        if balance:
            degree = np.maximum(
                values.spread * self.matrix.sum(1).astype(float) + blank * counts, 0
            )
            self.scale = (degree + values.typical) / (counts * values.mean + values.typical)
        self.spread = 1 / np.sqrt(self.scale * counts + 0.1 * counts.mean() + 1e-9)
        # Projecting this direction out removes the row means, and so most of any vertex effect.
        self.trivial = 1 / self.spread / np.linalg.norm(1 / self.spread)
        self.rounds = DENSE_ROUNDS if isinstance(tile, DenseTile) and n > SMALL else THIN_ROUNDS

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        inner = (self._project(vectors) * self.spread[:, None]).astype(np.float32)
        return self._project((self.matrix @ inner) * self.spread[:, None])

    def _project(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - np.outer(self.trivial, self.trivial @ vectors)

    def energy(self) -> float:
        """Return the sum of the squared entries."""
        weights, rows = (self.spread**2).astype(np.float32), np.zeros(len(self.spread))
        step = ROWS_AT_ONCE if isinstance(self.matrix, np.ndarray) else len(rows)
        for start in range(0, len(rows), step):
            part = self.matrix[start : start + step]
            rows[start : start + step] = (part * part) @ weights
        top = self.trivial * self.spread
        along = (self.matrix @ top.astype(np.float32)) * self.spread
        return float(rows @ self.spread**2 - 2 * along @ along + (along @ self.trivial) ** 2)


def _centre(stored: np.ndarray, values: Values, blank: float) -> np.ndarray:
    """Work in place, and return values in units of their spread, which keeps float32 in range."""
    np.clip(stored, *values.fence, out=stored)
    stored -= np.float32(blank)
    stored *= np.float32(1 / values.spread)
    return stored


def start_coordinates(
    graph: Centred, sets: csr_array, sign: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return coordinates that begin as each vertex's link averages to the extracted clusters.

    Averaging again over what the last round found is subspace iteration: it sharpens those
    averages, and brings out what the clusters merged. Directions count by their excess over noise.
    The number that stand clear of it is returned too.
    """
    n = sets.shape[0]
    width = min(DIRECTIONS, n - 1)
    seeds = sets @ rng.standard_normal((sets.shape[1], width))
    # A little of every vertex, for where there are fewer clusters than directions.
    basis = seeds + 0.1 * (seeds.std() + 1e-9) * rng.standard_normal((n, width))
    values, _, image = ritz_pairs(graph.__matmul__, basis, graph.rounds)
    squares, energy, edge = values**2, graph.energy(), np.inf
    for _ in range(3):
        edge = NOISE_EDGE * max(energy - squares[squares > edge].sum(), 0) / n
    excess = np.maximum(squares - edge, 0)
    rank = int((squares > CLEAR_OF_NOISE * edge).sum())
    # Where only pairs across two groups are measured, each direction of the geometry has a twin
    # of the other sign, which would part the groups.
    attracting = sign * values > 0
    if excess[attracting].sum() > ATTRACTING_SHARE * excess.sum():
        excess, squares = excess * attracting, squares * attracting
    strongest = np.argsort(squares)[-ALWAYS_KEPT:]
    excess[strongest] = np.maximum(excess[strongest], 0.05 * squares[strongest])
    kept = excess > 1e-12 * squares.max()
    if not kept.any():
        return np.zeros((n, 1)), 0
    directions = image[:, kept] / np.abs(values[kept])
    return directions * excess[kept] ** 0.25 * graph.spread[:, None], rank
