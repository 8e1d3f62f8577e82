"""What an answer knows of single pairs, beyond its model."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.graph.tiles import with_values
from daskdenoise.observation.model import Observation

# The measurement's part in the answer, against the share of the fit's residuals that is noise. The
# best part is one less that share, but the share is known only roughly. So where one of the two
# would gain little from the other, it is taken whole.
NOISE_SHARES, KEPT = (0.1, 0.3, 0.45, 0.7), (1.0, 0.78, 0.55, 0.0)
WORTH_A_PASS = 0.15
# Where noise cannot be told from detail, standard errors allow for this share of it.
UNSURE = 0.25
# A supple fit that follows its pairs closely has missed detail as well, and so has any fit at a
# scale where it leans on single pairs. The share of noise then counts as smaller, by this power of
# the share of a residual that the fit leaves.
HEDGE = 0.75
# From these on, the share of noise and the share that a fit leaves cannot be told from 1.
ALL_NOISE, ALL_LEFT = 0.95, 0.98


@record
class Detail:
    """Distances of some pairs u < v, each with a standard error and any measured value."""

    pairs: csr_array
    stderr: np.ndarray
    measured: np.ndarray | None  # None where the distances are the measurements.

    @classmethod
    def of(cls, n: int, u: np.ndarray, v: np.ndarray, *columns: np.ndarray) -> Self:
        """Of a pair that is listed twice, the first entry counts."""
        keys = pair_keys(u, v, n)
        keys, first = np.unique(keys, return_index=True)
        distances, stderr, values = (column[first] for column in columns)
        index = np.int32 if len(keys) < 2**31 else np.int64
        starts = np.searchsorted(keys, np.arange(n + 1) * n).astype(index)
        pairs = csr_array((distances, (keys % n).astype(index), starts), (n, n))
        return cls(pairs, stderr, None if np.array_equal(values, distances) else values)

    @property
    def values(self) -> np.ndarray:
        return self.pairs.data if self.measured is None else self.measured

    @cached_property
    def _numbered(self) -> csr_array:
        return with_values(self.pairs, np.arange(self.pairs.nnz, dtype=self.pairs.indptr.dtype))

    def find(self, rows: np.ndarray, cols: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """Return the cells of a block that are held, and their places in the arrays."""
        upper, lower = (self._numbered[a][:, b].tocoo() for a, b in ((rows, cols), (cols, rows)))
        cells = np.append(upper.row, lower.col), np.append(upper.col, lower.row)
        return cells, np.append(upper.data, lower.data)

    def partners(self, vertices: np.ndarray) -> np.ndarray:
        """Return the vertices that have a pair with any of these."""
        return np.append(self.pairs[vertices].indices, self.pairs[:, vertices].tocoo().row)


@record
class Belief:
    """In steps of fitted distance up to `ends`, a value may be nearer by the step's limit."""

    ends: np.ndarray
    limits: np.ndarray

    def holds(self, measured: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        limits = np.append(self.limits, 0)[np.searchsorted(self.ends, fitted)]
        return (measured > 0) & (measured < fitted) & (fitted - measured <= limits)


@record
class Keeping:
    """At each of some fitted `distances`: the residuals' mean square, and the share that is noise.

    Of a held-out pair's residual, the share `left` stays once the fit has seen it. A `supple` fit
    has no geometry of its own. `unsure` says that the data could not tell noise from detail. A
    `belief` overrules the doubts of the observation model.
    """

    distances: np.ndarray
    squares: np.ndarray
    noise: np.ndarray
    left: np.ndarray
    supple: bool = False
    unsure: bool = False
    belief: Belief | None = None

    @classmethod
    def exact(cls) -> Self:
        return cls(np.zeros(1), np.zeros(1), np.zeros(1), np.ones(1))

    @property
    def shares(self) -> np.ndarray:
        left = self.left / (1 if self.supple else self.left.max())
        return np.interp(self.noise * left**HEDGE, NOISE_SHARES, KEPT)

    @property
    def matters(self) -> np.ndarray:
        """Whether, at each scale, enough is kept to be worth another pass over a large graph."""
        return self.shares > WORTH_A_PASS

    @property
    def misfit(self) -> np.ndarray:
        """The fit's own squared error, where it is large enough to be told from the noise."""
        hidden = np.clip(ALL_NOISE - self.noise, 0, np.maximum(ALL_LEFT - self.left, 0))
        hidden *= self.supple
        return self.squares * np.maximum(self.shares, hidden)

    def believes(self, trust: Any, measured: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        return (trust > 0.5) | (self.belief.holds(measured, fitted) if self.belief else False)

    def kept(self, fitted: np.ndarray) -> np.ndarray:
        """Return the measurement's part in the answer, for pairs at these fitted distances."""
        return np.interp(fitted, self.distances, self.shares)

    def errors(self, distances: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Return the variance of answers in which the measurement has these parts."""
        left = np.interp(distances, self.distances, self.left)
        return self.variance(distances) * (1 - (1 - kept) * left)

    def variance(self, distances: np.ndarray) -> np.ndarray:
        """Return a measurement's; below the table, it falls as it does across its first step."""
        grid, deviation = (
            self.distances,
            np.sqrt(self.squares * np.clip(self.noise, UNSURE * self.unsure, 1) / self.left),
        )
        first = deviation[0] - grid[0] * np.diff(deviation[:2]).sum() / (
            np.diff(grid[:2]).sum() or 1
        )
        least = np.clip(first, 0, deviation[0])
        return np.interp(distances, np.append(0, grid), np.append(least, deviation)) ** 2


@record
class Plan:
    """How patches are fitted: the share of each recipe, the noise in units of a patch's scale
    and the errors.

    The coarse fit has the share that is left. `variances` are tabulated at `distances`.
    """

    recipes: list[tuple[Any, ...]]
    shares: list[float]
    observation: Observation
    keeping: Keeping
    distances: np.ndarray
    variances: np.ndarray


@record
class Suspects:
    """Measurements, the least believed first. `score` is the residual in standard deviations."""

    u: np.ndarray
    v: np.ndarray
    value: np.ndarray
    estimate: np.ndarray
    score: np.ndarray
