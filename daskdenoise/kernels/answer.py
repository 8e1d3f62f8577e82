"""Everything that a result holds, and its distances with the parts and gaps put in."""

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.estimate import Estimate
from daskdenoise.kernels.uncertainty import Uncertainty
from daskdenoise.model.records import record

# In `Answer.part`: a vertex with no measurement, and one that is apart from nobody.
UNMEASURED, ANYWHERE = -1, -2


@record
class Answer:
    """`part` is kinds x n: vertices that differ in any row are infinitely far apart.

    U_v is column `home[v]` of `sets`. `rule` and `localities` serve to place new vertices.
    """

    estimate: Estimate
    uncertainty: Uncertainty
    part: np.ndarray
    sets: csr_array
    home: np.ndarray
    rule: Rule
    localities: list[float]

    @property
    def n(self) -> int:
        return len(self.home)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._marked(self.estimate.distances(rows, cols), rows, cols, np.inf, 0.0)

    def stderr(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        errors = self.uncertainty.stderr(rows, cols, self.estimate.distances(rows, cols))
        return self._marked(errors, rows, cols, np.inf, 0.0)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Between parts that only zeros join, those zeros are still a measurement."""
        means = self.rule.unlogged(self.estimate.expected(rows, cols))
        if self.rule.noise.values.contacts and self.estimate.curve is not None:
            means = np.clip(means, 0, self.rule.noise.values.top or np.inf)
        curve, member = self.estimate.curve, self.estimate.members[0]
        same = np.nonzero(rows[:, None] == cols)
        if curve is None:
            means[same] = 2 * member.shift[rows[same[0]]]
        means[self._apart(self.part[0], rows, cols)] = np.nan
        return self._without_unmeasured(means, rows, cols)

    def certified(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        chain = self.estimate.chain
        return self.distances(rows, cols) < (np.inf if chain is None else chain.reach)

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
