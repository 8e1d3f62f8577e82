"""Before the contest: whether only neighbours are joined, and how values arise from means."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import Settings
from daskdenoise.fit.steps.sample import Sample, log_sample, without_remote
from daskdenoise.graph.pairs import Pairs
from daskdenoise.metric.local_graph import MOST_MEASURED, LocalGraph
from daskdenoise.models.blend import Blend
from daskdenoise.models.family import Problem, Trial
from daskdenoise.models.neighbour_graphs import examined, far_pairs
from daskdenoise.models.pilots import Pilot, best_pilots, pilot, shows_no_effects
from daskdenoise.observation.model import Observation
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# With fewer pairs per vertex, a pattern in the gaps can go unseen.
CLEAR_PATTERN = 20
# Contacts whose fence is so many times a typical one span decades, whatever a pilot makes of them.
DECADES = 20


@dataclass(frozen=True)
class Stage:
    """Handles on all that a task needs to make a `Trial`.

    `clusters` holds the paper's extraction, `pilots` a list of `Pilot`, and `outcome` that of any
    earlier contest. Steps end their names with the `attempt`.
    """

    sample: Sample
    problem: Problem
    clusters: Checkpoint | None = None
    pilots: Checkpoint | None = None
    outcome: Checkpoint | None = None
    attempt: str = ""

    def folds(self, refuted: bool = False) -> list[tuple[Blend, Pairs]]:
        """Return the winner's fit of each fold, and the pairs that it did not see.

        With `refuted`, that is the winner on those pairs, even if paths have overruled it.
        """
        outcome = self.outcome and remembered("outcome", self.outcome)
        blends = outcome.blends + refuted * outcome.refuted if outcome else []
        return [(blend, self.sample.split(fold)[1]) for fold, blend in enumerate(blends)]

    def trial(self, fold: int | None) -> Trial:
        """Return one fold, or for None the whole sample."""
        if (latest := self.outcome or self.pilots) is None:
            return self._trial(fold)
        name = f"trial {fold} {self.problem.observation.believes}"
        return remembered(name, latest, partial(self._trial, fold))

    def _trial(self, fold: int | None) -> Trial:
        sample, none = self.sample, np.zeros(0, np.int64)
        nothing = Pairs(none, none, none * 1.0, none * 1.0)
        train, held, counts = (
            (sample.tile(), nothing, sample.counts) if fold is None else sample.split(fold)
        )
        if (traits := self.problem.vertices).differ:
            train, held = traits.to_fit(train), traits.weighted(traits.sound(held))
        first = remembered("pilots", self.pilots)[fold or 0].model if self.pilots else None
        blends = remembered("outcome", self.outcome).blends if self.outcome else None
        sets = remembered("clusters", self.clusters).sets if self.clusters else None
        reference = blends[fold or 0] if blends else first
        return Trial(self.problem, train, held, counts, first, reference, sets)


def stated(sample: Sample, settings: Settings, n: int, sources: int) -> Stage:
    typical = float(np.median(sample.counts[sample.counts > 0]))
    facts = n, sources, sample.n, typical, sample.absent, sample.patterned
    places = sample.own_places if sample.places else None
    return Stage(sample, Problem(settings, sample.observation, *facts, places=places))


def examine(runner: Runner, sample: Sample, settings: Settings, n: int, sources: int) -> Stage:
    """State the problem, with what shows that only neighbours are joined, if anything does."""
    problem = stated(sample, settings, n, sources).problem
    unclear = sample.absent == "missing" or sample.counts.mean() < CLEAR_PATTERN
    gaps = sample.seen < MOST_MEASURED and (sample.patterned or unclear)
    if gaps or far_pairs(sample.values) == "zero":
        costs = Checkpoint(f"{runner.workspace}/hops_costs")
        saved = runner.step("hops", lambda: runner.task("hops", _examine, sample, costs, settings))
        problem = replace(problem, local=saved.load(), hops=partial(remembered, "hops", costs))
    if problem.local or not sample.remote:  # A path may have to lead through a lonely vertex.
        return Stage(sample, problem)
    near, fewer = without_remote(runner, sample, settings), len(sample.remote)
    return stated(near, settings, n - fewer, sources - fewer)


def _examine(sample: Sample, costs: Checkpoint, settings: Settings) -> LocalGraph | None:
    tile = sample.observation.uncensored(sample.tile())
    if (found := examined(tile, sample.values, sample.patterned, settings)) is None:
        return None
    costs.save(found[1])
    return found[0]


def observe(runner: Runner, stage: Stage) -> Stage:
    """Learn the observation model from pilots, on logarithms if those even out the noise.

    That suits contacts, which span decades. It would bias the means that a known link inverts.
    Vertex effects are ruled out where the values are shares, or a geometry does without them.
    """
    settings, values = stage.problem.settings, stage.sample.values
    found = piloted(runner, "start", stage)
    first: Pilot = found.pilots.load()[0]  # type: ignore[union-attr]
    if not (settings.learns_link and stage.sample.observation.gain == 1):
        return found
    eligible = settings.effects != "additive" and values.contacts and values.least > 0
    wide = values.fence[1] > DECADES * values.typical
    if eligible and values.falls and (wide or first.observation.noise.is_proportional()):
        stage = replace(stage, sample=log_sample(runner, stage.sample, settings))
        found = piloted(runner, "start_log", stage)
    if settings.effects != "auto":
        return found
    if first.normalised:  # What looks like a bad value among shares is so by design.
        observation = replace(stage.sample.observation, believes=(True, True))
        stage = replace(stage, sample=replace(stage.sample, observation=observation))
    elif found.problem.observation.effects == "none" or not _effects_refuted(runner, found):
        return found
    problem = replace(stage.problem, settings=replace(settings, vertex_effects="none"))
    return piloted(runner, "start_plain", replace(stage, problem=problem))


def piloted(runner: Runner, step: str, stage: Stage) -> Stage:
    saved = runner.step(step + stage.attempt, partial(_start, runner, stage))
    first: Pilot = saved.load()[0]
    unseen, far = first.unseen
    problem = replace(
        stage.problem, observation=first.observation, rank=first.rank, unseen=unseen, unseen_far=far
    )
    return replace(stage, problem=problem, pilots=saved)


def _effects_refuted(runner: Runner, stage: Stage) -> bool:
    """A mixture also gains from effects that only make up for its blur. A geometry does not."""
    step = runner.step("start_effects", lambda: runner.task("start", _shows_no_effects, stage))
    return bool(step.load())


def _shows_no_effects(stage: Stage) -> bool:
    return shows_no_effects(stage.trial(0))


def _start(runner: Runner, stage: Stage) -> Delayed:
    """Fit each variant of the model to each fold, and keep the best."""
    sample = stage.sample
    variants = product(
        _effects(sample, stage.problem.settings), (False, True)[: 1 + sample.patterned]
    )
    fit = partial(runner.task, "start", _pilot, stage)
    fits = [[fit(*variant, fold) for fold in range(sample.folds)] for variant in variants]
    return runner.task("start", _best_variant, stage, fits)


def _effects(sample: Sample, settings: Settings) -> tuple[str, ...]:
    plain = settings.exact is True or (settings.space != "auto" and settings.effects == "auto")
    effects = "none" if plain else settings.effects
    if sample.observation.knee:  # A factor on the values is a term in their logarithms.
        return {"auto": ("none", "additive"), "none": ("none",)}.get(effects, ("additive",))
    if effects == "auto":
        return (
            ("none", "multiplicative")
            if sample.values.contacts and sample.values.falls
            else ("none",)
        )
    if effects == "multiplicative" and not sample.values.mean > 0:
        raise InputError(
            f"multiplicative vertex effects need positive values, and these average "
            f"{sample.values.mean:.3g}. Use additive effects, or none."
        )
    return (effects,)


def _observing(stage: Stage, observation: Observation) -> Stage:
    return replace(stage, problem=replace(stage.problem, observation=observation))


def _pilot(stage: Stage, effects: str, far: bool, fold: int) -> Pilot:
    own = _observing(stage, replace(stage.sample.observation, effects=effects))
    return pilot(own.trial(fold), far)


def _best_variant(stage: Stage, variants: list[list[Pilot]]) -> list[Pilot]:
    own = _observing(stage, stage.sample.observation)
    return best_pilots([own.trial(fold) for fold in range(stage.sample.folds)], variants)
