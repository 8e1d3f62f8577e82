"""A fitted blend with its link and chain: distances for any block of pairs."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.config.link import Curve
from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import slices
from daskdenoise.metric.chaining import ATTACHED_AT_ONCE, Chain, mixes
from daskdenoise.models.blend import Blend
from daskdenoise.models.guidance import Guidance


@stored("fit", model="blend", curve="link")
class Estimate:
    """The `curve` (None: identity) turns means into distances. A `chain` gives the far ones.

    All are then multiplied by `stretch`. Beyond `seen_up_to`, they rest on the geometry alone.
    `guidance` lets a geometry in the blend order the pairs where the link is flat.
    """

    model: Blend
    curve: Curve | None = None
    chain: Chain | None = None
    stretch: float = 1.0
    seen_up_to: float | None = None
    inverts: bool = False  # Even if the model has lengths of its own.
    guidance: Guidance | None = None

    @property
    def reach(self) -> float:
        """Distances beyond this follow from shorter ones."""
        own = (geometry := self.model.lead.geometry) and geometry.reach
        return self.stretch * (self.chain.reach if self.chain else self.seen_up_to or own or np.inf)

    def invert(self, means: np.ndarray) -> np.ndarray:
        return np.maximum(means, 0) if self.curve is None else self.curve.invert(means)

    def direct(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return distances with no chaining."""
        if not self.inverts and (geometry := self.model.geometry):
            return geometry.lengths(rows, cols)
        means = self.model.closeness(rows, cols)
        if self.guidance and self.curve and (guide := self.model.guide):
            return self.guidance.distances(self.curve, means, guide.lengths(rows, cols))
        return self.invert(means)

    def distances(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return finite distances, whatever the parts; a vertex's own is not yet zero."""
        if self.model.vertices.has_remote:
            near = replace(self, model=self.model.near).distances(rows, cols)
            return self.model.moved_out(near, rows[:, None], cols)
        direct = self.direct(rows, cols)
        found = direct if self.chain is None else self.chain.extend(direct, rows, cols)
        return found if self.stretch == 1 else self.stretch * found

    def parts(self) -> np.ndarray:
        """Return, for each vertex, a number that is the same where a chain joins them."""
        own = self.chain or self.model.lead.geometry
        return own.parts() if own and own.parts else np.zeros(self.model.n, int)

    def attach(self, vertices: np.ndarray, landmarks: np.ndarray) -> csr_array:
        """Return each vertex as the mix of landmarks that has the nearest profile."""
        model = self.model.near
        atoms = model.closeness(landmarks, landmarks)
        rows = [
            mixes(model.closeness(vertices[some], landmarks), atoms)
            for some in slices(len(vertices), ATTACHED_AT_ONCE)
        ]
        return vstack(rows, format="csr")

    def of_others(self, others: Blend) -> Self:
        """Return the estimate of other vertices, which were placed against this one's."""
        if (chain := self.chain) is None:
            return replace(self, model=others)
        count = len(chain.landmarks)
        both = replace(self, model=self.model.take(chain.landmarks).join([others]))
        weights = both.attach(count + np.arange(others.n), np.arange(count))
        return replace(self, model=others, chain=replace(chain, weights=weights))

    def with_added(self, added: Blend) -> Self:
        """Return the estimate with some more vertices after its own."""
        wider, new = replace(self, model=self.model.join([added])), self.of_others(added).chain
        if self.chain is None or new is None:
            return wider
        weights = vstack([self.chain.weights, new.weights], "csr")
        return replace(wider, chain=replace(self.chain, weights=weights))
