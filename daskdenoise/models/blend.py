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
from daskdenoise.observation.traits import Traits

PLACING_ROUNDS = 2


@stored("blend")
class Blend:
    """The `shares` add up to 1. The first model leads: it gives the clusters and landmarks.

    The models know nothing of the vertices' `traits`: they are fitted to tiles that allow for them.
    """

    models: list[Model]
    shares: list[float]
    sharpening: Sharpening | None = None
    traits: Traits | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls([model], [1.0])

    @property
    def lead(self) -> Model:
        return self.models[0]

    @property
    def n(self) -> int:
        return self.lead.n

    @cached_property
    def vertices(self) -> Traits:
        """The `traits`, which are all alike if none were learnt."""
        return self.traits or Traits.alike(self.n)

    @property
    def near(self) -> Self:
        """The blend with its remote vertices drawn in to where the models have them."""
        return replace(self, traits=None) if self.vertices.has_remote else self

    def moved_out(self, means: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Add the remoteness of vertices, which broadcast, to the means of `near`."""
        return means + self.vertices.offsets(u, v) if self.vertices.has_remote else means

    def closeness(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        means = self._average(model.closeness(rows, cols) for model in self.models)
        if self.sharpening is not None:
            means = self.sharpening(means, self.own(rows)[:, None], self.own(cols))
        return self.moved_out(means, rows[:, None], cols)

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        if self.sharpening is not None:  # Only a fit without vertex effects has one.
            return self.closeness(rows, cols)
        means = self._average(model.expected(rows, cols) for model in self.models)
        return self.moved_out(means, rows[:, None], cols)

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        means = self._average(model.expected_pairs(u, v) for model in self.models)
        means = self.sharpening(means, self.own(u), self.own(v)) if self.sharpening else means
        return self.moved_out(means, u, v)

    def closeness_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        if self.sharpening is not None:
            return self.expected_pairs(u, v)
        means = self._average(model.closeness_pairs(u, v) for model in self.models)
        return self.moved_out(means, u, v)

    def own(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's mean with itself, before any sharpening."""
        if len(new := np.unique(vertices[np.isnan(self._own[vertices])])):
            self._own[new] = self._average(model.closeness_pairs(new, new) for model in self.models)
        return self._own[vertices]

    @cached_property
    def _own(self) -> np.ndarray:
        """Those that have been asked for, and else NaN."""
        return np.full(self.n, np.nan)

    @property
    def has_effects(self) -> bool:
        return any(model.effects != "none" for model in self.models)

    @property
    def geometry(self) -> Geometry | None:
        """The lead's, with the average lengths, if every model has its own."""
        found = [geometry for model in self.models if (geometry := model.geometry)]
        if len(found) < len(self.models) or (found[0].link and len(self.families()) > 1):
            return None  # Under a learnt link, each family has a unit of its own.

        def lengths(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
            average = self._average(one.lengths(rows, cols) for one in found)
            return self.moved_out(average, rows[:, None], cols)

        return found[0]._replace(lengths=lengths)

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
        own = self.lead.scale if isinstance(self.lead, Member) else np.ones(self.n)
        if not self.vertices.differ:
            return own
        noisiness = self.vertices.noisiness
        partners = np.quantile(noisiness, np.arange(0.1, 1, 0.2))
        return own * np.mean([2 / (noisiness + other) for other in partners], axis=0)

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
        models = [model.take(vertices) for model in self.models]
        return replace(self, models=models, traits=self.traits and self.traits.take(vertices))

    def join(self, others: list[Self]) -> Self:
        joined = [
            model.join([other.models[at] for other in others])
            for at, model in enumerate(self.models)
        ]
        traits = self.traits and self.traits.join([other.vertices for other in others])
        return replace(self, models=joined, traits=traits)

    def working(self, tile: Tile, observation: Observation) -> Tile:
        """Return the tile with the values and weights to which the models take their next step."""
        return observation.working(self.vertices.to_fit(tile), self.near)

    def place(
        self,
        tile: Tile,
        observation: Observation,
        start: Self | None = None,
        rounds: int = PLACING_ROUNDS,
        traits: Traits | None = None,
    ) -> Self:
        """Return the model of a tile's targets, while that of its sources stays as it is.

        The targets have the `traits` given, or else those of the `start`, or else none.
        """
        count = len(tile.targets)
        traits = traits or (start.vertices if start else Traits.alike(count, self.vertices.prior))
        after = self.vertices.join([traits]).to_fit(
            replace(tile, targets=self.n + np.arange(count))
        )
        tile = (
            replace(after, targets=tile.targets) if self.vertices.differ or traits.differ else tile
        )
        if start is None:
            first = observation.working(tile, None)
            start = replace(self, models=[model.guess(first, observation) for model in self.models])
        start = replace(start, traits=self.traits and traits)
        for _ in range(rounds):
            both = None if observation.is_plain(tile) else self.join([start]).near
            working = replace(observation.working(after, both), targets=tile.targets)
            pairs = zip(self.models, start.models, strict=True)
            start = replace(start, models=[one_round(a, working, b, observation) for a, b in pairs])
        return start
