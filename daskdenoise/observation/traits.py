"""What sets single vertices apart: their noise, values that are junk, or a place far from all."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import DenseTile, Tile, ends, with_values
from daskdenoise.observation.vertex_noise import LEVELS, VertexPrior

# The standing of a pair.
JUNK, USUAL, KEPT = -1, 0, 1
# Calibrations leave out the vertices that are noisier than this.
MOST_NOISE_OF_TYPICAL = 2.0
_COLUMNS = ("noisiness", "doubted", "remoteness")


@stored("traits")
class Traits:
    """A pair's variance is the typical one times the mean `noisiness` of its two vertices.

    The values of a `doubted` vertex have nothing to do with distance. A vertex far from all others
    is fitted as if all its distances were shorter by its `remoteness`. New vertices are judged
    under the `prior`.
    """

    noisiness: np.ndarray
    doubted: np.ndarray
    remoteness: np.ndarray
    prior: VertexPrior | None = None

    @classmethod
    def alike(cls, n: int, prior: VertexPrior | None = None) -> Self:
        return cls(np.ones(n, np.float32), np.zeros(n, bool), np.zeros(n), prior)

    def doubting(self, vertices: list[int]) -> Self:
        noisiness, doubted = self.noisiness.copy(), self.doubted.copy()
        noisiness[vertices], doubted[vertices] = LEVELS[-1], True
        return replace(self, noisiness=noisiness, doubted=doubted)

    @cached_property
    def differ(self) -> bool:
        return bool((self.noisiness != 1).any() or self.has_remote)

    @cached_property
    def has_remote(self) -> bool:
        return bool(self.remoteness.any())

    @cached_property
    def apart(self) -> np.ndarray:
        """Mark the vertices that say nothing of the shape of the space."""
        return self.doubted | (self.remoteness > 0)

    @property
    def typical(self) -> np.ndarray:
        return (self.noisiness <= MOST_NOISE_OF_TYPICAL) & ~self.apart

    def take(self, vertices: np.ndarray) -> Self:
        return replace(self, **{name: getattr(self, name)[vertices] for name in _COLUMNS})

    def join(self, others: list[Self]) -> Self:
        parts = {name: [getattr(one, name) for one in (self, *others)] for name in _COLUMNS}
        columns: dict[str, Any] = {name: np.concatenate(own) for name, own in parts.items()}
        return replace(self, **columns)

    # In these three, the vertices broadcast.

    def factors(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (self.noisiness[u] + self.noisiness[v]) / 2

    def offsets(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.remoteness[u] + self.remoteness[v]

    def standing(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """No fit reaches a remote vertex well enough to correct its measurements."""
        return np.select([self.doubted[u] | self.doubted[v], self.offsets(u, v) > 0], [JUNK, KEPT])

    def sound(self, pairs: Pairs) -> Pairs:
        return pairs.take(~self.doubted[pairs.u] & ~self.doubted[pairs.v])

    def sound_tile(self, tile: Tile) -> Tile:
        if not self.doubted.any():
            return tile
        u, v = ends(tile)
        return tile.only(~self.doubted[u] & ~self.doubted[v])

    def weighted(self, pairs: Pairs) -> Pairs:
        if not self.differ:
            return pairs
        return replace(pairs, weights=_divided(pairs.weights, self.factors(pairs.u, pairs.v)))

    def to_fit(self, tile: Tile) -> Tile:
        """Return the tile as the families see it: weighted, and with no vertex remote."""
        if not self.differ:
            return tile
        (u, v), values = (
            ends(tile),
            tile.values if isinstance(tile, DenseTile) else tile.values.data,
        )
        if self.has_remote:
            offsets = self.offsets(u, v)
            values = np.where(offsets > 0, np.maximum(values - offsets, 0), values).astype("f4")
        stored = values if isinstance(tile, DenseTile) else with_values(tile.values, values)
        return replace(tile, values=stored, weights=_divided(tile.weights, self.factors(u, v)))


def _divided(weights: np.ndarray | None, factors: np.ndarray) -> np.ndarray:
    return ((1 if weights is None else weights) / factors).astype(np.float32, copy=False)
