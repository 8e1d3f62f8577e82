"""From the fitted model to a first answer: link, chains, parts and standard errors."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.fit.answer import ANYWHERE, UNMEASURED, Answer
from daskdenoise.fit.design import with_design
from daskdenoise.fit.diagnose import Diagnosis, diagnose
from daskdenoise.fit.errors import from_refits
from daskdenoise.fit.examine import examine
from daskdenoise.fit.near_bias import sharpened
from daskdenoise.fit.quality import Quality, judge, overall_rmse
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import Tile
from daskdenoise.metric.hops import from_lengths, near_pairs
from daskdenoise.metric.mixing import hard_weights, main_cluster
from daskdenoise.metric.truncation import stretch
from daskdenoise.metric.uncertainty import Uncertainty, from_widths
from daskdenoise.models.blend import Blend
from daskdenoise.models.distances import Scale, to_distances
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.model import Observation
from daskdenoise.observation.score import CLEAR_WIN
from daskdenoise.observation.vetting import with_detail_believed
from daskdenoise.pairs.review import Review
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.measurements import Measurements, Preview

# Standard errors are calibrated on the pairs among this many vertices of the sample.
CALIBRATION_VERTICES = 240
# The bias of near pairs is measured on about this many pairs.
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
    """The answer, and what the report says of it."""

    answer: Answer
    scale: Scale
    quality: Quality
    diagnosis: Diagnosis
    preview: Preview
    review: Review | None
    # Only neighbours are joined, and the answer allows for that. A `remedy` says how to let it.
    local: bool
    remedy: str | None
    held_out: bool
    # As `Examined` has them.
    leverage: np.ndarray
    noise: float
    patchy: bool
    # Whether the rule was applied to all pairs, and the measurements that then count in an answer.
    searched: bool = False
    counted: Measurements | None = None
    # The measurements' mean weight in their distances, and the share of them with less than all.
    kept_share: float = 0.0
    changed_share: float = 1.0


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
    held_out = quality is not None
    folds = scored = stage.folds()
    if quality is None:  # Nothing was held out, so the fit is scored on pairs that it saw.
        seen, own = sample.some_pairs(), model.take(vertices)
        observation = observation.refitted(seen, predicted := own.expected_pairs(seen.u, seen.v))
        observation = with_detail_believed(observation, tile, own, seen, predicted)
        quality, scored = judge(seen, predicted, own, observation), [(own, seen)]
    elif not (settings.learns_link or model.geometry or model.lead.groups):
        model = _sharpened(model, stage, folds)
    quality = replace(quality, overall_rmse=overall_rmse(scored, observation))
    known = survey.nonzero if sample.values.sparse_counts else survey.measured
    estimate, scale = to_distances(
        model, observation, settings, tile, vertices, known > 0, final=True
    )
    if settings.learns_link and quality.evidence < CLEAR_WIN and not problem.far_gaps:
        estimate = replace(estimate, chain=None)  # A fit that may be noise has no hops to trust.
    listed = problem.local and settings.identity and settings.polish and sample.n == model.n
    if listed and model.geometry:
        sound = model.vertices.sound_tile(tile)
        estimate = _stretched(estimate, observation.uncensored(sound), sound)
    if settings.identity and estimate.reach == np.inf:
        estimate = replace(estimate, seen_up_to=sample.cut_off or sample.values.bound)
    typical = sample.counts * model.vertices.typical[vertices]
    calibration, lead = _calibration_sample(typical, sample.seed), estimate.model.lead
    if settings.polish:
        weights = lead.memberships()
        home = np.where(survey.measured > 0, main_cluster(weights), -1)
        sets = hard_weights(home, weights.shape[1])
        unsure = _tables(estimate, observation, sample, calibration, survey.measured)
    else:
        assert stage.clusters is not None
        found, everyone = stage.clusters.load(), np.arange(model.n)
        sets, home = found.sets, found.home
        unsure = from_widths(estimate.invert(lead.expected_pairs(everyone, everyone)))
    parts = _parts(estimate, scale, survey, settings.learns_link)
    answer = Answer(estimate, unsure, parts, sets, home, observation, degree=survey.measured)
    diagnosis = diagnose(answer, sample, vertices[calibration])
    remedy, local = problem.against_paths(), problem.local
    if remedy and not (
        local
        and not lead.groups
        and local.refutes(answer.distances(vertices[local.origins], vertices[local.ends]))
    ):
        remedy = None
    answer, leverage, noise, patchy = examine(answer, sample, settings, folds)
    outcome = remembered("outcome", stage.outcome) if stage.outcome and held_out else None
    answer = with_design(replace(answer, hubs=diagnosis.hubs), outcome, stage, calibration)
    follows = bool(local and estimate.model.geometry and not remedy)
    findings = scale, quality, diagnosis, preview_of(sample, observation), review
    return Finished(answer, *findings, follows, remedy, held_out, leverage, noise, patchy)


def _tables(
    estimate: Estimate,
    observation: Observation,
    sample: Sample,
    some: np.ndarray,
    pairs: np.ndarray,
) -> Uncertainty:
    """Return the errors as tables over distance. `pairs` counts those of each vertex."""
    if (geometry := estimate.model.lead.geometry) and geometry.errors:
        return replace(geometry.errors, inverse_degree=np.zeros(len(pairs)))
    if sample.is_filled:
        pairs = (len(pairs) - 1) * (pairs > 0)
    tile, rng = sample.tile().take(targets=some), stream(sample.seed, "halves")
    return from_refits(estimate, observation, tile, sample.vertices, pairs, rng)


def preview_of(sample: Sample, observation: Observation) -> Preview:
    some = np.sort(stream(sample.seed, "preview").permutation(sample.n)[:PREVIEWED])
    tile = sample.tile().take(some, some)
    tile = observation.uncensored(tile) if sample.is_filled else tile
    return Preview(sample.vertices[some], observation.unscaled(tile.to_array()))


def _sharpened(model: Blend, stage: Stage, folds: list[tuple[Blend, Pairs]]) -> Blend:
    sample, problem = stage.sample, stage.problem
    if model.has_effects:
        return model
    own, seen = model.take(sample.vertices), sample.some_pairs(SHARPENED_ON)
    folds = [(fit, own.vertices.weighted(held)) for fit, held in folds]
    found = sharpened(
        own, own.vertices.weighted(seen), folds, problem.observation, problem.settings.level
    )
    return replace(model, sharpening=found.sharpening)


def _stretched(estimate: Estimate, seen: Tile, tile: Tile) -> Estimate:
    """Censored pairs were allowed for in the fit; pairs that are just absent were not."""
    lengths, everyone = near_pairs(seen, "missing"), np.arange(estimate.model.n)
    noise = from_lengths(lengths, np.inf).noise
    if seen is not tile or noise <= NOISY * np.median(lengths.data):
        return estimate
    factor = stretch(lengths, lambda rows: estimate.distances(rows, everyone), noise)
    return replace(estimate, stretch=factor)


def _calibration_sample(counts: np.ndarray, seed: int) -> np.ndarray:
    usable = np.flatnonzero(counts >= np.median(counts[counts > 0]) / 4) if counts.any() else [0]
    return np.sort(stream(seed, "witnesses").permutation(usable)[:CALIBRATION_VERTICES])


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
