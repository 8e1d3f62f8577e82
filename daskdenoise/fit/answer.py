"""Everything that a result holds, and its distances with the parts and gaps put in."""

from dataclasses import field

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import stored
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.account import NoiseAccount
from daskdenoise.observation.model import Observation
from daskdenoise.pairs.rule import Rule, blended, blended_stderr
from daskdenoise.store.measurements import Suspects
from daskdenoise.store.pair_table import PairTable

# In `Answer.part`: a vertex with no measurement, and one that is apart from nobody.
UNMEASURED, ANYWHERE = -1, -2


@stored("patches")
class PatchPlan:
    """How patches are fitted: the share of a flat fit in each of some `dimensions`; 0 is a tree.

    The coarse fit has the share that is left. The `observation` is in units of a patch's scale.
    `noise` is the account beside the patches, whose own `variances` are tabulated at `distances`.
    """

    dimensions: list[int]
    shares: list[float]
    observation: Observation
    noise: NoiseAccount
    distances: np.ndarray
    variances: np.ndarray


@stored("answer", estimate="fit", uncertainty="errors")
class Answer:
    """A fit, the near pairs that patches have `refitted`, and those that the rule has `adjusted`.

    `part` is kinds x n: vertices that differ in any row are infinitely far apart. A vertex's
    cluster is column `home[v]` of `sets`. `noise` and `patches` serve to place new vertices.
    """

    estimate: Estimate
    uncertainty: Uncertainty
    part: np.ndarray
    sets: csr_array
    home: np.ndarray
    observation: Observation
    noise: NoiseAccount = field(default_factory=NoiseAccount.all_noise)
    patches: PatchPlan | None = None
    refitted: PairTable | None = None
    adjusted: PairTable | None = None
    suspects: Suspects | None = None

    @property
    def n(self) -> int:
        return len(self.home)

    @property
    def rule(self) -> Rule:
        return Rule(self.estimate, self.observation, self.noise)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        found = self.estimate.distances(rows, cols)
        if self.refitted:
            self.refitted.write_into(found, rows, cols, "distance")
        if self.adjusted:
            cells, columns = self.adjusted.find(rows, cols, "weight", "offset")
            found[cells] = blended(found[cells], *columns)
        return self._marked(found, rows, cols)

    def stderr(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        errors = self.uncertainty.stderr(rows[:, None], cols, self.estimate.distances(rows, cols))
        if self.refitted:
            self.refitted.write_into(errors, rows, cols, "stderr")
        if self.adjusted:
            cells, columns = self.adjusted.find(rows, cols, "weight", "stderr")
            errors[cells] = blended_stderr(errors[cells], *columns)
        return self._marked(errors, rows, cols)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Between parts that only zeros join, those zeros are still a measurement."""
        model, curve = self.estimate.model, self.estimate.curve
        means, values = model.expected(rows, cols), self.observation.noise.values
        if self.refitted:
            cells, (distances,) = self.refitted.find(rows, cols, "distance")
            means[cells] = curve(distances) if curve else distances
        if self.adjusted:
            self.adjusted.write_into(means, rows, cols, "expected")
        means = self.observation.unlogged(means)
        if values.contacts and curve is not None:
            means = np.clip(means, 0, values.top or np.inf)
        if curve is None:  # At distance 0, only the vertex effects are left.
            same, lead = np.nonzero(rows[:, None] == cols), model.lead
            own = rows[same[0]]
            additive = lead.effects == "additive"
            means[same] = additive and np.diag(lead.expected(own, own) - lead.closeness(own, own))
        means[self._apart(self.part[0], rows, cols)] = np.nan
        return self._without_unmeasured(means, rows, cols)

    def certified(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.distances(rows, cols) < self.estimate.reach

    def _marked(self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        for part in self.part:
            if part.max() > 0:
                values[self._apart(part, rows, cols)] = np.inf
        values = self._without_unmeasured(values, rows, cols)
        values[rows[:, None] == cols] = 0
        return values

    def _without_unmeasured(
        self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray
    ) -> np.ndarray:
        values[self.part[0, rows] == UNMEASURED] = np.nan
        values[:, self.part[0, cols] == UNMEASURED] = np.nan
        return values

    @staticmethod
    def _apart(part: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        first, second = part[rows, None], part[cols]
        return (first != second) & (first >= 0) & (second >= 0)
