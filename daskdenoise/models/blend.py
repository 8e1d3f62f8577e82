"""Several models of the same vertices, averaged. Every answer is one, if only of a single model."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import Tile
from daskdenoise.models.mixture.model import Member
from daskdenoise.models.model import Geometry, Model, one_round
from daskdenoise.models.sharpening import Sharpening
from daskdenoise.observation.model import Observation

PLACING_ROUNDS = 2
# Own means are worked out for all vertices, and kept, once one in this many is asked for.
FEW_OF_ALL = 100


@stored("blend")
class Blend:
    """The `shares` add up to 1. The first model leads: it gives the clusters and landmarks."""

    models: list[Model]
    shares: list[float]
    sharpening: Sharpening | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls([model], [1.0])

    @property
    def lead(self) -> Model:
        return self.models[0]

    @property
    def n(self) -> int:
        return self.lead.n

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        means = self._average(model.closeness(rows, cols) for model in self.models)
        if self.sharpening is None:
            return means
        return self.sharpening(means, self.own(rows)[:, None], self.own(cols))

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        if self.sharpening is not None:  # Only a fit without vertex effects has one.
            return self.closeness(rows, cols)
        return self._average(model.expected(rows, cols) for model in self.models)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        means = self._average(model.expected_pairs(u, v) for model in self.models)
        return self.sharpening(means, self.own(u), self.own(v)) if self.sharpening else means

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        if self.sharpening is not None:
            return self.expected_pairs(u, v)
        return self._average(model.closeness_pairs(u, v) for model in self.models)

    def own(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's mean with itself, before any sharpening."""
        few = FEW_OF_ALL * len(vertices) < self.n
        return self._own(vertices) if few else self._every_own[vertices]

    @cached_property
    def _every_own(self) -> np.ndarray:
        return self._own(np.arange(self.n))

    def _own(self, vertices: np.ndarray) -> np.ndarray:
        return self._average(model.closeness_pairs(vertices, vertices) for model in self.models)

    @property
    def has_effects(self) -> bool:
        return any(model.effects != "none" for model in self.models)

    @property
    def geometry(self) -> Geometry | None:
        """The lead's, with the average lengths, if every model has its own."""
        found = [geometry for model in self.models if (geometry := model.geometry)]
        if len(found) < len(self.models) or (found[0].link and len(self.families()) > 1):
            return None  # Under a learnt link, each family has a unit of its own.
        return found[0]._replace(
            lengths=lambda *ends: self._average(g.lengths(*ends) for g in found)
        )

    @property
    def guide(self) -> Geometry | None:
        """The geometry of the first family that has one."""
        for _, models in self.families().values():
            if models[0].geometry:
                return Blend(models, [1 / len(models)] * len(models)).geometry
        return None

    @property
    def width(self) -> int:
        """How many sums a round keeps for each vertex: about one for each column of a model."""
        parts = (getattr(model, name) for model in self.models for name in model.PER_VERTEX)
        return sum(part.shape[-1] for part in parts if np.ndim(part) == 2)

    @property
    def exposure(self) -> np.ndarray:
        """How much each vertex's pairs say, beside those of a usual vertex."""
        return self.lead.scale if isinstance(self.lead, Member) else np.ones(self.n)

    def coarsened(self) -> Self:
        """Return the form from which rounds over many more pairs gain most."""
        return self._mixtures(Member.coarsened)

    def settled(self, observation: Observation, level: float | None) -> Self:
        """Return the same means in their final form. `level` is the link at 0, if it is known."""
        return self._mixtures(lambda member: member.settled(observation, level))

    def _mixtures(self, change: Callable[[Member], Model]) -> Self:
        return replace(
            self, models=[change(m) if isinstance(m, Member) else m for m in self.models]
        )

    def _average(self, parts: Iterable[Any]) -> np.ndarray:
        total: Any = 0
        for share, part in zip(self.shares, parts, strict=True):
            total = part if share == 1 else total + share * part
        return total

    def families(self) -> dict[str, tuple[float, list[Model]]]:
        """Return each family's share, and its models."""
        found: dict[str, tuple[float, list[Model]]] = {}
        for model, share in zip(self.models, self.shares, strict=True):
            total, models = found.get(model.family, (0.0, []))
            found[model.family] = total + share, [*models, model]
        return found

    def thinned(self, index: int = 0) -> Self:
        """Return the blend with one model in place of all those of its family."""
        shares, models = zip(*self.families().values(), strict=True)
        return replace(self, models=[own[index % len(own)] for own in models], shares=list(shares))

    def take(self, vertices: np.ndarray) -> Self:
        return replace(self, models=[model.take(vertices) for model in self.models])

    def join(self, others: list[Self]) -> Self:
        joined = [
            model.join([other.models[at] for other in others])
            for at, model in enumerate(self.models)
        ]
        return replace(self, models=joined)

    def place(
        self,
        tile: Tile,
        observation: Observation,
        start: Self | None = None,
        rounds: int = PLACING_ROUNDS,
    ) -> Self:
        """Return the model of a tile's targets, while that of its sources stays as it is."""
        if start is None:
            first = observation.working(tile, None)
            start = replace(self, models=[model.guess(first, observation) for model in self.models])
        for _ in range(rounds):
            after = replace(tile, targets=self.n + np.arange(start.n))
            both = None if observation.is_plain(tile) else self.join([start])
            working = replace(observation.working(after, both), targets=tile.targets)
            pairs = zip(self.models, start.models, strict=True)
            start = replace(start, models=[one_round(a, working, b, observation) for a, b in pairs])
        return start
