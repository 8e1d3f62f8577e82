"""What every fitted model can do. Code outside this folder asks a model for nothing else."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from daskdenoise.config.link import Curve
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tiles import Tile, join_sources, slices, weighted_rows
from daskdenoise.metric.chaining import far_apart
from daskdenoise.metric.mixing import hard_weights
from daskdenoise.metric.uncertainty import Uncertainty
from daskdenoise.observation.model import Observation

M = TypeVar("M", bound="Model")
# Profiles are means to so many vertices. A cover has so many clusters, found among so many.
PROFILE, COVER, CONSIDERED = 96, 64, 6000
# Both ends of a pair move at once in a round, so each takes this share of its Newton step.
BOTH_MOVE = 0.75
# A new vertex starts as a copy of the best of so many known ones.
COPIED = 128


class Cover(NamedTuple):
    """Vertices as mixes of clusters, n x K; the closeness between clusters; their sizes."""

    weights: csr_array
    means: np.ndarray
    sizes: np.ndarray


class Gatherer(Protocol):
    """Takes the tiles of one stripe, with working values and weights, and sums up what they say."""

    def add(self, tile: Tile) -> None: ...

    def finish(self) -> Any: ...


class Model:
    """The means of all pairs. A subclass is a `record`, and so is stored with no further code.

    It must give `family`, `PER_VERTEX`, `closeness`, `expected_pairs` and `describe`.
    """

    family: ClassVar[str]
    # Whether rounds over a graph larger than the sample improve it, once all are placed.
    follows_rounds: ClassVar[bool] = True
    # Whether it has a geometry, and so can give a blend its clusters.
    can_lead: ClassVar[bool] = True
    # The fields that have a row for each vertex.
    PER_VERTEX: ClassVar[tuple[str, ...]]

    @property
    def n(self) -> int:
        return int(getattr(self, self.PER_VERTEX[0]).shape[0])

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return a block of means, without vertex effects."""
        raise NotImplementedError

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return a block of means."""
        return self.closeness(rows, cols)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the mean of each pair ``(u[i], v[i])``."""
        raise NotImplementedError

    def own_closeness(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's mean with itself, for a model without vertex effects."""
        return self.expected_pairs(vertices, vertices)

    def describe(self) -> dict[str, Any]:
        """Return what sets this model apart in its family, as plain data for the report."""
        raise NotImplementedError

    def take(self, vertices: np.ndarray) -> Self:
        """Return the model of some vertices."""
        rows = {name: part[vertices] for name, part in self._rows().items()}
        return replace(self, **rows)  # type: ignore[type-var]

    def join(self, others: list[Self]) -> Self:
        """Return the model with the others' vertices after its own."""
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

    def coarsened(self) -> Self:
        """Return the form from which rounds over many more pairs gain most."""
        return self

    def settled(self, observation: Observation, level: float | None) -> Self:
        """Return the same means in their final form. `level` is the link at 0, if it is known."""
        return self

    # What a model knows beyond its means.

    @property
    def placed(self) -> np.ndarray:
        """Whether the model says anything of each vertex."""
        return np.ones(self.n, bool)

    @property
    def effects(self) -> str:
        """The kind of its vertex effects."""
        return "none"

    @property
    def groups(self) -> int | None:
        """The number of groups, if the clusters of its cover are separate groups."""
        return None

    @property
    def link(self) -> Curve | None:
        """For a model with `lengths`, their means; None if those are the lengths themselves."""
        return None

    @property
    def reach(self) -> float | None:
        """Where its `lengths` need no chain: how far they are more than sums of shorter ones."""
        return None

    def lengths(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray | None:
        """Return a block of distances, if the model has its own. Else they come from its means."""
        return None

    def parts(self) -> np.ndarray | None:
        """Return numbers that differ between vertices that it holds to be infinitely far apart."""
        return None

    def errors(self) -> Uncertainty | None:
        """Return standard errors, if fitting its vertices again would not show them."""
        return None

    def exposure(self) -> np.ndarray:
        """Return how much each vertex's pairs say, beside those of a usual vertex."""
        return np.ones(self.n)

    @property
    def title(self) -> str:
        """Its name in the report."""
        return self.family

    def notes(self) -> list[str]:
        """Return what a user should know of an answer from this model."""
        return []

    def profiles(self, vertices: np.ndarray) -> np.ndarray:
        """Return a point for each vertex, such that like vertices are close."""
        known = np.flatnonzero(self.placed)
        means = self.closeness(vertices, known[thinning(len(known), PROFILE)])
        return means - means.mean(0)

    def places(self, vertices: np.ndarray) -> np.ndarray:
        """The same, but only close points need be right."""
        return self.profiles(vertices)

    def members(self) -> csr_array:
        """Return the weights of the `cover`."""
        return self.cover().weights

    def cover(self) -> Cover:
        """Return small clusters that cover the space."""
        known = np.flatnonzero(self.placed)
        some = known[thinning(len(known), CONSIDERED)]
        centres = some[far_apart(self.profiles(some), min(COVER, max(2, len(known) // 4)))]
        labels = np.full(self.n, -1)
        for rows in slices(len(known), CONSIDERED):
            points = self.places(np.concatenate([centres, known[rows]]))
            own, points = points[: len(centres)], points[len(centres) :]
            labels[known[rows]] = ((own**2).sum(1) - 2 * points @ own.T).argmin(1)
        weights = hard_weights(labels, len(centres))
        return Cover(weights, self.closeness(centres, centres), weights.sum(0).astype(float))


class _Tiles:
    def __init__(self) -> None:
        self._tiles: list[Tile] = []

    def add(self, tile: Tile) -> None:
        self._tiles.append(tile)

    def finish(self) -> Tile:
        return join_sources(self._tiles)


def one_round(sources: M, tile: Tile, targets: M | None, observation: Observation) -> M:
    """Refit `targets` against fixed sources; without any, all of a square tile's vertices."""
    gatherer = sources.gather(targets or sources, observation)
    gatherer.add(tile)
    evidence = gatherer.finish()
    step = (
        None if targets else sources.step(sources.pool(evidence, sources, observation), observation)
    )
    return sources.moved(evidence, targets or sources, step, observation)
