"""Vertices differ: a contest shows which are noisy, and is then held again with their weights."""

from dataclasses import replace
from functools import partial

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.fit.steps.contest import contest
from daskdenoise.fit.steps.observe import Stage, piloted
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.models.vertex_traits import from_folds
from daskdenoise.observation.score import CLEAR_WIN, advantage
from daskdenoise.observation.traits import Traits
from daskdenoise.observation.vertex_noise import FAR_NOISIER, efficiency_lost
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# The contest is held again, once for each of these, if its weights cost that factor in variance.
WORTH_REPEATING = (1.25, 2.0)
# Held-out pairs may temper the weights, but hold no doubted vertex, and must not let those back in.
MOST_LASTING = 0.6
COMPARED_PAIRS = 20_000


def weigh_vertices(runner: Runner, stage: Stage) -> Stage:
    """Return the stage with the sample's traits, and an outcome that allows for them."""
    problem = stage.problem
    if problem.observation.noise.values.sparse_counts or problem.absent == "zero":
        return stage  # The mean of such a value fixes its variance.
    for attempt, worth in enumerate((*WORTH_REPEATING, np.inf), 1):
        assert stage.outcome is not None
        outcome = stage.outcome.load()
        if problem.settings.exact is True or not (outcome.blends or outcome.refuted):
            break
        before, learn = stage, partial(runner.task, "vertices", _learn, stage)
        stage = _with_traits(stage, runner.step(f"vertices_{attempt}", learn))
        if _efficiency_lost(stage.sample, before.problem.vertices, stage.problem.vertices) < worth:
            break
        stage = _again(runner, stage, f"_weighted{attempt}")
        check = partial(runner.task, "vertices", _fallback, before, stage)
        if (saved := runner.step(f"vertices_{attempt}_check", check)).load() is not None:
            return _with_traits(before, saved)
    return stage


def _with_traits(stage: Stage, traits: Checkpoint) -> Stage:
    problem = replace(stage.problem, traits=partial(remembered, "traits", traits))
    return replace(stage, problem=problem)


def _again(runner: Runner, stage: Stage, attempt: str) -> Stage:
    """Start afresh, since junk may have led the pilots astray too."""
    first = stage.sample.observation
    first = replace(first, noise=replace(first.noise, most_lasting=MOST_LASTING))
    sample = replace(stage.sample, observation=first)
    problem = replace(stage.problem, observation=first)
    stage = Stage(sample, problem, stage.clusters, attempt=attempt)
    return contest(runner, piloted(runner, "start", stage) if stage.clusters else stage)


def _efficiency_lost(sample: Sample, used: Traits, found: Traits) -> float:
    if not found.differ:
        return 1.0
    u, v = stream(sample.seed, "vertices").integers(sample.n, size=(2, COMPARED_PAIRS))
    return efficiency_lost(used.factors(u, v), found.factors(u, v))


def _fallback(before: Stage, after: Stage) -> Traits | None:
    """If held-out pairs refute the weights, return the old ones, but for the doubted vertices."""
    traits, used = after.problem.vertices, before.problem.vertices

    def misses(stage: Stage) -> np.ndarray:
        folds = ((fit, traits.sound(held)) for fit, held in stage.folds(refuted=True))
        gaps = [held.values - fit.expected_pairs(held.u, held.v) for fit, held in folds]
        return np.abs(np.concatenate(gaps))

    if not after.folds(refuted=True) or advantage(misses(before), misses(after)) < CLEAR_WIN:
        return None
    noisiness = np.where(traits.doubted, traits.noisiness, used.noisiness)
    return replace(traits, noisiness=noisiness, prior=used.prior)


def _learn(stage: Stage) -> Traits:
    sample, problem, used = stage.sample, stage.problem, stage.problem.vertices
    train, _, counts = sample.split(0)
    if not stage.folds() and problem.hops and problem.hops().is_exact:
        return used  # What a refuted fit misses of exact lengths is no noise.
    found = from_folds(train, counts, stage.folds(refuted=True), problem.observation, used)
    found = found.doubting(problem.left_out)
    uneven = used.prior and used.prior.width
    if uneven or _efficiency_lost(sample, used, found) >= WORTH_REPEATING[0]:
        return found
    # Slight differences are not worth the slower passes that weights need.
    noisiness = np.where(found.noisiness < FAR_NOISIER, np.float32(1), found.noisiness)
    return replace(
        found, noisiness=noisiness, prior=found.prior and replace(found.prior, width=0.0)
    )
