"""Several models of the same vertices, averaged. Every answer is one, if only of a single model."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.tiles import Tile
from daskdenoise.models.model import Model, one_round
from daskdenoise.models.sharpening import Sharpening
from daskdenoise.observation.model import Observation

PLACING_ROUNDS = 2
# Own means are worked out for all vertices, and kept, once one in so many is asked for.
FEW_OF_ALL = 100


@record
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

    def own(self, vertices: np.ndarray) -> np.ndarray:
        """Return each vertex's mean with itself, before any sharpening."""
        return (
            self._own(vertices)
            if FEW_OF_ALL * len(vertices) < self.n
            else self._every_own[vertices]
        )

    @cached_property
    def _every_own(self) -> np.ndarray:
        return self._own(np.arange(self.n))

    def _own(self, vertices: np.ndarray) -> np.ndarray:
        return self._average(model.own_closeness(vertices) for model in self.models)

    @property
    def has_lengths(self) -> bool:
        first = np.zeros(1, int)
        return all(model.lengths(first, first) is not None for model in self.models)

    def lengths(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._average(model.lengths(rows, cols) for model in self.models)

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
            working = observation.working(tile, _Across(self, start, tile))
            pairs = zip(self.models, start.models, strict=True)
            start = replace(start, models=[one_round(a, working, b, observation) for a, b in pairs])
        return start


class _Across:
    """The means between a tile's sources and its targets, which have models of their own."""

    def __init__(self, sources: Blend, targets: Blend, tile: Tile) -> None:
        self._sources, self._targets, self._numbers = sources, targets, tile.targets
        self._joined: Blend | None = None

    def expected(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._both().expected(rows, self._renumbered(cols))

    def expected_pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._both().expected_pairs(self._renumbered(u), v)

    def _renumbered(self, targets: np.ndarray) -> np.ndarray:
        return self._sources.n + np.searchsorted(self._numbers, targets)

    def _both(self) -> Blend:
        self._joined = self._joined or self._sources.join([self._targets])
        return self._joined
