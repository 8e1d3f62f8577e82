"""The arrays of a mixture: each vertex is a convex mix of a few clusters."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.metric.mixing import mix_pairs
from daskdenoise.models.model import Model

# Up to this size, dense products beat the set-up of sparse ones.
DENSE_CELLS = 30_000


@record
class Mixture(Model):
    """The mean of pair (u, v) is ``scale[u] scale[v] (W C W^T)[u, v] + shift[u] + shift[v]``.

    W is `weights`, n x K, with rows on the simplex; an empty row is a vertex not yet placed.
    C is `centres`, K x K. At most one of `scale` and `shift` differs from its neutral value.
    """

    weights: csr_array
    centres: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    PER_VERTEX: ClassVar = ("scale", "shift", "weights")

    @property
    def clusters(self) -> int:
        return len(self.centres)

    @property
    def placed(self) -> np.ndarray:
        """Whether each vertex has weights."""
        return self.weights.indptr[1:] > self.weights.indptr[:-1]

    @property
    def is_small(self) -> bool:
        return self.n * self.clusters < DENSE_CELLS

    @property
    def mixes(self) -> Any:
        """W in double precision, and in the form that multiplies fastest. Never write to it."""
        return self._dense if self.is_small else self.weights.astype(float)

    @cached_property
    def _dense(self) -> np.ndarray:
        return self.weights.toarray().astype(float)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the mean of each pair ``(u[i], v[i])``."""
        mixed = mix_pairs(self.weights, self.centres, u, v)
        if (self.scale != 1).any():
            mixed *= self.scale[u] * self.scale[v]
        return mixed + self.shift[u] + self.shift[v] if self.shift.any() else mixed
