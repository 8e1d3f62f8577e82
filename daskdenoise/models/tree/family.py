"""The tree family: neighbour joining on rough distances, then shape and lengths from the pairs.

A large tree grows from a core. The other leaves are placed on it, and rounds refit it by regions.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress, repeat

import numpy as np

from daskdenoise.graph.tiles import DenseTile, weighted_rows
from daskdenoise.metric.trees import tree_of
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.family import LARGE, Candidate, Family, Problem, Recipe, Trial
from daskdenoise.models.first_distances import pilot_estimate, starts
from daskdenoise.models.model import Model, one_round
from daskdenoise.models.tree.fitting import FULLEST, best_tree, unsaturated, working_paths
from daskdenoise.models.tree.model import Leaves
from daskdenoise.observation.model import Observation
from daskdenoise.observation.score import Scorer, advantage, clearly_less

MOST_AT_ONCE = 1500  # Such a fit takes the cube of this.
CORE_LEAVES = 600
ROUGH_PAIRS = 5  # In placing, all of a vertex's rough distances count as this many measured ones.
MOST_GROWN = 50_000  # One task holds the pairs within all regions, and fits them.
# A larger tree is fitted only if one on a few of its leaves rivals the pilot.
SCREENED_LEAVES = 200
SCREENED_PAIRS = 300  # Where a large graph has fewer among those leaves, these choose the leaves.
HOPELESS_Z = 4.0
MOST_ROUNDS = 4
# Fullness is the longest distance over the limit that saturation sets.
FIRST_FULLNESS = 0.2  # The best is sought only if this one gains.
FULLNESS_FITS = 4
SCREENED_FULLNESS = (0.0, 0.4, 0.8)


class Trees(Family):
    name = "tree"
    space = "tree"

    def skip_reason(self, problem: Problem) -> str | None:
        if not problem.settings.identity:
            return "it needs values that are distances"
        if problem.sampled > LARGE:
            return f"its sample may have at most {LARGE:,} vertices"
        if not problem.piloted and problem.settings.space != self.space:
            return "only neighbours are joined"
        return problem.against_pairwise_fits()

    def size_limit(self, problem: Problem) -> str | None:
        if problem.n > MOST_GROWN or problem.sources < problem.n:
            return f"it is fitted to at most {MOST_GROWN:,} vertices, and without probes"
        return None

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        asked = trial.problem.settings.space == self.space
        wanted = asked or trial.problem.unseen > 0  # Only a geometry spans the unseen pairs.
        pilot, n = pilot_estimate(trial), len(trial.counts)
        hopeful = repeat(True) if wanted or n <= SCREENED_LEAVES else _screen(trial, pilot)
        if not any(hopeful):
            return []
        part = trial.among(core := trial.draw("core", n if n <= MOST_AT_ONCE else CORE_LEAVES))
        tables = list(compress(starts(trial, pilot, core, with_paths=False), hopeful))
        tile = part.train.to_dense()
        begun = [fit_tree(tile, one[core], trial.observation, first=True) for one in tables]
        best = min(begun, key=lambda one: part.score(part.predict(one)).sum())
        best = _improved(part, best, lambda model: _refitted(model, tile, trial.observation))
        best = best if asked else _levelled(part, tile, best)
        if len(core) < n:
            best = _grown(trial, best, core, tables[0])
        return [trial.candidate(batch, best, imposed=asked)]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        model = chosen[index].model
        assert isinstance(model, Leaves)
        if model.n > MOST_AT_ONCE:
            return one_round(model, trial.train, None, trial.observation)
        return _refitted(model, trial.train.to_dense(), trial.observation, last=True)


def _improved(trial: Trial, best: Leaves, step: Callable[[Leaves], Leaves]) -> Leaves:
    """Take one step, and more while held-out pairs gain clearly."""
    for done in range(MOST_ROUNDS):
        model = step(best)
        old, new = trial.score(trial.predict(best)), trial.score(trial.predict(model))
        if not done or new.sum() < old.sum():
            best = model
        if not clearly_less(new, old):
            break
    return best


def _grown(trial: Trial, known: Leaves, core: np.ndarray, rough: np.ndarray) -> Leaves:
    """Place all vertices by their measured and `rough` distances to the core; refit by regions."""
    weights, sums = (x.T for x in weighted_rows(trial.tile.take(core).to_dense()))
    filled = np.float32(ROUGH_PAIRS / len(core))
    values, weights = (sums + filled * rough.T.astype("f4")) / (weights + filled), weights + filled
    ends = np.arange(len(core)), len(core) + np.arange(len(rough))
    tile = DenseTile(*ends, values, weights=weights)
    placed = known.guess(tile, trial.observation)
    placed.forks[core], placed.twigs[core] = known.forks, known.twigs
    searching = replace(trial.observation, searching=True)
    return _improved(trial, placed, lambda one: one_round(one, trial.train, None, searching))


def _levelled(trial: Trial, tile: DenseTile, plain: Leaves) -> Leaves:
    """Return the tree with the saturation that held-out pairs favour, if they favour any."""
    everyone = np.arange(plain.n)
    fits = [(trial.score(trial.predict(plain)), plain)]

    def best() -> Leaves:
        return min(fits, key=lambda fit: fit[0].sum())[1]

    def loss(fullness: float) -> float:
        means = best().closeness(everyone, everyone)
        model = fit_tree(tile, means, trial.observation, _saturation(fullness, means))
        fits.append((trial.score(trial.predict(model)), model))
        return float(fits[-1][0].sum())

    loss(FIRST_FULLNESS)
    if not clearly_less(fits[1][0], fits[0][0]):
        return plain
    from scipy.optimize import minimize_scalar

    minimize_scalar(loss, bounds=(FIRST_FULLNESS, FULLEST), options={"maxiter": FULLNESS_FITS})
    return best()


def _saturation(fullness: float, distances: np.ndarray) -> float:
    return fullness / (float(distances.max()) or np.inf)


def _screen(trial: Trial, pilot: Estimate | None) -> list[bool]:
    """Say for each start whether a tree on a few leaves rivals the pilot."""
    n = len(trial.counts)
    some = np.flatnonzero(trial.counts)[:: n // SCREENED_LEAVES + 1]
    if n > MOST_AT_ONCE and len(trial.among(some).held.u) < SCREENED_PAIRS:
        held = trial.held.thinned(SCREENED_PAIRS)
        some = np.union1d(held.u, held.v)
    few = trial.among(some)
    return [_is_hopeful(few, one[some]) for one in starts(trial, pilot, some, with_paths=False)]


def _is_hopeful(trial: Trial, table: np.ndarray) -> bool:
    assert trial.pilot is not None
    pilot, table = trial.predict(trial.pilot), (table + table.T) / 2
    score = Scorer(trial.held, trial.observation, pilot)
    for fullness in SCREENED_FULLNESS:
        saturation = _saturation(fullness, table)
        model = Leaves.of(tree_of(unsaturated(table, saturation)), saturation)
        if advantage(score(trial.predict(model)), score(pilot)) > -HOPELESS_Z:
            return True
    return False


def _refitted(
    model: Leaves, tile: DenseTile, observation: Observation, last: bool = False
) -> Leaves:
    everyone = np.arange(model.n)
    means = model.closeness(everyone, everyone)
    return fit_tree(tile, means, observation, model.saturation, last=last)


def fit_tree(
    tile: DenseTile,
    rough: np.ndarray,
    observation: Observation,
    saturation: float = 0.0,
    first: bool = False,
    last: bool = False,
) -> Leaves:
    values, means = tile.to_array().astype(float), (rough + rough.T) / 2
    working = working_paths(values, tile.weights, tile.bounds, means, observation, saturation)
    return Leaves.of(best_tree(working, first, last), saturation)
