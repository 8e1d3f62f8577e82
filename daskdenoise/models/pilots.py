"""Before the contest: quick first fits, from which the observation model is learnt."""

from dataclasses import replace

import numpy as np

from daskdenoise.graph.pairs import Pairs, join_pairs
from daskdenoise.models.blend import Blend
from daskdenoise.models.distances import unseen_pairs
from daskdenoise.models.family import FEW_PAIRS, Trial
from daskdenoise.models.mixture.pilot import Pilot, best_variant, pilot
from daskdenoise.models.mixture.residual_directions import with_missed_directions
from daskdenoise.models.positions.family import shows_no_effects
from daskdenoise.observation.evidence import are_shares
from daskdenoise.observation.vetting import with_detail_believed

__all__ = ["Pilot", "best_pilots", "pilot", "shows_no_effects"]


def best_pilots(trials: list[Trial], variants: list[list[Pilot]]) -> list[Pilot]:
    """Return the best variant's pilot for each fold. The first has the noise of all together."""
    held, train = join_pairs([trial.held for trial in trials]), trials[0].train
    fits = variants[best_variant(held, [_pooled(held, fits) for fits in variants])]
    problem = replace(trials[0].problem, observation=fits[0].observation)
    thin = problem.typical_pairs < FEW_PAIRS < problem.sampled
    if thin and not (problem.patterned or problem.against_pairwise_fits()):
        trials = [replace(trial, problem=problem) for trial in trials]
        fits = list(map(with_missed_directions, trials, fits))
    first = _pooled(held, fits)
    observation = with_detail_believed(first.observation, train, first.model, held, first.predicted)
    if problem.patterned:
        first = replace(first, unseen=unseen_pairs(Blend.of(first.model), observation, train))
    normalised = not problem.replicated and are_shares(held, first.predicted, observation)
    return [replace(first, observation=observation, normalised=normalised), *fits[1:]]


def _pooled(held: Pairs, fits: list[Pilot]) -> Pilot:
    if len(fits) == 1:
        return fits[0]
    predicted = np.concatenate([fit.predicted for fit in fits])
    observation = fits[0].observation.refitted(held, predicted)
    return replace(fits[0], predicted=predicted, observation=observation)
