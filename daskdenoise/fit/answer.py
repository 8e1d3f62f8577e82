"""Everything that a result holds, and its distances with the parts and gaps put in."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.fit.detail import Detail, Keeping, Plan, Suspects
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.model import Observation

# In `Answer.part`: a vertex with no measurement, and one that is apart from nobody.
UNMEASURED, ANYWHERE = -1, -2


@record
class Answer:
    """`part` is kinds x n: vertices that differ in any row are infinitely far apart.

    U_v is column `home[v]` of `sets`. The `detail` overrides the estimate for single pairs.
    `observation`, `keeping` and `patches` serve to place new vertices.
    """

    estimate: Estimate
    uncertainty: Uncertainty
    part: np.ndarray
    sets: csr_array
    home: np.ndarray
    observation: Observation
    detail: Detail | None = None
    keeping: Keeping | None = None
    patches: Plan | None = None
    suspects: Suspects | None = None

    @property
    def n(self) -> int:
        return len(self.home)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        found = self.estimate.distances(rows, cols)
        if self.detail is not None:
            cells, at = self.detail.find(rows, cols)
            found[cells] = self.detail.pairs.data[at]
        return self._marked(found, rows, cols, np.inf, 0.0)

    def stderr(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        errors = self.uncertainty.stderr(rows, cols, self.estimate.distances(rows, cols))
        if self.detail is not None:
            cells, at = self.detail.find(rows, cols)
            errors[cells] = self.detail.stderr[at]
        return self._marked(errors, rows, cols, np.inf, 0.0)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Between parts that only zeros join, those zeros are still a measurement."""
        model, curve, values = (
            self.estimate.model,
            self.estimate.curve,
            self.observation.noise.values,
        )
        means = model.expected(rows, cols)
        if self.detail is not None:
            cells, at = self.detail.find(rows, cols)
            means[cells] = (
                curve(self.detail.pairs.data[at]) if curve else self.detail.pairs.data[at]
            )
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

    def measured(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the measurements that the answer holds, and NaN for all other pairs."""
        found = np.full((len(rows), len(cols)), np.nan)
        if self.detail is not None:
            cells, at = self.detail.find(rows, cols)
            found[cells] = self.detail.values[at]
        if (suspects := self.suspects) is not None:
            for u, v in ((suspects.u, suspects.v), (suspects.v, suspects.u)):
                for one in np.flatnonzero(np.isin(u, rows) & np.isin(v, cols)):
                    found[np.ix_(rows == u[one], cols == v[one])] = suspects.value[one]
        return found

    def certified(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.distances(rows, cols) < self.estimate.reach

    def _marked(
        self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray, apart: float, own: float
    ) -> np.ndarray:
        for part in self.part:
            if part.max() > 0:
                values[self._apart(part, rows, cols)] = apart
        values = self._without_unmeasured(values, rows, cols)
        values[rows[:, None] == cols] = own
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
