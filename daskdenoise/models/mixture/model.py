"""A mixture as a model of the contest."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import stored
from daskdenoise.graph.sums import Pass, Sums
from daskdenoise.graph.tiles import Tile
from daskdenoise.metric.mixing import hard_weights, main_cluster, mix_block, mix_pairs
from daskdenoise.models.mixture import update
from daskdenoise.models.mixture.centres import Pooled, blur, overlap
from daskdenoise.models.mixture.member import Mixture
from daskdenoise.models.mixture.regroup import coordinates
from daskdenoise.models.model import Cover, one_round
from daskdenoise.observation.model import Observation

# The locality that gives each vertex one cluster.
HARD = 1.0
# The height of an unknown link is taken over this share of the vertices.
PEAK_SHARE = 0.04
PEAK_ROUNDS = 8


@stored("mixture", kind_of_effects="effects")
class Member(Mixture):
    """`locality` keeps a vertex among neighbouring clusters; see `simplex`."""

    locality: float
    kind_of_effects: str = "none"

    family: ClassVar[str] = "mixture"

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        if self.is_small:
            return self.mixes[rows] @ self.centres @ self.mixes[cols].T
        return mix_block(self.weights[rows], self.centres, self.weights[cols])

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        means = self.closeness(rows, cols)
        if self.effects == "none":
            return means
        means *= np.outer(self.scale[rows], self.scale[cols])
        return means + self.shift[rows, None] + self.shift[cols]

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return mix_pairs(self.weights, self.centres, u, v)

    def describe(self) -> dict[str, Any]:
        return {"clusters": self.clusters, "locality": self.locality, "mixed": self.mixed}

    @property
    def mixed(self) -> float:
        """The number of clusters in an average vertex."""
        return round(self.weights.nnz / max(1, int(self.placed.sum())), 1)

    def guess(self, tile: Tile, observation: Observation) -> Self:
        count = len(tile.targets)
        empty = csr_array((count, self.clusters), dtype=np.float32)
        nowhere = replace(self, weights=empty, scale=np.ones(count), shift=np.zeros(count))
        return one_round(self, tile, nowhere, observation)

    def gather(self, targets: Self, observation: Observation) -> Pass:
        return update.begin(self, targets, self._own(observation))

    def pool(self, evidence: Sums, targets: Self, observation: Observation) -> Pooled:
        return update.pool(evidence, targets, self._own(observation))

    def step(self, pooled: Pooled, observation: Observation) -> update.Step:
        return update.step_centres(self, pooled, self._own(observation))

    def moved(self, evidence: Sums, targets: Self, step: Any, observation: Observation) -> Self:
        step, own = step or update.keep_centres(self), self._own(observation)
        new = update.update_vertices(evidence, targets, step, own, self.locality)
        return replace(
            self, weights=new.weights, centres=new.centres, scale=new.scale, shift=new.shift
        )

    def coarsened(self) -> Self:
        """Weights fitted to few pairs are blurred, and later rounds are slow to undo that in C."""
        return replace(self, weights=hard_weights(main_cluster(self.weights), self.clusters))

    def _own(self, observation: Observation) -> Observation:
        same = observation.effects == self.effects
        return observation if same else replace(observation, effects=self.effects)

    @property
    def effects(self) -> str:
        return self.kind_of_effects

    @property
    def groups(self) -> int | None:
        return self.clusters if self.locality == HARD else None

    def profiles(self, vertices: np.ndarray) -> np.ndarray:
        return coordinates(self.take(vertices))

    def cover(self) -> Cover:
        gram = overlap(self)
        return Cover(self.weights, blur(gram) @ self.centres @ blur(gram).T, gram.sum(1))

    def memberships(self) -> csr_array:
        return self.weights

    def settled(self, observation: Observation, level: float | None) -> Self:
        """Choose the effects so that the link at distance 0 is level.

        An effect that varies smoothly over the space could as well be part of C; only that rule
        tells them apart.
        """
        if self.effects == "none":
            return self
        smooth = blur(overlap(self))
        means = smooth @ self.centres @ smooth.T
        learnt = self.effects == "additive" and level is None
        own = smooth @ (_peaks(means, overlap(self).sum(1)) if learnt else np.diag(means))
        weights = self.weights.astype(float)
        if self.effects == "additive":
            centres, sign = self.centres - (own[:, None] + own) / 2, observation.sign
            if level is None:  # Any level will do; effects average 0.
                level = (weights @ own + 2 * self.shift).mean()
            else:  # A cluster's own mean lies beyond distance 0 by its width.
                level += sign * _slack(-sign * (smooth @ centres @ smooth.T))
            shift = self.shift + weights @ (own - level) / 2
            return replace(self, centres=centres + level, shift=shift)
        root = np.sqrt(own)
        total = weights @ root
        placed = total > 0
        scale = np.where(placed, self.scale * total, 1)
        unit = scale[placed].mean()
        weights = weights.multiply(root).multiply(1 / np.where(placed, total, 1)[:, None])
        centres = self.centres / np.outer(root, root) * unit**2
        weights = csr_array(weights, dtype=np.float32)
        return replace(self, weights=weights, centres=centres, scale=scale / unit)


def _peaks(means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return twice the terms whose removal makes each cluster's mean with its nearest the same.

    Under a steep link, a small cluster's mean with itself mostly shows how tight it happens to be.
    """
    own, shares = np.diag(means), sizes / sizes.sum()
    for _ in range(PEAK_ROUNDS):
        level = means - (own[:, None] + own) / 2
        order = np.argsort(-level, axis=1, kind="stable")
        ahead = np.cumsum(shares[order], axis=1) - shares[order]
        weights = np.clip(PEAK_SHARE - ahead, 0, shares[order]) / PEAK_SHARE
        peaks = (weights * np.take_along_axis(level, order, 1)).sum(1)
        own = own + peaks - peaks.mean()
    return own


def _slack(gaps: np.ndarray) -> float:
    """Return the typical ``d(a, b) + d(b, c) - d(a, c)`` at the best midpoint, if negative."""
    a, c = np.triu_indices(len(gaps), 1)
    a, c = a[:: len(a) // 2000 + 1], c[:: len(a) // 2000 + 1]
    b = (gaps[a] ** 2 + gaps[c] ** 2).argmin(1)
    return min(float(np.median(gaps[a, b] + gaps[b, c] - gaps[a, c])), 0.0) if len(a) else 0.0
