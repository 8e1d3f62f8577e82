"""Vertices that hang, each by a twig, from the forks of a tree."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Tile, weighted_rows
from daskdenoise.metric.trees import Tree
from daskdenoise.models.model import Geometry, Model
from daskdenoise.observation.model import Observation

# A distance stays under this share of the limit that saturation sets, so that its path is finite.
FULLEST = 0.95


def saturated(paths: np.ndarray, saturation: float) -> np.ndarray:
    """Return the distances at the ends of paths. They never reach one over the `saturation`."""
    return -np.expm1(-saturation * paths) / saturation if saturation else paths


def unsaturated(distances: np.ndarray, saturation: float) -> np.ndarray:
    """Undo `saturated`."""
    if not saturation:
        return distances
    return -np.log1p(-np.minimum(saturation * distances, FULLEST)) / saturation


@stored("tree", tree="branches")
class Leaves(Model):
    """The path of two vertices is that between their `forks` in the `tree`, and both `twigs`.

    With `saturation`, distances fall short of long paths, as when a site mutates twice.
    """

    forks: np.ndarray
    twigs: np.ndarray
    tree: Tree
    saturation: float = 0.0

    family: ClassVar[str] = "tree"
    PER_VERTEX: ClassVar = ("forks", "twigs")

    @classmethod
    def of(cls, tree: Tree, saturation: float = 0.0) -> Self:
        count = tree.leaves
        return cls(tree.parent[:count] - count, tree.length[:count], tree, saturation)

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.closeness, reach=np.inf)

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        between = self.tree.forks[np.ix_(self.forks[rows], self.forks[cols])]
        return saturated(between + (self.twigs[rows, None] + self.twigs[cols]), self.saturation)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        paths = self.tree.forks[self.forks[u], self.forks[v]] + self.twigs[u] + self.twigs[v]
        return saturated(paths, self.saturation)

    def describe(self) -> dict[str, Any]:
        limit = {"limit": 1 / self.saturation} if self.saturation else {}
        return {"branches": int(np.count_nonzero(self.tree.length))} | limit

    def guess(self, tile: Tile, observation: Observation) -> Self:
        """Try every fork, each with its best twig."""
        level = observation.noise.values.mean
        weights, values = weighted_rows(tile, level)
        paths = self.tree.forks[self.forks[tile.sources]] + self.twigs[tile.sources, None]
        # A mean is the distance to the fork, plus the slope there times the twig's own distance.
        means = saturated(paths, self.saturation)
        slopes, means = 1 - self.saturation * means, means - level
        left = values @ slopes - weights @ (slopes * means)
        twigs = np.maximum(left / (weights @ slopes**2 + 1e-300), 0)
        best = (weights @ means**2 - 2 * (values @ means) - twigs * left).argmin(1)
        twigs = unsaturated(twigs[np.arange(len(best)), best], self.saturation)
        return replace(self, forks=best, twigs=twigs)
