"""The contest: every family proposes, in a few rounds of tasks, and held-out pairs decide."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from dask.delayed import Delayed

from daskdenoise.fit.decide import Entry, Outcome, check_space, decide, is_guide
from daskdenoise.fit.doubting import doubted, worth_doubting
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.models.family import Recipe, Tried
from daskdenoise.models.registry import FAMILIES
from daskdenoise.observation.score import advantage
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# A family, and one of its batches.
Batch: TypeAlias = tuple[str, Recipe]

ROUNDS = 4
# After the first folds, a batch goes on if it trails the best by fewer standard errors.
OUT_OF_THE_RACE = 2.5
BATCHES_PER_FAMILY = 3
# The contest is held again if, with bad values, the winner leaves under this share of the noise.
QUIETER = 0.5
# With fewer pairs for each vertex, triangles are rare.
FEW_TRIANGLES = 40


def contest(runner: Runner, stage: Stage) -> Stage:
    """Return the stage with its outcome.

    Only a good fit shows which values are bad. If the winner shows far more than the pilot did,
    all families get a second try with its weights. On few pairs, a vertex that is hard to place
    passes for bad values, and no triangles show it. So they also try with every value believed.
    """
    check_space(stage.problem)
    first = _contest(runner, stage, "choose")
    before, after = stage.problem.observation, first.problem.observation
    if not (after.bad and after.rejects):
        return _doubting(runner, first)
    quieter = after.noise.average < QUIETER * before.noise.average
    rivals = [_contest(runner, first, "retry") if quieter else first]
    if stage.problem.typical_pairs < FEW_TRIANGLES and before.bad:
        trusting = replace(before, bad=None, believes=(True, True))
        problem = replace(stage.problem, observation=trusting)
        rivals.append(_contest(runner, replace(stage, problem=problem), "trusting"))
    return min(rivals, key=_absolute_error)


def _absolute_error(stage: Stage) -> float:
    return stage.outcome.load().absolute_error if stage.outcome else np.inf


def _doubting(runner: Runner, first: Stage) -> Stage:
    assert first.outcome is not None
    if not (worth_doubting(first.problem) and first.outcome.load().blends):
        return first
    saved = runner.step(
        f"choose_doubt{first.attempt}", lambda: runner.task("choose", _doubted, first)
    )
    if (found := saved.load()) is None:
        return first
    start = replace(
        first, problem=replace(first.problem, observation=found.observation), outcome=saved
    )
    return min(first, _contest(runner, start, "retry"), key=_absolute_error)


def _doubted(stage: Stage) -> Outcome | None:
    assert stage.outcome is not None
    return doubted([stage.trial(fold) for fold in range(stage.sample.folds)], stage.outcome.load())


def _contest(runner: Runner, stage: Stage, name: str) -> Stage:
    """Search on the first folds. Only the batches still in the race then run on the others."""
    name += stage.attempt
    problem, tried, saved = stage.problem, list[Tried](), dict[Batch, list[Checkpoint]]()

    def run(step: str, batches: list[Batch], folds: range) -> list[Tried]:
        for at, batch in enumerate(batches):
            saved.setdefault(batch, []).append(Checkpoint(f"{runner.workspace}/{step}_{at}"))

        def build() -> Delayed:
            parts = [
                runner.task("choose", _propose, stage, one, folds, saved[one][-1])
                for one in batches
            ]
            return runner.task("choose", sum, parts, [])

        return runner.step(step, build).load()

    first, folds = stage.sample.first_folds, stage.sample.folds
    for number in range(1, ROUNDS + 1):
        families = (family for family in FAMILIES.values() if not family.why_not(problem))
        wanted = [
            (family.name, batch) for family in families for batch in family.plan(problem, tried)
        ]
        if not (batches := [batch for batch in wanted if batch not in saved]):
            break
        tried += run(f"{name}_{number}", batches, range(first))
    if first < folds and tried:
        places = [[*batch, own[0]] for batch, own in saved.items()]
        racing = runner.step(f"{name}_race", lambda: runner.task("choose", _racing, stage, places))
        if not run(f"{name}_folds", ahead := racing.load(), range(first, folds)):
            # A family may give up on any fold, and then the others must finish.
            run(f"{name}_rest", [one for one in saved if one not in ahead], range(first, folds))
    outcome = runner.step(name, lambda: runner.task("choose", _decide, stage, list(saved.values())))
    problem = replace(problem, observation=outcome.load().observation)
    return replace(stage, problem=problem, outcome=outcome)


def _propose(stage: Stage, batch: Batch, folds: range, place: Checkpoint) -> list[Tried]:
    entries = []
    for trial in map(stage.trial, folds):
        found = FAMILIES[batch[0]].propose(trial, batch[1])
        losses = [trial.score(one.predicted) for one in found]
        pairs = zip(found, losses, strict=True)
        finite = [(one, loss.astype("f4")) for one, loss in pairs if np.isfinite(loss).all()]
        entries.append([Entry(batch[0], one, [one.model], loss) for one, loss in finite])
        if not found:
            break
    place.save(pooled := _pooled(entries))
    totals = [(one.candidate, float(one.losses.sum(dtype=float))) for one in pooled]
    return [Tried(batch[0], one.recipe, loss, one.hint) for one, loss in totals]


def _pooled(folds: list[list[Entry]]) -> list[Entry]:
    """Join each recipe's entries, if it has come up in every fold."""
    pooled = []
    for first in folds[0]:
        own = [
            one for fold in folds for one in fold if one.candidate.recipe == first.candidate.recipe
        ]
        if len(own) == len(folds):
            candidate = replace(
                first.candidate, predicted=np.concatenate([one.candidate.predicted for one in own])
            )
            models = [model for one in own for model in one.models]
            pooled.append(
                Entry(first.family, candidate, models, np.concatenate([one.losses for one in own]))
            )
    return pooled


def _racing(stage: Stage, places: list[list[Any]]) -> list[Batch]:
    entries = [
        ((family, batch), entry) for family, batch, place in places for entry in place.load()
    ]
    entries.sort(key=lambda pair: (not pair[1].candidate.model.can_lead, pair[1].losses.sum()))
    kept: list[Batch] = []
    problem, effects = stage.problem, stage.problem.observation.effects != "none"
    for batch, entry in entries:
        close = advantage(entries[0][1].losses, entry.losses) < OUT_OF_THE_RACE
        # A geometry that trails may still be the one to span the unseen pairs.
        # With vertex effects, each family's view of them is worth blending.
        wanted = problem.far_gaps or (problem.fitted_jointly and effects)
        close |= wanted and all(family != entry.family for family, _ in kept)
        close |= is_guide(problem, entry.candidate.model, entries[0][1].candidate.model)
        close |= not entry.candidate.model.can_lead
        room = sum(family == entry.family for family, _ in kept) < BATCHES_PER_FAMILY
        if batch not in kept and ((close and room) or entry.candidate.imposed):
            kept.append(batch)
    return kept


def _decide(stage: Stage, saved: list[list[Checkpoint]]) -> Outcome:
    trials = [stage.trial(fold) for fold in range(stage.sample.folds)]
    return decide(
        trials, [one for own in saved for one in _pooled([place.load() for place in own])]
    )
