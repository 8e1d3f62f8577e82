"""Before the contest: whether only neighbours are joined, and how values arise from means."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import Settings
from daskdenoise.fit.steps.sample import Sample, log_sample
from daskdenoise.graph.pairs import Pairs
from daskdenoise.metric.local_graph import MOST_MEASURED, LocalGraph
from daskdenoise.models.family import Problem, Trial
from daskdenoise.models.neighbour_graphs import examined, far_pairs
from daskdenoise.models.pilots import Pilot, best_pilots, pilot
from daskdenoise.observation.model import Observation
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# With fewer pairs per vertex, a pattern in the gaps can go unseen.
CLEAR_PATTERN = 20
# A factor for each vertex is sought only in values that fall to this share of their mean. In a
# narrower range it cannot be told from a vertex's distance to the rest.
FALLING = 0.5
# Contacts whose fence is so many times a typical one span decades, whatever a pilot makes of them.
DECADES = 20


@dataclass(frozen=True)
class Stage:
    """Handles on all that a task needs to make a `Trial`.

    `clusters` holds the paper's extraction, `pilots` a list of `Pilot`, and `outcome` that of any
    earlier contest.
    """

    sample: Sample
    problem: Problem
    clusters: Checkpoint | None = None
    pilots: Checkpoint | None = None
    outcome: Checkpoint | None = None

    def trial(self, fold: int | None) -> Trial:
        """Return one fold, or for None the whole sample."""
        if (latest := self.outcome or self.pilots) is None:
            return self._trial(fold)
        name = f"trial {fold} {self.problem.observation.believes}"
        return remembered(name, latest, partial(self._trial, fold))

    def _trial(self, fold: int | None) -> Trial:
        sample, none = self.sample, np.zeros(0, np.int64)
        nothing = Pairs(none, none, none * 1.0, none * 1.0)
        split = (sample.tile(), nothing, sample.counts) if fold is None else sample.split(fold)
        first = remembered("pilots", self.pilots)[fold or 0].model if self.pilots else None
        blends = remembered("outcome", self.outcome).blends if self.outcome else None
        sets = remembered("clusters", self.clusters).sets if self.clusters else None
        reference = blends[fold or 0] if blends else first
        return Trial(self.problem, *split, first, reference, sets)


def examine(runner: Runner, sample: Sample, settings: Settings, n: int, sources: int) -> Stage:
    """State the problem, with what shows that only neighbours are joined, if anything does."""
    typical = float(np.median(sample.counts[sample.counts > 0]))
    facts = n, sources, sample.n, typical, sample.absent, sample.patterned
    problem = Problem(settings, sample.observation, *facts, bool(sample.replicates))
    unclear = sample.absent == "missing" or sample.counts.mean() < CLEAR_PATTERN
    gaps = sample.seen < MOST_MEASURED and (sample.patterned or unclear)
    if gaps or far_pairs(sample.values) == "zero":
        costs = Checkpoint(f"{runner.workspace}/hops_costs")
        saved = runner.step("hops", lambda: runner.task("hops", _examine, sample, costs, settings))
        problem = replace(problem, local=saved.load(), hops=partial(remembered, "hops", costs))
    return Stage(sample, problem)


def _examine(sample: Sample, costs: Checkpoint, settings: Settings) -> LocalGraph | None:
    tile = sample.observation.uncensored(sample.tile())
    if (found := examined(tile, sample.values, sample.patterned, settings)) is None:
        return None
    costs.save(found[1])
    return found[0]


def observe(runner: Runner, stage: Stage) -> Stage:
    """Learn the observation model from pilots, on logarithms if those even out the noise.

    That suits contacts, which span decades. It would bias the means that a known link inverts.
    """
    sample, settings = stage.sample, stage.problem.settings
    saved = runner.step(
        "start_log" if sample.observation.knee else "start", partial(_start, runner, stage)
    )
    first: Pilot = saved.load()[0]
    free = settings.link is None and settings.effects != "additive" and sample.observation.gain == 1
    eligible = free and sample.values.contacts and sample.values.least > 0 and _falls(sample)
    if (
        eligible
        and not sample.observation.knee
        and (
            first.observation.noise.is_proportional()
            or sample.values.fence[1] > DECADES * sample.values.typical
        )
    ):
        return observe(runner, replace(stage, sample=log_sample(runner, sample, settings)))
    unseen, far = first.unseen
    problem = replace(
        stage.problem, observation=first.observation, rank=first.rank, unseen=unseen, unseen_far=far
    )
    return replace(stage, problem=problem, pilots=saved)


def _falls(sample: Sample) -> bool:
    return sample.values.farthest < FALLING * sample.values.mean


def _start(runner: Runner, stage: Stage) -> Delayed:
    """Fit each variant of the model to each fold, and keep the best."""
    sample = stage.sample
    variants = product(
        _effects(sample, stage.problem.settings), (False, True)[: 1 + sample.patterned]
    )
    fits = [
        runner.task("start", _pilots, stage, replace(sample.observation, effects=effects), far)
        for effects, far in variants
    ]
    return runner.task("start", _best_variant, stage, fits)


def _effects(sample: Sample, settings: Settings) -> tuple[str, ...]:
    effects = "none" if settings.space != "auto" or settings.exact is True else settings.effects
    if sample.observation.knee:  # A factor on the values is a term in their logarithms.
        return {"auto": ("none", "additive"), "none": ("none",)}.get(effects, ("additive",))
    if effects == "auto":
        return (
            ("none", "multiplicative") if sample.values.contacts and _falls(sample) else ("none",)
        )
    if effects == "multiplicative" and not sample.values.mean > 0:
        raise InputError(
            f"multiplicative vertex effects need positive values, and these average "
            f"{sample.values.mean:.3g}. Use additive effects, or none."
        )
    return (effects,)


def _trials(stage: Stage, observation: Observation) -> list[Trial]:
    own = replace(stage, problem=replace(stage.problem, observation=observation))
    return [own.trial(fold) for fold in range(stage.sample.folds)]


def _pilots(stage: Stage, observation: Observation, far: bool) -> list[Pilot]:
    return [pilot(trial, far) for trial in _trials(stage, observation)]


def _best_variant(stage: Stage, variants: list[list[Pilot]]) -> list[Pilot]:
    return best_pilots(_trials(stage, stage.sample.observation), variants)
