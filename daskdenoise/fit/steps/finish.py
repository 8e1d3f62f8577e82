"""From the fitted model to a first answer: link, chains, parts and standard errors."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.fit import errors, scales
from daskdenoise.fit.answer import ANYWHERE, UNMEASURED, Answer
from daskdenoise.fit.diagnose import Diagnosis, diagnose
from daskdenoise.fit.near_bias import sharpened
from daskdenoise.fit.quality import Quality, judge
from daskdenoise.fit.review import Review
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.fit.stored import Preview
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import Tile
from daskdenoise.metric.hops import from_lengths, near_pairs
from daskdenoise.metric.mixing import hard_weights, main_cluster
from daskdenoise.metric.truncation import stretch
from daskdenoise.metric.uncertainty import from_widths
from daskdenoise.models.blend import Blend
from daskdenoise.models.distances import Scale, to_distances
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.vetting import vetted
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint

# Standard errors are calibrated on the pairs among this many vertices of the sample.
WITNESSES = 240
# The bias of near pairs is measured on about so many pairs.
SHARPENED_ON = 300_000
# The report's pictures show the pairs among this many.
PREVIEWED = 160
# Parts joined by zeros alone are apart if each has this many nonzero pairs; a smaller one
# may lack its edges to the rest by chance.
SOLID_PART = 30
# Noise under this share of a typical length does not shorten a list of neighbours.
NOISY = 0.05


@record
class Finished:
    """The answer, and what the report says of it.

    If `local`, only neighbours are joined, and the answer allows for that. A `remedy` says how to
    let it. `patchy` says that near pairs have structure left. `kept_share` is that of the
    measurements in the answer, and `searched` whether all of them were searched for suspects.
    `as_measured` says that most of the answer is the measurements themselves.
    """

    answer: Answer
    scale: Scale
    quality: Quality
    diagnosis: Diagnosis
    preview: Preview
    review: Review | None
    local: bool
    remedy: str | None
    patchy: bool
    held_out: bool
    kept_share: float = 0.0
    searched: bool = False
    as_measured: bool = False


def distances(runner: Runner, stage: Stage, fitted: Checkpoint, survey: Checkpoint) -> Checkpoint:
    return runner.step(
        "distances", lambda: runner.task("distances", _finish, stage, fitted, survey)
    )


def _finish(stage: Stage, fitted: Checkpoint, surveyed: Checkpoint) -> Finished:
    sample, problem, settings = stage.sample, stage.problem, stage.problem.settings
    state, survey = fitted.load(), surveyed.load()
    model, review = state.model, state.review
    observation, tile, vertices = problem.observation, sample.tile(), sample.vertices
    quality = remembered("outcome", stage.outcome).quality if stage.outcome else None
    held_out, folds = quality is not None, _folds(stage)
    if quality is None:  # Nothing was held out, so the fit is scored on pairs that it saw.
        seen, own = sample.some_pairs(), model.take(vertices)
        observation = observation.refitted(seen, predicted := own.expected_pairs(seen.u, seen.v))
        observation = vetted(observation, tile, own, seen, predicted)
        quality = judge(seen, predicted, own, observation)
    elif not (settings.learns_link or model.has_lengths or model.lead.groups):
        model = _sharpened(model, stage, folds)
    known = survey.nonzero if sample.values.sparse_counts else survey.measured
    estimate, scale = to_distances(model, observation, settings, tile, vertices, known > 0)
    if (
        problem.local
        and settings.identity
        and settings.polish
        and sample.n == model.n
        and model.has_lengths
    ):
        estimate = _stretched(estimate, observation.uncensored(tile), tile)
    witnesses, lead = _witnesses(sample.counts, sample.seed), estimate.model.lead
    if settings.polish:
        weights, halves = lead.members(), stream(sample.seed, "halves")
        home = np.where(survey.measured > 0, main_cluster(weights), -1)
        sets, part = hard_weights(home, weights.shape[1]), tile.take(targets=witnesses)
        unsure = lead.errors() or errors.from_refits(
            estimate, observation, part, vertices, survey.measured, halves
        )
    else:
        assert stage.clusters is not None
        found, everyone = stage.clusters.load(), np.arange(model.n)
        sets, home = found.sets, found.home
        unsure = from_widths(estimate.invert(lead.expected_pairs(everyone, everyone)))
    answer = Answer(
        estimate,
        unsure,
        _parts(estimate, scale, survey, settings.learns_link),
        sets,
        home,
        observation,
    )
    diagnosis = diagnose(answer, vertices[witnesses])
    remedy, local = problem.against_paths(), problem.local
    if remedy and not (
        local
        and not lead.groups
        and local.refutes(answer.distances(vertices[local.origins], vertices[local.ends]))
    ):
        remedy = None
    answer, patchy = scales.examined(answer, sample, settings, folds)
    some = np.sort(stream(sample.seed, "preview").permutation(sample.n)[:PREVIEWED])
    observed = observation.unscaled(tile.take(some, some).to_array())
    follows = local is not None and estimate.model.has_lengths and not remedy
    return Finished(
        answer,
        scale,
        quality,
        diagnosis,
        Preview(vertices[some], observed),
        review,
        follows,
        remedy,
        patchy,
        held_out,
    )


def _folds(stage: Stage) -> list[tuple[Blend, Pairs]]:
    """Return the winner's fit of each fold, and the pairs that it did not see."""
    blends = remembered("outcome", stage.outcome).blends if stage.outcome else []
    return [(blend, stage.sample.split(fold)[1]) for fold, blend in enumerate(blends)]


def _sharpened(model: Blend, stage: Stage, folds: list[tuple[Blend, Pairs]]) -> Blend:
    sample, problem = stage.sample, stage.problem
    if any(one.effects != "none" for one in model.models):
        return model
    own, seen = model.take(sample.vertices), sample.some_pairs(SHARPENED_ON)
    found = sharpened(own, seen, folds, problem.observation, problem.settings.level)
    return replace(model, sharpening=found.sharpening)


def _stretched(estimate: Estimate, seen: Tile, tile: Tile) -> Estimate:
    """Censored pairs were allowed for in the fit; pairs that are just absent were not."""
    lengths, everyone = near_pairs(seen, "missing"), np.arange(estimate.model.n)
    noise = from_lengths(lengths, np.inf).noise
    if seen is not tile or noise <= NOISY * np.median(lengths.data):
        return estimate
    factor = stretch(lengths, lambda rows: estimate.distances(rows, everyone), noise)
    return replace(estimate, stretch=factor)


def _witnesses(counts: np.ndarray, seed: int) -> np.ndarray:
    usable = np.flatnonzero(counts >= np.median(counts[counts > 0]) / 4) if counts.any() else [0]
    return np.sort(stream(seed, "witnesses").permutation(usable)[:WITNESSES])


def _parts(estimate: Estimate, scale: Scale, survey: Survey, learnt: bool) -> np.ndarray:
    """Return the parts that measurements join, and those that chains or nonzero pairs join."""
    placed = (survey.measured > 0) & estimate.model.lead.placed
    joined = estimate.parts() if scale.strict else np.zeros(len(placed), int)
    if learnt and not joined.any():
        solid = np.bincount(survey.nonzero_part, survey.nonzero) >= 2 * SOLID_PART
        joined = np.where(solid[survey.nonzero_part], survey.nonzero_part, ANYWHERE)
    parts = np.stack([survey.part, joined]).astype(np.int32)
    parts[:, ~placed] = UNMEASURED
    for part in parts:
        part[part >= 0] = np.unique(part[part >= 0], return_inverse=True)[1]
    return parts
