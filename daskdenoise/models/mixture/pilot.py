"""The pilot: a first, quick mixture, from which the observation model is learnt."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import Tile, ends
from daskdenoise.metric.mixing import hard_weights
from daskdenoise.models.family import Trial
from daskdenoise.models.mixture.centres import blur, overlap
from daskdenoise.models.mixture.model import HARD, Member
from daskdenoise.models.mixture.regroup import kmeans
from daskdenoise.models.mixture.spectral_start import Centred, start_coordinates
from daskdenoise.models.model import one_round
from daskdenoise.observation.model import Observation
from daskdenoise.observation.score import CLEAR_WIN, Scorer, clearly_less, lead

CLUSTERS, LOCALITY, ROUNDS = 48, 0.07, 12
# The link's peak is uneven, and grossly so, if it varies by these shares of its height.
UNEVEN, FLAT_PEAK = (0.5, 1.2), 0.1
# A vertex of the core has this share of all pairs.
CORE_SHARE = 0.75
FEWEST_IN_CORE = 4


@record
class Pilot:
    """A model of the sample, its means for the held-out pairs, and the noise that they leave.

    `rank` counts the directions of the data that stand clear of the noise. `unseen` is as
    `unseen_pairs` gives it. `normalised` says that each direction of a pair seems to have been
    divided by the size of its own vertex already.
    """

    model: Member
    observation: Observation
    predicted: np.ndarray
    rank: int = 0
    unseen: tuple[float, bool] = (0.0, False)
    normalised: bool = False


def pilot(trial: Trial, far_unreported: bool) -> Pilot:
    """Fit one variant of the model from the extracted clusters, and learn the noise on the way."""
    observation, rng = trial.observation, stream(trial.seed, "start")
    values, measured = observation.noise.values, trial.counts > 0
    blank = values.mean - observation.sign * 2 * values.spread * far_unreported
    tile = trial.firm if far_unreported or not trial.problem.patterned else _with_core(trial)
    graph = Centred(tile, values, blank, observation.effects == "multiplicative")
    labels = np.full(len(measured), -1)
    points, rank = start_coordinates(graph, trial.sets, observation.sign, rng)
    labels[measured] = kmeans(points[measured], min(CLUSTERS, max(2, len(labels) // 5)), rng)
    size = labels.max() + 1
    flat, shift = np.full((size, size), values.mean), np.zeros(len(labels))
    start = Member(hard_weights(labels, size), flat, graph.scale, shift, HARD, observation.effects)
    return replace(settle(trial, start, observation), rank=rank)


def _with_core(trial: Trial) -> Tile:
    """Return only the pairs with the vertices that nearly all were measured against, if any.

    Otherwise clusters would follow the batches, and no held-out pair would show that.
    """
    tile, counts = trial.firm, trial.counts
    core = counts > CORE_SHARE * np.count_nonzero(counts)
    if core.sum() < FEWEST_IN_CORE or np.median(counts[counts > 0]) > CORE_SHARE**2 * counts.max():
        return tile
    u, v = ends(tile)
    return tile.only(core[u] | core[v])


def settle(trial: Trial, model: Member, observation: Observation) -> Pilot:
    """Run rounds from hard clusters while held-out pairs gain, refitting the noise each time."""
    best, model = None, replace(model, locality=HARD)
    for done in range(ROUNDS):
        tile = replace(observation, searching=True).working(trial.train, model if done else None)
        model = replace(one_round(model, tile, None, observation), locality=LOCALITY)
        predicted, unwary = trial.predict(model), observation.bad is None
        observation = observation.refitted(trial.held, predicted)
        fit = Pilot(model, observation, predicted)
        if best is not None and done >= 2 and not (unwary and observation.bad):
            score = Scorer(trial.held, observation, (predicted + best.predicted) / 2).lenient
            if not clearly_less(score(predicted), score(best.predicted)):
                return fit if pilot_lead(trial.held, fit, best) > -CLEAR_WIN else best
        best = fit
    return fit


def pilot_lead(held: Pairs, ours: Pilot, theirs: Pilot) -> float:
    """Compare two fits under the smaller of their noises, which a poor fit has not inflated."""
    observation = min(ours.observation, theirs.observation, key=lambda one: one.noise.floor)
    return lead(held, observation, ours.predicted, theirs.predicted)


def best_variant(held: Pairs, fits: list[Pilot]) -> int:
    """Return the first fit, the simplest, unless a later one is clearly better.

    Clusters can mimic vertex effects by sorting vertices by popularity, which predicts as well
    but gives false distances. Where that shows, effects need only be not clearly worse; where it
    is gross, the fit without them is no metric model at all.
    """
    best = 0
    for at, fit in enumerate(fits[1:], 1):
        needed = CLEAR_WIN
        if fit.observation.effects != fits[best].observation.effects == "none":
            uneven = np.searchsorted(UNEVEN, _unevenness(fits[best]))
            needed = (CLEAR_WIN, -CLEAR_WIN, -np.inf)[uneven]
        if pilot_lead(held, fit, fits[best]) > needed:
            best = at
    return best


def _unevenness(fit: Pilot) -> float:
    """Return how much the mean at distance 0 varies over the space; under one link it cannot."""
    gram, centres = overlap(fit.model), fit.model.centres
    smooth, share = blur(gram), gram.sum(1) / gram.sum()
    own = np.diag(smooth @ centres @ smooth.T) - share @ centres @ share
    # Under a flat fit the peak has no height, and any wobble would look large beside it.
    height = max(abs(share @ own), FLAT_PEAK * fit.observation.noise.values.spread)
    return float((share @ (own - share @ own) ** 2) ** 0.5 / height)
