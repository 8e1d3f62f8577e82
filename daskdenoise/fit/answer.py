"""Everything that a result holds, and its distances with the parts and gaps put in."""

from dataclasses import field, replace

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import stored
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.rivals import Rivals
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


@stored("bounded")
class Bounded:
    """Vertices of different `part` are known only to be `least` far apart, or farther.

    If `least` is None, their bounds differ, and the fit is left to give one.
    """

    part: np.ndarray
    least: float | None

    def between(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.part[rows, None] != self.part[cols]


@stored("answer", estimate="fit", uncertainty="errors")
class Answer:
    """A fit, the near pairs that patches have `refitted`, and those that the rule has `adjusted`.

    `part` is kinds x n: vertices that differ in any row are infinitely far apart. A vertex's
    cluster is column `home[v]` of `sets`. `noise` and `patches` serve to place new vertices.
    Where `rivals` disagree with the fit, its error grows. So it does between vertices whose bits in
    `bodies` have none in common. `degree` counts each vertex's pairs, and the `hubs` are alike
    to all others.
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
    rivals: Rivals | None = None
    bounded: Bounded | None = None
    bodies: np.ndarray | None = None
    degree: np.ndarray | None = None
    hubs: np.ndarray | None = None

    @property
    def n(self) -> int:
        return len(self.home)

    @property
    def sound(self) -> np.ndarray:
        """Mark the vertices that were measured, and are not doubted."""
        return (self.part[0] != UNMEASURED) & ~self.estimate.model.vertices.doubted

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
        if self.bounded and self.bounded.least is not None:
            found[self.bounded.between(rows, cols)] = self.bounded.least
        return self._marked(found, rows, cols)

    def stderr(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        errors = self.fit_stderr(rows, cols)
        if self.refitted:
            self.refitted.write_into(errors, rows, cols, "stderr")
        if self.adjusted:
            cells, columns = self.adjusted.find(rows, cols, "weight", "stderr")
            errors[cells] = blended_stderr(errors[cells], *columns)
        if self.bounded:
            errors[self.bounded.between(rows, cols)] = np.inf
        return self._marked(errors, rows, cols)

    def fit_stderr(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the errors of the first fit, before any pair's own measurement counts."""
        estimate, traits, u = self.estimate, self.estimate.model.vertices, rows[:, None]
        fitted = replace(estimate, model=estimate.model.near).distances(rows, cols)
        variance = self.uncertainty.stderr(u, cols, fitted) ** 2
        if self.rivals:
            variance += self.rivals.disagreement(estimate, rows, cols, fitted)
        if self.bodies is not None:
            variance += self.uncertainty.placeless * self.loose(rows, cols)
        if traits.differ:
            variance += self.uncertainty.placeless * (1 * traits.apart[u] + traits.apart[cols])
            # Two remote vertices may lie side by side, or opposite.
            variance += 2 * np.minimum(traits.remoteness[u], traits.remoteness[cols]) ** 2
        return np.sqrt(variance)

    def loose(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Mark the pairs across batches that too few vertices join."""
        bodies = np.full(self.n, -1) if self.bodies is None else self.bodies
        return (bodies[rows, None] & bodies[cols]) == 0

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
        if self.bounded and self.bounded.least is not None:
            means[self.bounded.between(rows, cols)] = self.bounded.least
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
