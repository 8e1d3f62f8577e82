"""A block model: a table of means between groups, and each vertex's chance of being in each."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Tile
from daskdenoise.metric.mixing import main_cluster, mix_block, mix_pairs
from daskdenoise.models.model import Cover, Model, one_round
from daskdenoise.observation.model import Observation
from daskdenoise.paper.groups.links import Ask, Chance, LinkSums, shrunk_effects
from daskdenoise.paper.groups.search import LEAST_CHANCE, pair_totals


@stored("overall")
class Overall:
    """What a stored model keeps of a `Chance`."""

    mean: float
    variance: float
    counts: bool
    prior: float


@stored("groups", chance="overall")
class Grouped(Model):
    """The mean of pair (u, v) is ``scale[u] scale[v] weights[u] @ table @ weights[v]``.

    The last column of `weights` is the chance of being in no group. `shares` are the columns'
    means. `chance` describes the graph as a whole. `start` says where the groups came from.
    """

    weights: csr_array
    scale: np.ndarray
    table: np.ndarray
    shares: np.ndarray
    chance: Overall
    start: str

    family: ClassVar[str] = "groups"
    PER_VERTEX: ClassVar = ("scale", "weights")

    @classmethod
    def of(
        cls,
        ask: Ask,
        members: csr_array,
        chance: Chance,
        start: str,
        rates: np.ndarray | None = None,
    ) -> Self:
        """`members` is vertices x groups. `rates` are the means inside each, and then between.

        Without them, all means come from the pair averages.
        """
        free = np.maximum(1 - members.sum(1), 0)
        weights = _sparse(vstack([members.T, csr_array(free[None] * (free > LEAST_CHANCE))]).T)
        total, pairs = np.sum(ask(pair_totals, chance, csr_array(weights.T)), axis=0, dtype=float)
        table = np.full(total.shape, chance.mean if rates is None else rates[-1])
        if rates is not None:
            np.fill_diagonal(table, rates)
        overall = Overall(chance.mean, chance.variance, chance.counts, chance.prior)
        model = cls(weights, chance.effects.astype(float), table, weights.mean(0), overall, start)
        return replace(model, table=model._corrected(total, pairs, keep=rates is not None))

    def turned(self, sign: float) -> Self:
        """Return the model of the values times `sign`."""
        chance = replace(self.chance, mean=sign * self.chance.mean, counts=False)
        return self if sign > 0 else replace(self, table=-self.table, chance=chance)

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return mix_block(self.weights[rows], self.table, self.weights[cols])

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.closeness(rows, cols) * np.outer(self.scale[rows], self.scale[cols])

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.closeness_pairs(u, v) * self.scale[u] * self.scale[v]

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return mix_pairs(self.weights, self.table, u, v)

    def describe(self) -> dict[str, Any]:
        return {"groups": self.groups, "ungrouped": self.ungrouped, "start": self.start}

    @property
    def groups(self) -> int:
        return len(self.table) - 1

    @property
    def ungrouped(self) -> int:
        return int(np.count_nonzero(main_cluster(self.weights) == self.groups))

    @property
    def effects(self) -> str:
        return "none" if np.isinf(self.chance.prior) else "multiplicative"

    def cover(self) -> Cover:
        return Cover(self.weights, self.table, self.weights.sum(0).astype(float))

    def guess(self, tile: Tile, observation: Observation) -> Self:
        return one_round(self, tile, self.take(np.zeros(len(tile.targets), int)), observation)

    def gather(self, targets: Self, observation: Observation) -> LinkSums:
        return LinkSums(csr_array(self.weights.T), self.scale, targets.n)

    def pool(self, evidence: np.ndarray, targets: Self, observation: Observation) -> np.ndarray:
        sums, pairs = evidence
        return np.array([sums @ targets.weights, (pairs * targets.scale) @ targets.weights], float)

    def step(self, pooled: np.ndarray, observation: Observation) -> np.ndarray:
        return self._corrected(*(pooled + pooled.transpose(0, 2, 1)) / 2)

    def moved(
        self, evidence: np.ndarray, targets: Self, step: Any, observation: Observation
    ) -> Self:
        """Weigh each group by the likelihood of a vertex's link averages to all groups."""
        (sums, pairs), chance = evidence.astype(float), self.chance
        table = self.table if step is None else step
        scale = shrunk_effects(sums.sum(0), pairs.sum(0), chance.mean, chance.prior).astype(float)
        if chance.counts:
            rates = np.maximum(table, 1e-3 * chance.mean)
            scores = (np.log(rates) @ sums - rates @ pairs * scale) * chance.mean
        else:
            excess = table - chance.mean
            scores = excess @ (sums - chance.mean * pairs) - excess**2 @ pairs / 2
        with np.errstate(divide="ignore"):
            scores = scores / chance.variance + np.log(self.shares)[:, None]
        odds = np.exp(scores - scores.max(0))
        odds[odds < LEAST_CHANCE] = 0
        return replace(self, weights=_sparse(odds.T), scale=scale, table=table)

    def _corrected(self, total: np.ndarray, pairs: np.ndarray, keep: bool = False) -> np.ndarray:
        """Move the table towards the pair averages, as far as their differences exceed noise.

        With `keep`, the means inside groups and the overall mean between them stay.
        """
        scaled = csr_array(self.weights.T * self.scale)
        blur = (scaled @ self.weights).toarray() / np.maximum(scaled.sum(1), 1e-30)[:, None]
        expected, pairs = blur @ self.table @ blur.T, np.maximum(pairs, 1e-30)
        gaps, table, chance = total / pairs - expected, self.table.copy(), self.chance
        level = np.maximum(expected / chance.mean, 1e-3) if chance.counts else 1
        # What the groups explain is no part of the noise.
        explained = np.average((total / pairs - chance.mean) ** 2, weights=pairs)
        noise = max(chance.variance - explained, 1e-9 * chance.variance) * level / pairs
        inside = np.diag(np.arange(len(table)) < self.groups)
        for cells in (~inside, inside)[: 1 if keep else 2]:
            gap, weight = gaps[cells], pairs[cells]
            centre = np.average(gap, weights=weight)
            spread = max(np.average((gap - centre) ** 2 - noise[cells], weights=weight), 0)
            table[cells] += (not keep) * centre + (gap - centre) * spread / (spread + noise[cells])
        table = (table + table.T) / 2
        return np.maximum(table, 0) if chance.counts else table


def _sparse(chances: Any) -> csr_array:
    weights = csr_array(chances)
    return csr_array(weights * (1 / weights.sum(1))[:, None], dtype=np.float32)
