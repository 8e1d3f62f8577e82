"""Errors that know the design: they grow where the measured pairs pin a distance down weakly."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer, Bounded
from daskdenoise.fit.decide import Outcome
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.tiles import slices, with_values
from daskdenoise.metric.hinges import rigid_bodies
from daskdenoise.metric.hops import near_pairs
from daskdenoise.metric.uncertainty import binned
from daskdenoise.models.family import Problem, Trial
from daskdenoise.models.model import Model
from daskdenoise.models.registry import FAMILIES
from daskdenoise.models.rivals import rivals_of

# On measured pairs, the rivals show what the tables already hold. So those shrink, down to this.
LEAST_OF_TABLES = 0.4
# A guess has the standard error `GUESSED` times the bound times the share of censored pairs. That
# sets in between these multiples of the bound.
GUESSED = 0.7
NEAR_BOUND = np.array([0.95, 1.1])
# A space is taken to have this many dimensions, unless its points have fewer.
USUAL_DIMENSIONS = 4
# A vertex outside the sample joins the part of the nearest of this many inside it.
JOINED_TO = 2000
VERTICES_AT_ONCE = 1024


def with_design(answer: Answer, outcome: Outcome | None, stage: Stage, some: np.ndarray) -> Answer:
    """Return the answer with all that widens the errors of single pairs.

    The `outcome` is given if held-out pairs decided it. `some` vertices of the sample calibrate.
    """
    sample, problem = stage.sample, stage.problem
    if outcome:
        answer = _with_rivals(answer, outcome, stage, some)
    answer = _with_guesses(_with_placeless(answer, sample.vertices[some]), sample)
    return _with_bounded(_with_bodies(answer, sample, problem), sample)


def _with_placeless(answer: Answer, some: np.ndarray) -> Answer:
    """A vertex with no known place is off by about the spread of the distances among `some`."""
    spread = answer.estimate.distances(some, some)[np.triu_indices(len(some), 1)]
    variance = 2 * float(spread.var()) if len(spread) else 0.0
    return replace(answer, uncertainty=replace(answer.uncertainty, placeless=variance))


def _with_guesses(answer: Answer, sample: Sample) -> Answer:
    """Beyond a bound, a fit with no geometry and no chain only guesses how far a pair is."""
    estimate, bound = answer.estimate, answer.observation.noise.values.bound
    if bound is None or estimate.curve or estimate.chain or estimate.model.geometry:
        return answer
    deviation = GUESSED * bound * (1 - sample.seen / sample.share)
    errors = answer.uncertainty.widened(bound * NEAR_BOUND, np.array([0, deviation**2]))
    return replace(answer, uncertainty=errors)


def _with_rivals(answer: Answer, outcome: Outcome, stage: Stage, some: np.ndarray) -> Answer:
    """Return the answer with the fits that did about as well.

    They hold only the sample. So in a larger graph, their disagreement goes into the tables, and
    only if far pairs are unseen: elsewhere the many pairs outside the sample have settled it.
    """
    sample, problem = stage.sample, stage.problem
    estimate, errors, whole = answer.estimate, answer.uncertainty, sample.n == problem.n
    linked = estimate.curve and (estimate.chain or problem.settings.learns_link)
    if linked or estimate.model.has_effects or not (whole or problem.far_gaps):
        return answer  # Their means would not be on the answer's scale.
    ends = sample.vertices[some]
    seen = ~np.isnan(answer.observation.uncensored(sample.tile().take(some, some)).to_array())
    if not seen.any():
        return answer
    fitted = estimate.distances(ends, ends)
    tables = errors.stderr(ends[:, None], ends, fitted)[seen]
    moved = (
        estimate.curve(fitted[seen] + tables) - estimate.curve(fitted[seen])
        if estimate.curve
        else tables
    )
    folds = [blend.lead for blend in outcome.blends]
    typical, refit = float(np.median(moved**2)), partial(_on_all_pairs, stage.trial(None))
    if not (rivals := rivals_of(estimate, folds, outcome.contenders, typical, refit)):
        return answer
    spread = rivals.disagreement(estimate, some, some, fitted)
    if not whole:
        unseen = ~seen & (some[:, None] != some)
        grid, variance = binned(fitted[unseen], spread[unseen])
        return replace(
            answer, uncertainty=errors.widened(grid, np.maximum(variance - spread[seen].mean(), 0))
        )
    left = max(1 - spread[seen].mean() / (np.mean(tables**2) + 1e-300), LEAST_OF_TABLES)
    if sample.n < answer.n:  # A remote vertex may stand anywhere, since it is placeless anyway.
        places = np.minimum(np.searchsorted(sample.vertices, np.arange(answer.n)), sample.n - 1)
        rivals = replace(rivals, models=[model.take(places) for model in rivals.models])
    return replace(answer, uncertainty=errors.times(left), rivals=rivals)


def _on_all_pairs(trial: Trial, model: Model) -> Model:
    """Points with a spare axis part a near pair that was held out, until they see its value."""
    if not (model.geometry and model.geometry.dimensions):
        return model
    return FAMILIES[model.family].refit(trial, [trial.candidate((), model)], 0)


def _with_bodies(answer: Answer, sample: Sample, problem: Problem) -> Answer:
    """Return the answer with the batches that can turn or flip against each other, if any.

    In a local graph they cannot, since what is not measured there is far.
    """
    if not problem.patterned or problem.local or sample.n < problem.n:
        return answer
    geometry = answer.estimate.model.geometry
    needed = min((geometry and geometry.dimensions) or np.inf, USUAL_DIMENSIONS) + 1
    tile = problem.vertices.sound_tile(answer.observation.uncensored(sample.tile()))
    pairs = with_values(near_pairs(tile, "missing"), 1.0)
    if (found := rigid_bodies(pairs, int(needed), stream(sample.seed, "hinges"))) is None:
        return answer
    bodies = np.full(answer.n, -1, np.int64)
    bodies[sample.vertices] = found
    return replace(answer, bodies=bodies)


def _with_bounded(answer: Answer, sample: Sample) -> Answer:
    """Return the answer with the parts that only censored pairs join, if there are several."""
    observation, estimate, tile = answer.observation, answer.estimate, sample.tile()
    if sample.absent == "zero" or (plain := observation.uncensored(tile)) is tile:
        return answer
    joined = answer.part[0, sample.vertices]
    sound = np.flatnonzero(~estimate.model.vertices.doubted[sample.vertices] & (joined >= 0))
    pairs = with_values(near_pairs(plain.take(sound, sound), "missing"), 1.0)
    count, inside = connected_components(pairs, directed=False)
    if count <= len(np.unique(joined[sound])):
        return answer
    values = observation.noise.values
    bound = float(
        estimate.invert(np.array(values.farthest if values.bound is None else values.bound))
    )
    part, known = np.full(answer.n, -1), sample.vertices[sound]
    part[known] = inside
    known, others = known[thinning(len(known), JOINED_TO)], np.flatnonzero(part < 0)
    for rows in (others[at] for at in slices(len(others), VERTICES_AT_ONCE)):
        lengths = estimate.distances(rows, known)
        part[rows] = np.where(lengths.min(1) < bound, part[known[lengths.argmin(1)]], count + rows)
    same = values.bound is not None and estimate.curve is None
    return replace(answer, bounded=Bounded(part.astype(np.int32), bound if same else None))
