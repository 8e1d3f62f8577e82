"""A finished fit, and the answers that it gives for any block of pairs."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from daskdenoise.kernels.factors import Factors
from daskdenoise.kernels.mixture import Mixture, main_cluster, mix_block
from daskdenoise.model.records import record

# Local distances give way to chained ones between these shares of the chain's reach.
HANDOVER = (0.5, 0.8)


@record
class Curve:
    """A link as a table. `sign` is -1 if it rises with distance, else 1."""

    distances: np.ndarray
    values: np.ndarray

    @property
    def sign(self) -> float:
        return -1.0 if self.values[-1] > self.values[0] else 1.0

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        return np.interp(distances, self.distances, self.values)

    def invert(self, values: np.ndarray) -> np.ndarray:
        return np.interp(-self.sign * values, -self.sign * self.values, self.distances)


@record
class Chain:
    """Chained distances between landmark vertices, and each vertex as a mix of landmarks.

    No hop is longer than `reach`. `part` is the same for landmarks that a chain joins.
    """

    landmarks: np.ndarray
    weights: csr_array
    table: np.ndarray
    part: np.ndarray
    reach: float


@record
class Estimate:
    """The members' average gives the means, and the `curve` (None: identity) the distances.

    `points`, Euclidean coordinates, replace the members where they fit better. `measured`
    replaces both where the measurements themselves are better. A `chain` gives far distances.
    `factors` take their share of the members' place; they come without points or vertex effects.
    """

    members: list[Mixture]
    curve: Curve | None = None
    points: np.ndarray | None = None
    measured: np.ndarray | None = None
    chain: Chain | None = None
    factors: Factors | None = None

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the fitted mean observation, without vertex effects."""
        if self.points is not None:
            lengths = cdist(self.points[rows], self.points[cols])
            return lengths if self.curve is None else self.curve(lengths)
        parts = (mix_block(m.weights[rows], m.centres, m.weights[cols]) for m in self.members)
        mixed = sum(parts, np.zeros(())) / len(self.members)
        if self.factors is None:
            return mixed
        return mixed + self.factors.share * (self.factors.block(rows, cols) - mixed)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the mean observation."""
        if self.measured is not None:
            return self.measured[np.ix_(rows, cols)].astype(float)
        if self.points is not None or self.factors is not None:
            return self.closeness(rows, cols)
        total = np.zeros((len(rows), len(cols)))
        for member in self.members:
            mixed = mix_block(member.weights[rows], member.centres, member.weights[cols])
            total += mixed * np.outer(member.scale[rows], member.scale[cols])
            total += member.shift[rows, None] + member.shift[cols]
        return total / len(self.members)

    def direct(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the distances that invert the link, with no chaining."""
        if self.points is not None and self.measured is None:
            return cdist(self.points[rows], self.points[cols])
        means = self.closeness(rows, cols) if self.measured is None else self.expected(rows, cols)
        return np.maximum(means, 0) if self.curve is None else self.curve.invert(means)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return finite distances, whatever the parts; a vertex's own is not yet zero."""
        direct = self.direct(rows, cols)
        if self.chain is None:
            return direct
        chain = self.chain
        chained = mix_block(chain.weights[rows], chain.table, chain.weights[cols])
        share = np.interp(chained, chain.reach * np.array(HANDOVER), [0, 1])
        return direct + share * (chained - direct)

    def parts(self) -> np.ndarray:
        """Return, for each vertex, a number that is the same where a chain joins them."""
        if self.chain is None:
            return np.zeros(len(self.members[0].scale), int)
        return self.chain.part[main_cluster(self.chain.weights)]

    @property
    def vectors(self) -> np.ndarray | None:
        """Each vertex's coordinates or factors, if it has either."""
        return self.points if self.factors is None else self.factors.points

    def with_vectors(self, vectors: np.ndarray) -> "Estimate":
        if self.factors is None:
            return replace(self, points=vectors)
        return replace(self, factors=replace(self.factors, points=vectors))

    def alone(self, index: int) -> "Estimate":
        """Return the fit of one member, with the chain of them all."""
        return replace(self, members=[self.members[index]])
