"""Replicates of the sample. An error that belongs to a vertex shows only between them."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.fit.steps.gather import inside
from daskdenoise.graph.pairs import FOLDED_VERTICES, Pairs, draw_pairs
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tiles import DenseTile, join_targets, weighted_rows
from daskdenoise.observation.model import Observation
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.views import Laid

# More replicates than this are pooled into so many groups; at most so many are held out in turn.
GROUPS, MOST_FOLDS = 10, 5
HELD_PAIRS = 30_000


@record
class Replicates:
    """A handle on groups x 3 x n x n sums: of weights, of weighted values, of weighted bounds."""

    url: str
    groups: int
    n: int

    @property
    def folds(self) -> int:
        return max(1, min(self.groups, MOST_FOLDS, FOLDED_VERTICES // self.n))

    def _sums(self) -> np.ndarray:
        return remembered("replicates", Checkpoint(self.url))

    def split(self, fold: int, observation: Observation, seed: int) -> tuple[DenseTile, Pairs]:
        """Return the mean of most groups, and pairs from the mean of the others."""
        sums, out = self._sums(), np.arange(self.groups) % min(self.groups, MOST_FOLDS) == fold
        total = sums[:, 0].sum(0)
        unit = np.float32(observation.noise.values.repeats / total[total > 0].mean())
        everyone = np.arange(self.n)

        def mean(which: np.ndarray) -> DenseTile:
            weights, values, bounds = sums[which].sum(0)
            values = observation.scaled(values / np.where(weights > 0, weights, np.nan))
            sides = (
                np.rint(bounds / (weights + 1e-30)).astype(np.int8) if sums[:, 2].any() else None
            )
            return DenseTile(everyone, everyone, values, False, weights * unit, sides)

        share = min(1, 2 * HELD_PAIRS / self.folds / np.count_nonzero(total))
        train, held = mean(~out), draw_pairs(mean(out), share, stream(seed, "replicates", fold))
        # A level that a whole replicate shares says nothing of any model.
        shift = np.nanmean(np.append(train.values[held.u, held.v] - held.values, 0))
        return train, replace(
            held, values=held.values + shift * (not observation.noise.values.contacts)
        )

    def deviations(self, vertices: np.ndarray, n: int) -> np.ndarray | None:
        """Return each group's part in the error of a mean, for the pairs u < v of `n` vertices.

        For a pair in G groups that is ``w / sum(w) * (value - mean) * sqrt(G / (G - 1))``, so that
        the squares add up to the mean's variance. It is NaN below two groups, and if that is so for
        most measured pairs, nothing is returned.
        """
        u, v = np.triu_indices(self.n, 1)
        weights, sums = (self._sums()[:, at, u, v] for at in (0, 1))
        count = np.count_nonzero(weights, axis=0)
        if 2 * np.count_nonzero(count > 1) < np.count_nonzero(count):
            return None
        count, total = (
            np.where(count > 1, count, np.nan),
            np.where(count > 1, weights.sum(0), np.nan),
        )
        found = np.full((self.groups, n * (n - 1) // 2), np.nan, np.float32)
        u, v = vertices[u], vertices[v]
        found[:, u * (2 * n - u - 3) // 2 + v - 1] = (
            (sums - weights * sums.sum(0) / total) / total * np.sqrt(count / (count - 1))
        )
        return found


def gather_replicates(runner: Runner, graphs: list[Graph], vertices: np.ndarray) -> Replicates:
    groups = min(len(graphs), GROUPS)

    def build() -> Delayed:
        sums = [
            runner.task("replicates", _summed, graphs[at::groups], vertices) for at in range(groups)
        ]
        return runner.task("replicates", np.stack, sums)

    return Replicates(runner.step("replicates", build).url, groups, len(vertices))


def _summed(graphs: list[Graph], vertices: np.ndarray) -> np.ndarray:
    sums = np.zeros((3, len(vertices), len(vertices)), np.float32)
    for graph in (Laid(stored, None, False) for stored in graphs):
        tile = join_targets([inside(graph, span, [vertices])[0] for span in graph.stripes()])
        weights, values = weighted_rows(tile)
        sums += [weights, values, weights * (0 if tile.bounds is None else tile.bounds)]
    return sums
