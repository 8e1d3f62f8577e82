"""One round of the fit over a graph larger than the sample, as a graph of tasks."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.records import record
from daskdenoise.graph.protocol import Graph, as_array
from daskdenoise.graph.tiles import DenseTile, slices
from daskdenoise.models.blend import Blend
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.account import NoiseAccount
from daskdenoise.observation.model import Observation
from daskdenoise.pairs.review import Review, Reviewer, join_reviews
from daskdenoise.pairs.rule import Rule
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.reduction import FAN_IN, after, tree
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint


@record
class Polished:
    """The model of all vertices, and a review of some of each one's pairs, if a pass made one."""

    model: Blend
    review: Review | None = None


def join_stripes(parts: list[Polished]) -> Polished:
    reviews = [part.review for part in parts if part.review]
    model = parts[0].model.join([part.model for part in parts[1:]])
    return Polished(model, join_reviews(reviews) if reviews else None)


class InPieces(Checkpoint):
    """A `Polished` that many workers saved, each a few stripes. Only who loads it joins them."""

    @staticmethod
    def save_all(runner: Runner, step: str, stripes: list[Delayed]) -> Delayed:
        """Return the task for the step's own record: the pieces' names."""
        runs = {f"_{some.start}": stripes[some] for some in slices(len(stripes), FAN_IN)}
        url = f"{runner.workspace}/{step}"
        saved = [runner.task(step, _save_piece, url + name, run) for name, run in runs.items()]
        return after(runner, step, saved, list(runs))

    def load(self) -> Polished:
        return join_stripes([Checkpoint(self.url + name).load() for name in super().load()])


def _save_piece(url: str, stripes: list[Polished]) -> None:
    Checkpoint(url).save(join_stripes(stripes))


class _Gathered(NamedTuple):
    """What a stripe's pairs say to each model."""

    evidence: list[Any]
    review: Review | None


@dataclass(frozen=True)
class Round:
    """A stripe's tiles are read once for all `models`. Dense pairs with `reviewed` are reviewed."""

    graph: Graph
    state: Checkpoint
    observation: Observation
    models: int
    reviewed: np.ndarray | None

    def build(self, runner: Runner, hold: bool) -> Delayed:
        stripes, task = self.graph.stripes(), partial(runner.task, "polish")
        held = [task(self.gather, stripe) if hold else None for stripe in stripes]
        pools = [task(self.pool, *pair) for pair in zip(stripes, held, strict=True)]
        pooled = tree(runner, "polish", _add_pools, pools)
        steps = [task(self.step, pooled, at) for at in range(self.models)]
        parts = [task(self.update, *pair, steps) for pair in zip(stripes, held, strict=True)]
        return tree(runner, "polish", join_stripes, parts)

    def gather(self, stripe: range) -> _Gathered:
        blend, observation = self._blend(), self.observation
        targets = blend.take(as_array(stripe)).models
        gatherers = [a.gather(b, observation) for a, b in zip(blend.models, targets, strict=True)]
        rule = Rule(Estimate(blend), observation, NoiseAccount.all_noise())
        reviewer = Reviewer(rule, as_array(stripe))
        for tile in self.graph.tiles(stripe):
            working = blend.working(tile, observation)
            for model, gatherer in zip(blend.models, gatherers, strict=True):
                gatherer.add(blend.vertices.to_fit(tile) if model.regrows else working)
            if self.reviewed is not None:
                reviewer.add(tile.take(self.reviewed) if isinstance(tile, DenseTile) else tile)
        review = None if self.reviewed is None else reviewer.finish()
        return _Gathered([gatherer.finish() for gatherer in gatherers], review)

    def pool(self, stripe: range, held: _Gathered | None) -> list[Any]:
        blend, held = self._blend(), held or self.gather(stripe)
        parts = zip(blend.models, held.evidence, blend.take(as_array(stripe)).models, strict=True)
        return [model.pool(own, targets, self.observation) for model, own, targets in parts]

    def step(self, pooled: list[Any], index: int) -> Any:
        return self._blend().models[index].step(pooled[index], self.observation)

    def update(self, stripe: range, held: _Gathered | None, steps: list[Any]) -> Polished:
        blend, held = self._blend(), held or self.gather(stripe)
        targets = blend.take(as_array(stripe))
        parts = zip(blend.models, held.evidence, targets.models, steps, strict=True)
        moved = [model.moved(own, ends, step, self.observation) for model, own, ends, step in parts]
        return Polished(replace(targets, models=moved), held.review)

    def _blend(self) -> Blend:
        return remembered("state", self.state).model


def _add_pools(parts: list[list[Any]]) -> list[Any]:
    return [reduce(add, pools) for pools in zip(*parts, strict=True)]
