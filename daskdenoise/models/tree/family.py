"""The tree family: neighbour joining on rough distances, then shape and lengths from the pairs."""

import numpy as np
from scipy.optimize import minimize_scalar

from daskdenoise.graph.tiles import DenseTile
from daskdenoise.metric.regrafting import regrafted
from daskdenoise.metric.trees import MOST_LEAVES, join_neighbours, tree_of, with_best_lengths
from daskdenoise.models.coordinates.stress import TOWARD_MEASURED
from daskdenoise.models.family import Candidate, Family, Problem, Recipe, Trial
from daskdenoise.models.first_distances import pilot_estimate, starts
from daskdenoise.models.model import Model
from daskdenoise.models.tree.model import FULLEST, Leaves, saturated, unsaturated
from daskdenoise.observation.model import Observation
from daskdenoise.observation.score import Scorer, advantage, clearly_less

MOST_UNASKED = 1500  # Leaves, unless a tree is imposed.
# A larger tree is fitted only if one on a few of its leaves rivals the pilot.
SCREENED_LEAVES = 200
HOPELESS_Z = 4.0
MOST_ROUNDS = 4
# Fullness is the longest distance over the limit that saturation sets.
FIRST_FULLNESS = 0.2  # The best is sought only if this one gains.
FULLNESS_FITS = 4
SCREENED_FULLNESS = (0.0, 0.4, 0.8)
# In joining, and in the lengths, a filled-in distance counts for these shares of a measured one.
FILLED, FILLED_IN_LENGTHS = 0.2, 1e-4


class Trees(Family):
    name = "tree"
    space = "tree"

    def skip_reason(self, problem: Problem) -> str | None:
        most = MOST_LEAVES if problem.settings.space == self.space else MOST_UNASKED
        if not problem.settings.identity:
            return "it needs values that are distances"
        if problem.n > most or problem.sampled < problem.n:
            return f"it is fitted to at most {most:,} vertices, and without probes"
        if not problem.piloted and problem.settings.space != self.space:
            return "only neighbours are joined"
        return problem.against_pairwise_fits()

    def propose(self, trial: Trial, batch: Recipe) -> list[Candidate]:
        everyone = np.arange(len(trial.counts))
        tables = list(starts(trial, pilot_estimate(trial), everyone, with_paths=False))
        tile = trial.train.to_dense()
        asked = trial.problem.settings.space == self.space
        wanted = asked or trial.problem.unseen > 0  # Only a geometry spans the unseen pairs.
        tables = [
            one
            for one in tables
            if wanted or len(one) <= SCREENED_LEAVES or _is_hopeful(trial, one)
        ]
        if not tables:
            return []
        begun = [
            trial.candidate(batch, fit_tree(tile, one, trial.observation, True)) for one in tables
        ]
        best = min(begun, key=lambda one: trial.score(one.predicted).sum())
        for done in range(MOST_ROUNDS):
            model = fit_tree(tile, best.model.closeness(everyone, everyone), trial.observation)
            old, new = trial.score(best.predicted), trial.score(trial.predict(model))
            if not done or new.sum() < old.sum():
                best = trial.candidate(batch, model)
            if not clearly_less(new, old):
                break
        final = best.model if asked else _levelled(trial, tile, best.model)
        return [trial.candidate(batch, final, imposed=asked)]

    def refit(self, trial: Trial, chosen: list[Candidate], index: int) -> Model:
        everyone, model = np.arange(len(trial.counts)), chosen[index].model
        tile = trial.train.to_dense()
        assert isinstance(model, Leaves)
        means = model.closeness(everyone, everyone)
        return fit_tree(tile, means, trial.observation, False, model.saturation)


def _levelled(trial: Trial, tile: DenseTile, plain: Model) -> Model:
    """Return the tree with the saturation that held-out pairs favour, if they favour any."""
    everyone = np.arange(plain.n)
    fits = [(trial.score(trial.predict(plain)), plain)]

    def best() -> Model:
        return min(fits, key=lambda fit: fit[0].sum())[1]

    def loss(fullness: float) -> float:
        means = best().closeness(everyone, everyone)
        model = fit_tree(tile, means, trial.observation, False, _saturation(fullness, means))
        fits.append((trial.score(trial.predict(model)), model))
        return float(fits[-1][0].sum())

    loss(FIRST_FULLNESS)
    if not clearly_less(fits[1][0], fits[0][0]):
        return plain
    minimize_scalar(loss, bounds=(FIRST_FULLNESS, FULLEST), options={"maxiter": FULLNESS_FITS})
    return best()


def _saturation(fullness: float, distances: np.ndarray) -> float:
    return fullness / (float(distances.max()) or np.inf)


def _is_hopeful(trial: Trial, table: np.ndarray) -> bool:
    assert trial.pilot is not None
    some = np.flatnonzero(trial.counts)[:: len(table) // SCREENED_LEAVES + 1]
    held = trial.held.take(np.isin(trial.held.u, some) & np.isin(trial.held.v, some))
    block, pilot = table[np.ix_(some, some)], trial.pilot.expected_pairs(held.u, held.v)
    block, score = (block + block.T) / 2, Scorer(held, trial.observation, pilot)
    for fullness in SCREENED_FULLNESS:
        saturation = _saturation(fullness, block)
        model = Leaves.of(tree_of(unsaturated(block, saturation)), saturation)
        means = model.expected_pairs(*np.searchsorted(some, [held.u, held.v]))
        if advantage(score(means), score(pilot)) > -HOPELESS_Z:
            return True
    return False


def fit_tree(
    tile: DenseTile,
    rough: np.ndarray,
    observation: Observation,
    first: bool = False,
    saturation: float = 0.0,
) -> Leaves:
    """Join the measurements, with their gaps filled by rough distances; at `first`, only those."""
    values, means = tile.to_array().astype(float), (rough + rough.T) / 2
    seen = ~np.isnan(values)
    working, weight = observation.weigh(
        np.where(seen, values, means), means, tile.weights, tile.bounds
    )
    variance = observation.noise.pair_variance(np.maximum(means, TOWARD_MEASURED * working))
    weight = weight * seen
    if saturation:  # Go on with paths, of which the distances are nearly linear around the means.
        paths = unsaturated(means, saturation)
        slopes = np.exp(-saturation * paths)
        working = paths + (working - saturated(paths, saturation)) / slopes
        means, variance = paths, variance / slopes**2
    measured = 0 if first else weight / (weight + FILLED * (1 - np.minimum(weight, 1)))
    joined = means + measured * (working - means)
    tree = join_neighbours(joined, (weight + FILLED) / variance)
    shrunk = means + weight / (weight + FILLED_IN_LENGTHS) * (working - means)
    weights = (weight + FILLED_IN_LENGTHS) / variance
    tree = with_best_lengths(regrafted(tree, shrunk, weights), shrunk, weights)
    return Leaves.of(tree, saturation)
