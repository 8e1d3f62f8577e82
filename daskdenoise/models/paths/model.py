"""Vertices as mixes of landmarks, between which the lengths of the shortest paths are known."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Absent, Tile
from daskdenoise.metric.chaining import LOCALITY
from daskdenoise.metric.hops import near_pairs
from daskdenoise.metric.mixing import main_cluster, mix_block, mix_pairs
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.models.mixture.model import Member
from daskdenoise.models.model import Cover, Geometry, Model, one_round
from daskdenoise.observation.model import Observation

PLACING_ROUNDS = 2


@stored("paths", curve="link", uncertainty="errors")
class Traced(Model):
    """`table` holds the paths between landmarks, `means` their means, `part` which are joined.

    No hop is much longer than `hop`. `strays` counts the edges that were not used.
    `far` says what stands for a far pair in the data.
    """

    weights: csr_array
    table: np.ndarray
    means: np.ndarray
    part: np.ndarray
    curve: Curve | None
    hop: float
    uncertainty: Uncertainty
    far: Absent
    strays: int

    family: ClassVar[str] = "paths"
    PER_VERTEX: ClassVar = ("weights",)
    follows_rounds: ClassVar[bool] = False

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return mix_block(self.weights[rows], self.means, self.weights[cols])

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return mix_pairs(self.weights, self.means, u, v)

    def lengths(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return mix_block(self.weights[rows], self.table, self.weights[cols])

    def describe(self) -> dict[str, Any]:
        return {"landmarks": len(self.table), "strays": self.strays}

    def guess(self, tile: Tile, observation: Observation) -> Self:
        """Mix the landmarks to match a vertex's pairs; one with no neighbour stays unplaced."""
        known = Member(self.weights, self.means, np.ones(self.n), np.zeros(self.n), LOCALITY)
        placed = known.guess(tile, observation)
        for _ in range(PLACING_ROUNDS):
            placed = one_round(known, tile, placed, observation)
        near = np.diff(near_pairs(tile, self.far).indptr) > 0
        weights = csr_array(placed.weights.multiply(near[:, None]))
        weights.eliminate_zeros()
        return replace(self, weights=weights)

    @property
    def placed(self) -> np.ndarray:
        return np.diff(self.weights.indptr) > 0

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.lengths, self.curve, self.hop, self.parts, self.uncertainty)

    def parts(self) -> np.ndarray:
        return self.part[main_cluster(self.weights)]

    def cover(self) -> Cover:
        return Cover(self.weights, self.means, self.weights.sum(0).astype(float))
