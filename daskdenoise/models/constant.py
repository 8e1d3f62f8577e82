"""One mean for all pairs. In a blend, it shrinks what does not repeat between replicates."""

from typing import ClassVar

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import weighted_rows
from daskdenoise.models.family import Candidate, Family, Problem, Recipe, Trial
from daskdenoise.models.model import Model


@stored("constant")
class Level(Model):
    halves: np.ndarray

    family: ClassVar[str] = "constant"
    PER_VERTEX: ClassVar = ("halves",)
    can_lead: ClassVar[bool] = False

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.halves[rows, None] + self.halves[cols]

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.halves[u] + self.halves[v]


class Constants(Family):
    name = "constant"

    def skip_reason(self, problem: Problem) -> str | None:
        return problem.against_pairwise_fits() if problem.replicated else "there are no replicates"

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        weights, sums = weighted_rows(trial.tile)
        half = sums.sum(dtype=float) / weights.sum(dtype=float) / 2
        return [trial.candidate(batch, Level(np.full(len(trial.counts), half)), rounds=0)]
