"""From the fitted model to the answer: link, chains, parts and standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from daskdenoise.kernels import keep_measured, uncertainty
from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.answer import ANYWHERE, UNMEASURED, Answer
from daskdenoise.kernels.choose import HARD, Fit, Scorer
from daskdenoise.kernels.diagnose import Diagnosis, diagnose
from daskdenoise.kernels.estimate import Estimate
from daskdenoise.kernels.geometry import Geometry, Scale, chained, geometry
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.landmarks import LOCALITY, chain_table
from daskdenoise.kernels.mixture import hard_weights, main_cluster
from daskdenoise.kernels.noise import refit, unexplained
from daskdenoise.kernels.quality import Quality, judge
from daskdenoise.model.records import record
from daskdenoise.model.settings import Settings
from daskdenoise.stages.choose import Choice
from daskdenoise.stages.memo import remembered
from daskdenoise.stages.paths import Traced
from daskdenoise.stages.polish import Polished
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample
from daskdenoise.stages.survey import Survey
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.result import Preview

# Standard errors are calibrated on the pairs among this many vertices of the sample.
WITNESSES = 240
# The report's pictures show the pairs among this many.
PREVIEWED = 160
# Parts joined by zeros alone are apart if each has this many nonzero pairs; a smaller one
# may lack its edges to the rest by chance.
SOLID_PART = 30
# Chains agree with straight lines if they differ by less than this share.
STRAIGHT = 0.02


@record
class Finished:
    """The answer, and what the report says of it.

    It is `traced` if it comes from paths, which left so many `strays` among the edges out.
    """

    answer: Answer
    scale: Scale
    quality: Quality
    diagnosis: Diagnosis
    misfit: np.ndarray | None
    preview: Preview
    may_be_exact: bool = False
    traced: bool = False
    strays: int = 0


@dataclass(frozen=True)
class Fitted:
    """Handles on what the earlier steps saved. Without the polish there is no `choice`."""

    sample: Sample
    survey: Checkpoint
    polished: Checkpoint
    extraction: Checkpoint
    choice: Checkpoint | None
    settings: Settings


def distances(runner: Runner, fitted: Fitted) -> Finished:
    finish = _from_clusters if fitted.choice is None else _from_polish
    return runner.step("distances", lambda: runner.task("distances", finish, fitted)).load()


def path_distances(
    runner: Runner, sample: Sample, survey: Checkpoint, traced: Checkpoint, settings: Settings
) -> Finished:
    arguments = _from_paths, sample, survey, traced, settings
    return runner.step("paths_distances", lambda: runner.task("distances", *arguments)).load()


def _witnesses(counts: np.ndarray, seed: int) -> np.ndarray:
    usable = np.flatnonzero(counts >= np.median(counts[counts > 0]) / 4) if counts.any() else [0]
    return np.sort(stream(seed, "witnesses").permutation(usable)[:WITNESSES])


def _preview(sample: Sample) -> Preview:
    some = np.sort(stream(sample.seed, "preview").permutation(sample.n)[:PREVIEWED])
    observed = sample.tile().take(some, some).to_array()
    return Preview(
        sample.vertices[some], sample.knee * np.expm1(observed) if sample.knee else observed
    )


def _from_polish(fitted: Fitted) -> Finished:
    assert fitted.choice is not None
    chosen: Choice = remembered("choice", fitted.choice)
    state: Polished = fitted.polished.load()
    survey: Survey = fitted.survey.load()
    fit = Estimate(state.members, factors=chosen.factors)
    if chosen.factors is not None and state.vectors is not None:
        fit = fit.with_vectors(state.vectors)
    found = geometry(fit, chosen.rule, fitted.settings, state.reported)
    if chosen.flat is not None:
        found = _flattened(found, chosen, state)
    estimate = chained(found, chosen.rule, state.reported)
    witnesses = _witnesses(fitted.sample.trial().counts, fitted.sample.seed)
    seen = fitted.sample.tile().take(targets=witnesses)
    trial = uncertainty.Witnesses(
        seen, fitted.sample.vertices, chosen.rule, chosen.recipes[0].locality
    )
    errors = uncertainty.from_refits(
        estimate, trial, survey.measured, stream(fitted.sample.seed, "halves")
    )
    better = _better_of(fitted.sample, chosen, estimate)
    if better == "measurements":
        estimate = replace(estimate, measured=_filled(fitted.sample, estimate))
    home = main_cluster(estimate.members[0].weights)
    answer = Answer(
        estimate,
        errors,
        _parts(estimate, found.scale, state.reported, survey, fitted.settings),
        hard_weights(home, estimate.members[0].clusters),
        home,
        chosen.rule,
        [recipe.locality for recipe in chosen.recipes[: len(estimate.members)]],
    )
    diagnosis = diagnose(answer, fitted.sample.vertices[witnesses])
    preview, unsure = _preview(fitted.sample), better == "unsure"
    return Finished(answer, found.scale, chosen.quality, diagnosis, state.misfit, preview, unsure)


def _flattened(found: Geometry, chosen: Choice, state: Polished) -> Geometry:
    """Put the coordinates in. A learnt link was refitted with them.

    Where that link fades, straight lines say nothing sure, and are kept only if chains agree.
    """
    assert chosen.flat is not None
    estimate = replace(found.estimate, curve=chosen.flat.curve, points=state.vectors)
    scale = replace(found.scale, curve=chosen.flat.curve)
    if scale.geodesic is not None:
        direct = estimate.direct(found.landmarks, found.landmarks)
        gaps = chain_table(direct, scale.reach or np.inf)[0] - direct
        straight = np.linalg.norm(gaps) < STRAIGHT * np.linalg.norm(direct)
        scale = replace(scale, reach=None if straight else scale.reach, geodesic=True)
    return Geometry(estimate, scale, found.landmarks)


def _better_of(sample: Sample, chosen: Choice, estimate: Estimate) -> str:
    """Judge measured distances against the fit. Only a graph that is all sample can keep them."""
    rule = chosen.rule
    plain = not (estimate.curve or estimate.chain) and rule.effects == "none" and rule.gain == 1
    if not plain or sample.absent is not None:
        return "fit"
    rng = stream(sample.seed, "triangles")
    some = np.sort(rng.permutation(sample.n)[: keep_measured.VERTICES])
    block, own = sample.tile().take(some, some).to_array().astype(float), sample.vertices[some]
    better = keep_measured.better_of(block, estimate.direct(own, own), chosen.errors, rng)
    whole = sample.n == len(estimate.members[0].scale)
    return "unsure" if better == "measurements" and not whole else better


def _filled(sample: Sample, estimate: Estimate) -> np.ndarray:
    """Return the measurements, with their gaps filled by the fit."""
    measured, everyone = sample.tile().to_array(), np.arange(sample.n)
    for rows in np.array_split(everyone, sample.n // 256 + 1):
        measured[rows] = np.where(
            np.isnan(measured[rows]), estimate.direct(rows, everyone), measured[rows]
        )
    return measured


def _from_clusters(fitted: Fitted) -> Finished:
    sample, settings = fitted.sample, fitted.settings
    state, found_sets = fitted.polished.load(), fitted.extraction.load()
    (member,), seen = state.members, sample.some_pairs()
    predicted = member.take(sample.vertices).expected_pairs(seen.u, seen.v)
    noise = refit(unexplained(sample.values, False), seen, predicted)
    rule = Rule(sample.gain, settings.sign, noise, "none")
    found = geometry(Estimate([member]), rule, settings, state.reported)
    estimate = chained(found, rule, state.reported)
    inside = np.diag(member.centres)
    widths = np.maximum(inside, 0) if estimate.curve is None else estimate.curve.invert(inside)
    errors = uncertainty.from_widths(widths[found_sets.home])
    parts = _parts(estimate, found.scale, state.reported, fitted.survey.load(), settings)
    answer = Answer(estimate, errors, parts, found_sets.sets, found_sets.home, rule, [HARD])
    return _scored(answer, found.scale, sample)


def _from_paths(
    sample: Sample, survey: Checkpoint, saved: Checkpoint, settings: Settings
) -> Finished:
    traced: Traced = saved.load()
    estimate, (member,) = traced.estimate, traced.estimate.members
    scale = Scale(estimate.curve, strict=True, geodesic=settings.learns_link or None)
    parts = _parts(estimate, scale, None, survey.load(), settings)
    home = main_cluster(member.weights)
    sets = hard_weights(home, member.clusters)
    answer = Answer(estimate, traced.errors, parts, sets, home, traced.rule, [LOCALITY])
    return replace(_scored(answer, scale, sample), traced=True)


def _scored(answer: Answer, scale: Scale, sample: Sample) -> Finished:
    """Judge a fit that made no choices, and so held no pairs out."""
    seen, member = sample.some_pairs(), answer.estimate.members[0].take(sample.vertices)
    fit = Fit(member, answer.rule, HARD, 0, member.expected_pairs(seen.u, seen.v))
    quality = judge(seen, fit.predicted, fit, Scorer(seen, fit))
    diagnosis = diagnose(answer, sample.vertices[_witnesses(sample.counts, sample.seed)])
    return Finished(answer, scale, quality, diagnosis, None, _preview(sample))


def _parts(
    estimate: Estimate,
    scale: Scale,
    reported: np.ndarray | None,
    survey: Survey,
    settings: Settings,
) -> np.ndarray:
    """Return the parts that measurements join, and those that chains or nonzero pairs join."""
    placed = (survey.measured > 0) & estimate.members[0].placed
    censored = reported is not None and not reported.all()
    joined = estimate.parts() if scale.strict or censored else np.zeros(len(placed), int)
    if settings.learns_link and not joined.any():
        solid = np.bincount(survey.nonzero_part, survey.nonzero) >= 2 * SOLID_PART
        joined = np.where(solid[survey.nonzero_part], survey.nonzero_part, ANYWHERE)
    parts = np.stack([survey.part, joined]).astype(np.int32)
    parts[:, ~placed] = UNMEASURED
    for part in parts:
        part[part >= 0] = np.unique(part[part >= 0], return_inverse=True)[1]
    return parts
