"""The mixture family: a search over the number of clusters and how local the mixes are."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from daskdenoise.config import budget
from daskdenoise.config.randomness import stream
from daskdenoise.models.family import Candidate, Family, Problem, Recipe, Trial, Tried, best_average
from daskdenoise.models.mixture import pilot
from daskdenoise.models.mixture.model import HARD, Member
from daskdenoise.models.mixture.regroup import coordinates, regroup
from daskdenoise.models.model import Model, one_round
from daskdenoise.observation.score import CLEAR_WIN, WORTHWHILE, Scorer, advantage, clearly_less

LOCALITIES = (0.015, pilot.LOCALITY, 0.3, HARD)
# Every K here is tried: stopping at the first that does not improve can merge what a larger parts.
LADDER, MOST_TRIED = (8, 16, 32, 64, 128), 256
# Between these sizes every locality is tried with every K. A larger sample cannot afford that, and
# a smaller one does it in many folds; they try only those near the best.
FULL_GRID = (200, 600)
# The first round only softens the hard clusters. Many more would let C fit the noise in W.
FEWEST_ROUNDS, MOST_ROUNDS = 2, 5
# A fit with fewer clusters than the pilot gets no second round if it trails by this much.
HOPELESS = 20.0


class Mixtures(Family):
    """A recipe is the number of clusters and the locality. A batch shares its first pass.

    The hint is the number of clusters that an average vertex mixes.
    """

    name = "mixture"
    random = True

    def skip_reason(self, problem: Problem) -> str | None:
        if problem.piloted:
            return None
        return "there are too few edges" if problem.few_edges else "only neighbours are joined"

    def plan(self, problem: Problem, tried: list[Tried]) -> list[Recipe]:
        most = int(np.clip(problem.sampled // 2, 2, MOST_TRIED))
        if own := [one for one in tried if one.family == self.name]:
            wanted = set(_neighbours(own, most)) - {one.recipe for one in own}
        else:
            ladder = {min(k, most) for k in LADDER[problem.sampled > FULL_GRID[1] :]}
            full = FULL_GRID[0] < problem.sampled <= FULL_GRID[1]
            wanted = set(product(ladder, LOCALITIES if full else [pilot.LOCALITY]))
            if problem.rank:  # A block model has one direction fewer than it has blocks.
                wanted.add((min(problem.rank + 1, most), HARD))
        sizes = sorted({k for k, _ in wanted}, reverse=True)
        if len(sizes) == 1:  # Two tasks finish sooner than one that shares a pass.
            return sorted(wanted)
        return [(k, *sorted(locality for size, locality in wanted if size == k)) for k in sizes]

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        (clusters, *localities), observation, score = batch, trial.observation, trial.score.lenient
        assert isinstance(trial.pilot, Member)
        rng = stream(trial.seed, "candidate", clusters)
        start = regroup(trial.pilot, coordinates(trial.pilot), clusters, rng)
        sums = start.gather(start, observation).over([trial.tile])
        step = start.step(start.pool(sums, start, observation), observation)
        pilots, found = score(trial.predict(trial.pilot)), []
        for locality in localities:
            model = replace(start, locality=locality).moved(sums, start, step, observation)
            fit = trial.candidate((clusters, locality), model, rounds=1, hint=model.mixed)
            losses = score(fit.predicted)
            coarse = clusters < trial.pilot.clusters and advantage(pilots, losses) > HOPELESS
            while fit.rounds < MOST_ROUNDS and not coarse:
                model = one_round(model, trial.tile, None, observation)
                fit = trial.candidate(fit.recipe, model, rounds=fit.rounds + 1, hint=model.mixed)
                old, losses = losses, score(fit.predicted)
                # One that still trails the pilot will not be picked, however long it runs.
                if not clearly_less(losses, old) or advantage(pilots, losses) > CLEAR_WIN:
                    break
            found.append(fit)
        return found

    def choose(self, problem: Problem, score: Scorer, found: list[Candidate]) -> list[Candidate]:
        means = [candidate.predicted for candidate in found]
        size = budget.ensemble_size(problem.n, problem.sources / problem.sampled)
        return [found[at] for at in best_average(score.lenient, means, size)]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        """Each member is a new grouping of the best, with more clusters if more pairs follow."""
        best, own, problem = chosen[0].model, chosen[index].model, trial.problem
        assert isinstance(best, Member) and isinstance(own, Member)
        growth = (problem.sources / problem.sampled) ** budget.CLUSTER_GROWTH
        clusters = min(round(own.clusters * (1 if own.groups else growth)), budget.MOST_CLUSTERS)
        start = regroup(best, coordinates(best), clusters, stream(trial.seed, "member", index))
        model = replace(start, locality=own.locality)
        for _ in range(max(FEWEST_ROUNDS, chosen[index].rounds)):
            model = one_round(model, trial.tile, None, trial.observation)
        return model


def _neighbours(tried: list[Tried], most: int) -> Iterator[tuple[int, float]]:
    """More clusters need a stronger locality, so the search also steps along that ridge."""
    best = min(tried, key=lambda one: one.loss)
    (clusters, locality), sizes = best.recipe, sorted({one.recipe[0] for one in tried})
    at = LOCALITIES.index(locality)
    for step in (-1, 1):
        if 0 <= at + step < len(LOCALITIES):
            yield clusters, LOCALITIES[at + step]
    if 2 < clusters < most and clusters not in (*LADDER, MOST_TRIED):
        yield clusters - 1, HARD  # A block model, whose rank may have come out high.
    if clusters < sizes[-1]:
        yield sizes[sizes.index(clusters) + 1], LOCALITIES[min(at + 1, len(LOCALITIES) - 1)]
    else:
        smaller = min((one.loss for one in tried if one.recipe[0] < clusters), default=np.inf)
        if best.loss < (1 - WORTHWHILE) * smaller:
            yield min(2 * clusters, most), locality
