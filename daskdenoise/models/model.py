"""What every fitted model can do. Code outside this folder asks a model for nothing else."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.config.link import Curve
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tiles import Tile, join_sources, slices, weighted_rows
from daskdenoise.metric.chaining import far_apart
from daskdenoise.metric.mixing import hard_weights
from daskdenoise.metric.trees import Tree
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.observation.model import Observation

M = TypeVar("M", bound="Model")

PROFILE_LENGTH = 96
COVER_CLUSTERS = 64
# Centres and landmarks are picked from at most this many vertices.
CONSIDERED = 6000
# Both ends of a pair move at once in a round, so each takes this share of its Newton step.
BOTH_MOVE = 0.75
# A new vertex starts as a copy of the best of this many known ones.
COPIED = 128


class Cover(NamedTuple):
    """Vertices as mixes of clusters, n x K; the closeness between clusters; their sizes."""

    weights: csr_array
    means: np.ndarray
    sizes: np.ndarray


class Geometry(NamedTuple):
    """Distances that a model has of its own. Those of any other model come from its means."""

    # Returns a block of distances.
    lengths: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # The mean at each length; None if that is the length itself.
    link: Curve | None = None
    # Set if the lengths need no chain. Beyond it, they are sums of shorter ones.
    reach: float | None = None
    # Returns numbers that differ between vertices which are infinitely far apart.
    parts: Callable[[], np.ndarray] | None = None
    # Standard errors, if fitting the vertices again would not show them.
    errors: Uncertainty | None = None
    # Whether the lengths may be right only in their order, as chords are for arcs.
    warped: bool = False
    # Set if the vertices are points, so that one more than this many fix another's place.
    dimensions: int | None = None


class Gatherer(Protocol):
    """Takes the tiles of one stripe, with working values and weights, and sums up what they say."""

    def add(self, tile: Tile) -> None: ...

    def finish(self) -> Any: ...


class Model:
    """The means of all pairs. A pair's *closeness* is its mean without vertex effects.

    A subclass is `stored`, and must give `family`, `PER_VERTEX`, `closeness` and `expected_pairs`.
    """

    family: ClassVar[str]
    # The fields that have a row for each vertex.
    PER_VERTEX: ClassVar[tuple[str, ...]]
    # Whether rounds over a graph larger than the sample improve it, once all are placed.
    follows_rounds: ClassVar[bool] = True
    # Whether a round fits all vertices afresh, from the pairs as measured. It weighs those itself.
    regrows: ClassVar[bool] = False
    # Whether it tells vertices apart, and so can give a blend its clusters.
    can_lead: ClassVar[bool] = True
    # Whether its near pairs may be chained into far ones, where the link is flat.
    can_chain: ClassVar[bool] = True

    @property
    def n(self) -> int:
        return int(getattr(self, self.PER_VERTEX[0]).shape[0])

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return a block of means, without vertex effects."""
        raise NotImplementedError

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the mean of each pair ``(u[i], v[i])``."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return what sets this model apart in its family, as plain data for the report alone."""
        return {}

    # A model with vertex effects gives these three too.

    @property
    def effects(self) -> str:
        """The kind of its vertex effects."""
        return "none"

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return a block of means."""
        return self.closeness(rows, cols)

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.expected_pairs(u, v)

    # Stripes of vertices are fitted apart, and joined.

    def take(self, vertices: np.ndarray | slice) -> Self:
        """Return the model of some vertices."""
        if isinstance(vertices, slice) and range(self.n)[vertices] == range(self.n):
            return self
        rows = {name: part[vertices] for name, part in self._rows().items()}
        return replace(self, **rows)  # type: ignore[type-var]

    def join(self, others: list[Self]) -> Self:
        """Return the model with the others' vertices after its own."""
        if not others:
            return self
        rows = {}
        for name, part in self._rows().items():
            parts = [part, *(getattr(other, name) for other in others)]
            sparse = isinstance(part, csr_array)
            rows[name] = vstack(parts, format="csr") if sparse else np.concatenate(parts)
        return replace(self, **rows)  # type: ignore[type-var]

    def _rows(self) -> dict[str, Any]:
        return {name: part for name in self.PER_VERTEX if (part := getattr(self, name)) is not None}

    # Fitting: `self` is the model of a tile's sources, and `targets` that of its targets.

    def guess(self, tile: Tile, observation: Observation) -> Self:
        """Return a model of the tile's targets, of which nothing is known yet."""
        known = np.flatnonzero(self.placed)
        known = known[thinning(len(known), COPIED)]
        means = self.expected(tile.sources, known) - observation.noise.values.mean
        weights, values = weighted_rows(tile, observation.noise.values.mean)
        return self.take(known[(weights @ means**2 - 2 * (values @ means)).argmin(1)])

    def located(
        self, tile: Tile, targets: Self, places: np.ndarray, observation: Observation
    ) -> Self:
        """Return the model of the targets, told where in the genome they lie."""
        return targets

    def gather(self, targets: Self, observation: Observation) -> Gatherer:
        """Begin a round. Tiles that need not be kept whole should be summed as they come."""
        return _Tiles()

    def pool(self, evidence: Any, targets: Self, observation: Observation) -> Any:
        """Return what a stripe says of anything that all vertices share. Stripes are added up."""
        return 0

    def step(self, pooled: Any, observation: Observation) -> Any:
        """Return, for `moved`, the new value of what all vertices share."""
        return ()

    def moved(self, evidence: Any, targets: Self, step: Any, observation: Observation) -> Self:
        """End a round. The `step` is None if the sources stay as they are."""
        return self.guess(evidence, observation) if step is None else targets

    # What a model knows beyond its means.

    @property
    def placed(self) -> np.ndarray:
        """Whether the model says anything of each vertex."""
        return np.ones(self.n, bool)

    @property
    def geometry(self) -> Geometry | None:
        return None

    @property
    def groups(self) -> int | None:
        """The number of groups, if the clusters of its cover are separate groups."""
        return None

    def redrawn(self, rng: np.random.Generator) -> Self | None:
        """Return a draw from the posterior, if refitting the vertices would not show the errors."""
        return None

    def as_tree(self) -> Tree | None:
        """Return the tree whose leaves are the vertices, at least three, if the model is one."""
        return None

    def profiles(self, vertices: np.ndarray) -> np.ndarray:
        """Return a point for each vertex, such that like vertices are close."""
        known = np.flatnonzero(self.placed)
        means = self.closeness(vertices, known[thinning(len(known), PROFILE_LENGTH)])
        return means - means.mean(0)

    def cover(self) -> Cover:
        """Return small clusters that cover the space."""
        return nearest_centres(self, self.profiles)

    def memberships(self) -> csr_array:
        """Return the weights of the `cover` alone."""
        return self.cover().weights


def nearest_centres(model: Model, points_of: Callable[[np.ndarray], np.ndarray]) -> Cover:
    """Spread centres over the space, and give each vertex to the one whose point is nearest."""
    known = np.flatnonzero(model.placed)
    some = known[thinning(len(known), CONSIDERED)]
    centres = some[far_apart(model.profiles(some), min(COVER_CLUSTERS, max(2, len(known) // 4)))]
    labels = np.full(model.n, -1)
    for rows in slices(len(known), CONSIDERED):
        points = points_of(np.concatenate([centres, known[rows]]))
        own, points = points[: len(centres)], points[len(centres) :]
        labels[known[rows]] = ((own**2).sum(1) - 2 * points @ own.T).argmin(1)
    weights = hard_weights(labels, len(centres))
    return Cover(weights, model.closeness(centres, centres), weights.sum(0).astype(float))


class _Tiles:
    def __init__(self) -> None:
        self._tiles: list[Tile] = []

    def add(self, tile: Tile) -> None:
        self._tiles.append(tile)

    def finish(self) -> Tile:
        return join_sources(self._tiles)


def one_round(sources: M, tile: Tile, targets: M | None, observation: Observation) -> M:
    """Refit `targets` against fixed sources; without any, all of a square tile's vertices."""
    if targets and sources.regrows:
        return sources.guess(tile, observation)
    gatherer = sources.gather(targets or sources, observation)
    gatherer.add(tile)
    evidence = gatherer.finish()
    step = (
        None if targets else sources.step(sources.pool(evidence, sources, observation), observation)
    )
    return sources.moved(evidence, targets or sources, step, observation)
