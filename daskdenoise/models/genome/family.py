"""The prior that neighbours on a chromosome are near. Held-out pairs give it its share."""

from dataclasses import replace

import numpy as np

from daskdenoise.graph.pairs import thinning
from daskdenoise.models.family import Candidate, Family, Problem, Recipe, Trial
from daskdenoise.models.genome.model import GRID, Contacts
from daskdenoise.models.model import one_round

ROUNDS = 6
MOST_KNOTS = 1024
# In typical counts.
PRIORS = (0.5, 2.0, 8.0, 32.0, 128.0)


class Genome(Family):
    name = "genome"

    def skip_reason(self, problem: Problem) -> str | None:
        if problem.places is None:
            return "the vertices are not named by their place in a genome"
        observation = problem.observation
        if observation.sign < 0 or not observation.noise.values.contacts:
            return "the values are not contacts"
        return "it has no additive effects" if problem.settings.effects == "additive" else None

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        assert trial.problem.places is not None
        places, observation = trial.problem.places(), trial.observation
        # Without a pilot, nothing has looked for vertex effects yet.
        free = not trial.problem.piloted and trial.problem.settings.effects != "none"
        coverage = free or observation.effects != "none"
        most = min(len(places) // 2, MOST_KNOTS)
        knots = np.union1d(np.sort(places)[thinning(len(places), most)], places.max() + 1)
        flat = np.ones(len(places)), GRID, np.ones(len(GRID)), knots, np.ones((len(knots),) * 2)
        model = Contacts(places, *flat, 1.0, coverage, observation.knee)
        for _ in range(ROUNDS):
            model = one_round(model, trial.train, None, observation)
        unit = model.scale[trial.counts > 0].mean()
        model = replace(model, scale=model.scale / unit, rates=model.rates * unit**2)
        gatherer = model.gather(model, observation)
        gatherer.add(trial.train)
        pooled = model.pool(gatherer.finish(), model, observation)
        typical = observation.noise.values.typical
        return [
            trial.candidate(
                (prior,), replace(model, prior=prior * typical).step(pooled, observation), rounds=1
            )
            for prior in PRIORS
        ]
