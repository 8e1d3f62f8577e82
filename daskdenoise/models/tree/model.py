"""Vertices that hang, each by a twig, from the forks of a tree."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import issparse

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Tile, slices, weighted_rows
from daskdenoise.metric.regrafting import best_forks
from daskdenoise.metric.tree_regions import Regions
from daskdenoise.metric.trees import Tree, from_branches
from daskdenoise.models.model import Geometry, Model
from daskdenoise.models.tree.fitting import saturated, unsaturated
from daskdenoise.models.tree.regrowth import (
    REGION_LEAVES,
    TARGETS_AT_ONCE,
    Evidence,
    RegionSums,
    regrown,
)
from daskdenoise.observation.model import Observation

# Gauss-Newton steps in placing. The first alone is biased, as its weights follow the noise.
SATURATED_STEPS = 3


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
    regrows: ClassVar[bool] = True

    @classmethod
    def of(cls, tree: Tree, saturation: float = 0.0) -> Self:
        count = tree.leaves
        return cls(tree.parent[:count] - count, tree.length[:count], tree, saturation)

    def as_tree(self) -> Tree:
        first, n = self.tree.leaves, self.n
        above = np.append(self.forks, self.tree.parent[first:-1] - first) + n
        lengths = np.append(self.twigs, self.tree.length[first:-1])
        return from_branches(np.arange(len(above)), above, lengths, n)

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.closeness, reach=np.inf)

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.expected_pairs(rows[:, None], cols)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        between = self.tree.paths(*(self.forks[end] + self.tree.leaves for end in (u, v)))
        return saturated(between + (self.twigs[u] + self.twigs[v]), self.saturation)

    def describe(self) -> dict[str, Any]:
        limit = {"limit": 1 / self.saturation} if self.saturation else {}
        return {"branches": int(np.count_nonzero(self.tree.length))} | limit

    def guess(self, tile: Tile, observation: Observation) -> Self:
        """Try every fork, each with its best twig."""
        nodes, found = self.forks[tile.sources] + self.tree.leaves, []
        rows, own = weighted_rows(tile), self.twigs[tile.sources]
        for some in slices(len(tile.targets), TARGETS_AT_ONCE):
            weights, sums = (x[some].toarray() if issparse(x) else x[some] for x in rows)
            values = sums / (weights.astype(float) + 1e-300)
            paths = unsaturated(np.maximum(values, 0), self.saturation)
            for _ in range(SATURATED_STEPS if self.saturation else 1):
                slopes = np.exp(-self.saturation * paths)
                aims = paths + (values - saturated(paths, self.saturation)) / slopes - own
                forks, twigs = best_forks(self.tree, nodes, aims, weights * slopes**2)
                if self.saturation:
                    paths = self.tree.distances(forks, nodes) + twigs[:, None] + own
            found.append((forks, twigs))
        forks, twigs = map(np.concatenate, zip(*found, strict=True))
        return replace(self, forks=forks - self.tree.leaves, twigs=twigs)

    @cached_property
    def _regions(self) -> Regions:
        return Regions(self.as_tree(), REGION_LEAVES)

    def gather(self, targets: Self, observation: Observation) -> RegionSums:
        return RegionSums(self._regions, observation, self.saturation)

    def pool(self, evidence: Evidence, targets: Self, observation: Observation) -> list[Evidence]:
        return [evidence]

    def step(self, pooled: list[Evidence], observation: Observation) -> Self:
        return self.of(
            regrown(self._regions, pooled, observation, self.saturation), self.saturation
        )

    def moved(
        self, evidence: Evidence, targets: Self, step: Self, observation: Observation
    ) -> Self:
        return step.take(evidence.targets)
