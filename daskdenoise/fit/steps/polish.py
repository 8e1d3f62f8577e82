"""The winners fitted to all pairs: in memory for the sample, then stripe by stripe for the rest."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.fit.decide import Outcome
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.probed_part import ProbedPart
from daskdenoise.fit.steps.rounds import InPieces, Polished, Round, join_stripes
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.protocol import Graph, as_array
from daskdenoise.graph.tiles import Tile, join_sources
from daskdenoise.models.blend import PLACING_ROUNDS, Blend
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.family import Challenger
from daskdenoise.models.model import Model
from daskdenoise.models.registry import FAMILIES
from daskdenoise.models.vertex_traits import placed
from daskdenoise.observation.account import NoiseAccount
from daskdenoise.observation.model import Observation
from daskdenoise.pairs.review import Review, Reviewer
from daskdenoise.pairs.rule import Rule
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.reduction import tree
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# In the last pass, dense pairs with this many vertices are reviewed on the way.
REVIEWED = 64


def polish(runner: Runner, graph: Graph, stage: Stage) -> Checkpoint:
    """Return the last round's `Polished`."""
    assert stage.outcome is not None
    outcome: Outcome = stage.outcome.load()
    state = runner.step("polish", partial(_on_sample, runner, stage, outcome))
    if stage.sample.n == graph.n:
        return state
    sample, observation = stage.sample, outcome.observation
    facts = observation, stage.problem.settings.identity, sample.places

    def placing(graph: Graph, known: Checkpoint, final: bool = False) -> _Placing:
        return _Placing(graph, known, *facts, final)

    if sample.n == stage.problem.n:  # Only remote vertices are left, and they must move no other.
        return placing(graph, state, final=True).run(runner, "place", sample.vertices)
    probed = sample.n == stage.problem.sources and state.load().model.lead.follows_rounds
    # A part numbers its vertices afresh, and so loses their places in a genome.
    if sample.places or not (probed and graph.n > budget.MANY_PROBED):
        return _on_graph(runner, placing(graph, state), sample.vertices, "place")
    # No vertex waits for any but the probes. So a part of the graph settles what all share, and
    # then one pass does the rest.
    part, probes = ProbedPart.of(graph, sample), np.arange(sample.n)
    settled = _on_graph(runner, placing(part, state), probes, "place_part")
    state = runner.step("polish_probes", lambda: runner.task("polish", _first, settled, sample.n))
    return placing(graph, state, final=True).run(runner, "place", sample.vertices)


def _on_graph(runner: Runner, placing: "_Placing", sampled: np.ndarray, step: str) -> Checkpoint:
    graph, observation, blend = placing.graph, placing.observation, placing.known.load().model
    state = placing.run(runner, step, sampled)
    hold = budget.can_hold(8 * graph.n * blend.width, runner.capacity())
    for number in range(1, budget.FULL_ROUNDS * blend.lead.follows_rounds + 1):
        last = number == budget.FULL_ROUNDS
        reviewed = sampled[thinning(len(sampled), REVIEWED)] if last else None
        this = Round(graph, state, observation, len(blend.models), reviewed)
        state = runner.step(f"polish_{number}", partial(this.build, runner, hold))
    return state


def _first(saved: Checkpoint, count: int) -> Polished:
    return Polished(saved.load().model.take(np.arange(count)))


def _on_sample(runner: Runner, stage: Stage, outcome: Outcome) -> Delayed:
    task = partial(runner.task, "polish")
    models = [
        family.fit_tasks(task, partial(stage.trial, None), stage.problem)
        if isinstance(family := FAMILIES[winner.family], Challenger)
        else task(_refit, stage, at)
        for at, winner in enumerate(outcome.winners)
    ]
    return task(_blended, stage, models, [winner.share for winner in outcome.winners])


def _blended(stage: Stage, models: list[Model], shares: list[float]) -> Polished:
    return Polished(Blend(models, shares, traits=stage.problem.vertices))


def _refit(stage: Stage, at: int) -> Model:
    assert stage.outcome is not None
    winner = remembered("outcome", stage.outcome).winners[at]
    return FAMILIES[winner.family].refit(stage.trial(None), winner.chosen, winner.index)


@dataclass(frozen=True)
class _Placing:
    """Places every other vertex from its pairs with the sample. If `final`, no pass follows."""

    graph: Graph
    known: Checkpoint
    observation: Observation
    distances: bool
    places: str | None
    final: bool = False

    def run(self, runner: Runner, step: str, sampled: np.ndarray) -> Checkpoint:
        def build() -> Delayed:
            # As a task's result, these would draw all the stripes to one worker.
            vertices = Checkpoint(f"{self.known.url}_vertices")
            vertices.save(sampled)
            parts = [runner.task("place", self.place, s, vertices) for s in self.graph.stripes()]
            if self.final:
                return InPieces.save_all(runner, step, parts)
            return tree(runner, "place", join_stripes, parts)

        return runner.step(step, build, InPieces if self.final else Checkpoint)

    def place(self, stripe: range, vertices: Checkpoint) -> Polished:
        known, sampled = remembered("state", self.known).model, remembered("sampled", vertices)
        numbers, observation = as_array(stripe), self.observation
        tile = join_sources(list(self.graph.tiles(stripe, sampled)))
        tile = replace(tile, sources=np.searchsorted(sampled, tile.sources))
        new = ~np.isin(numbers, sampled)
        places = np.where(new, known.n + np.cumsum(new) - 1, np.searchsorted(sampled, numbers))
        if new.any():
            own = replace(tile.take(targets=numbers[new]), targets=places[new])
            rounds = 0 if observation.is_plain(own) else PLACING_ROUNDS
            rounds = budget.PROBED_ROUNDS if self.final else rounds
            added = placed(known, own, observation, self.distances, rounds)
            if self.places:
                loci = remembered("places", Checkpoint(self.places))[numbers[new]]
                pairs = zip(known.models, added.models, strict=True)
                added = replace(
                    added, models=[a.located(own, b, loci, observation) for a, b in pairs]
                )
            known = known.join([added])
        model = known.take(places)
        if self.final:
            return Polished(model, self._review(known, model, tile, sampled))
        if observation.is_plain(tile):  # Or else a coarse fit would make sound values look bad.
            model = model.coarsened()
        return Polished(model)

    def _review(self, known: Blend, model: Blend, tile: Tile, sampled: np.ndarray) -> Review:
        """Review some of the pairs, among vertices numbered afresh, and give their numbers back."""
        some = tile.sources[thinning(len(tile.sources), REVIEWED)]
        numbers, first = np.unique(np.append(tile.targets, sampled[some]), return_index=True)
        local = Estimate(model.join([known.take(some)]).take(first))
        sources, targets = (np.searchsorted(numbers, end) for end in (sampled[some], tile.targets))
        tile = replace(tile.take(some), sources=sources, targets=targets)
        reviewer = Reviewer(Rule(local, self.observation, NoiseAccount.all_noise()), tile.targets)
        reviewer.add(tile)
        review = reviewer.finish()
        ends = {end: numbers[review.suspects[end]] for end in ("u", "v") if review.suspects}
        return replace(review, suspects=review.suspects | ends)
