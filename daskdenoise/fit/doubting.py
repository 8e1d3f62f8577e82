"""Bad values that the first fit has hidden.

On few pairs, least squares spreads each bad value over the sound ones near it, until the residuals
show no sharp core. So the winner is fitted again as if there were bad values, and then judged.
"""

from dataclasses import replace

import numpy as np

from daskdenoise.fit.decide import Outcome
from daskdenoise.graph.pairs import join_pairs
from daskdenoise.models.blend import Blend
from daskdenoise.models.family import Problem, Trial
from daskdenoise.models.registry import FAMILIES
from daskdenoise.observation.bad_values import fit_parts, looks_gaussian
from daskdenoise.observation.vetting import with_detail_believed

ROUNDS = 5
# With more pairs for each vertex, a bad value moves the fit too little to hide.
MOST_PAIRS = 150


def worth_doubting(problem: Problem) -> bool:
    values, observation = problem.observation.noise.values, problem.observation
    plain = not (values.contacts or observation.bad or all(observation.believes))
    plain = plain and not problem.fitted_jointly  # A joint fit resists bad values by itself.
    return plain and problem.typical_pairs < MOST_PAIRS and not problem.replicated


def doubted(trials: list[Trial], outcome: Outcome) -> Outcome | None:
    """Return the outcome with robust fits and their bad values, if held-out pairs show any."""
    held, winner = join_pairs([trial.held for trial in trials]), outcome.winners[0]
    first, models = outcome.observation, [blend.lead for blend in outcome.blends]
    plain = first.unbounded(held)
    held, own = held.take(plain), winner.chosen[winner.index]

    def predicted() -> np.ndarray:
        return np.concatenate([t.predict(m) for t, m in zip(trials, models, strict=True)])[plain]

    means = predicted()
    if looks_gaussian(first.noise, held, means):
        return None
    for _ in range(ROUNDS):
        noise, bad = fit_parts(first.noise, held, means)
        problem = replace(trials[0].problem, observation=replace(first, noise=noise, bad=bad))
        models = [
            FAMILIES[winner.family].refit(
                replace(trial, problem=problem, reference=model), [replace(own, model=model)], 0
            )
            for trial, model in zip(trials, models, strict=True)
        ]
        means = predicted()
    found = with_detail_believed(
        first.refitted(held, means), trials[0].train, models[0], held, means
    )
    if not (found.bad and found.rejects):
        return None
    return replace(outcome, blends=[Blend.of(model) for model in models], observation=found)
