"""The warnings of a run, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.fit.decide import Outcome
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.fit.steps.survey import Survey
from daskdenoise.models.wording import family

NAMED = 10
# From this share of their distances on, the measurements are the model.
MOSTLY = 0.9
# Standard errors by which a fit must beat one without geometry. On noise a fit mostly trails.
LEAST_EVIDENCE = 2.0
# And by this many more on pairs that it saw.
FLATTERY = 1.0
# Under this many informative pairs, a vertex cannot be placed with any confidence.
FEWEST_PAIRS = 4
# Shares of pairs, triangles or vertices past which each warning is given.
BACKWARDS, BROKEN, OUTSIDE, STARVED, LOOSE = 0.3, 0.1, 0.1, 0.25, 0.1
HUB_SHARE, WEAK_SIGNAL = 0.5, 0.6
CONFOUNDED = 0.045


def effects(answer: Answer) -> str:
    """A term in the logarithms is a factor on the values."""
    kind = answer.estimate.model.lead.effects
    return "multiplicative" if answer.observation.knee and kind == "additive" else kind


def as_measured(done: Finished, measured: float) -> bool:
    """Whether most of the answer is the measurements, given the share of pairs that have one."""
    return done.kept_share >= MOSTLY and measured > 0.5


def warnings(
    done: Finished, survey: Survey, names: Sequence[str], measured: float
) -> Iterator[str]:
    yield from _fit_warnings(done, measured)
    if done.remedy:
        yield (
            "THE MODEL FITS BADLY: only neighbours are joined, and clusters cannot tell how far "
            f"apart the others are. {done.remedy}, so that distances follow paths along the pairs."
        )
    if len(done.diagnosis.hubs):
        hubs = np.isin(np.arange(done.answer.n), done.diagnosis.hubs)
        yield (
            f"{_count(hubs)} a high similarity to nearly all others, as a contaminated sample "
            f"has: {_listed(hubs, names)}. Leave them out, or give vertex_effects='additive'."
        )
    yield from _odd_vertices(done.answer, names)
    yield from _gap_warnings(done, survey, names)
    placed = done.answer.part[0] != UNMEASURED
    values = done.answer.observation.noise.values
    mostly_zero = values.contacts and survey.nonzero.sum() < survey.measured.sum() / 2
    starved = placed & ((survey.nonzero if mostly_zero else survey.measured) < FEWEST_PAIRS)
    if starved.any() and not done.local:
        lead = "THE MODEL FITS BADLY: " if starved.sum() > STARVED * placed.sum() else ""
        yield (
            f"{lead}{_count(starved)} fewer than {FEWEST_PAIRS} "
            f"{'nonzero' if mostly_zero else 'measured'} pairs, too few to place a vertex "
            f"reliably: {_listed(starved, names)}."
        )


def about_limits(outcome: Outcome | None) -> Iterator[str]:
    for row in outcome.table if outcome else ():
        if outcome and (loss := outcome.shut_out.get(row["family"])) is not None:
            yield (
                f"A BETTER MODEL WAS SHUT OUT: on the working sample, {family(row['family'])} left "
                f"{loss:.0%} of the answer's loss on held-out pairs, but {row['skipped']}. Where "
                "accuracy matters, run within that limit, if need be on a part of the vertices."
            )


def _odd_vertices(answer: Answer, names: Sequence[str]) -> Iterator[str]:
    traits = answer.estimate.model.vertices
    if traits.doubted.any():
        yield (
            f"{_count(traits.doubted)} values that fit no place among the others, as from a broken "
            f"instrument: {_listed(traits.doubted, names)}. Those values were set aside, so the "
            "distances are guesses, with large standard errors."
        )
    if (remote := traits.remoteness > 0).any():
        yield (
            f"{_count(remote)} distances far beyond all others: {_listed(remote, names)}. Those "
            "were taken as measured, and change no other. Check for a wrong unit, or a code."
        )


def about_design(answer: Answer, sample: Sample, names: Sequence[str]) -> Iterator[str]:
    if sample.is_filled:
        yield (
            f"The values stop at {sample.cut_off:.6g}, and only far pairs are absent. So that was "
            "read as a cut-off, and the absent pairs as at least that far. Confirm it with "
            "absent='far' (--absent far), or deny it with absent='missing'."
        )
    if bounded := answer.bounded:
        sound = answer.sound
        sizes = np.bincount(bounded.part[sound])
        outside = sound & (bounded.part != sizes.argmax())
        least = "" if bounded.least is None else f" of {bounded.least:.6g}"
        yield (
            f"The vertices fall into {np.count_nonzero(sizes):,} parts that only censored pairs "
            f"join. A distance between parts is only a lower bound{least}, with an infinite "
            f"standard error. Outside the largest part: {_listed(outside, names)}."
        )
    if answer.bodies is not None:
        kinds, sizes = np.unique(answer.bodies[answer.bodies > 0], return_counts=True)
        outside = (answer.bodies & kinds[sizes.argmax()]) == 0
        yield (
            "The pairs were measured in batches that share too few vertices, so one batch could "
            "turn or flip against another. Distances across them have large standard errors. "
            f"Measure more pairs across them. Outside the largest batch: {_listed(outside, names)}."
        )


def _fit_warnings(done: Finished, measured: float) -> Iterator[str]:
    quality, diagnosis, answer = done.quality, done.diagnosis, done.answer
    if not done.local and _shows_no_geometry(done):
        rival = "a constant" if effects(answer) == "none" else "vertex effects alone"
        yield (
            f"NO GEOMETRY FOUND: on {quality.pairs:,} pairs the fit is not clearly better "
            f"than {rival}. The data may be pure noise, or too few. Do not rely on the distances."
        )
        return
    if as_measured(done, measured):
        return
    if diagnosis.closer_than_self > BACKWARDS:
        yield (
            f"THE MODEL FITS BADLY: {diagnosis.closer_than_self:.0%} of pairs come out closer than "
            "their vertices are to themselves. Check the kind, or the direction of the link."
        )
    elif diagnosis.broken_triangles > BROKEN:
        yield (
            f"THE MODEL FITS BADLY: {diagnosis.broken_triangles:.0%} of triangles break the "
            "triangle inequality by over a tenth. The values may need a link, such as a power."
        )
    if diagnosis.outside_link > OUTSIDE:
        yield (
            f"THE MODEL FITS BADLY: {diagnosis.outside_link:.0%} of the fitted means lie outside "
            "the link's range, and were clipped to it. Check the link, its units and the sparsity."
        )
    hubs = quality.geometry_share < HUB_SHARE and diagnosis.relative_error > WEAK_SIGNAL / 2
    if effects(answer) == "multiplicative" and hubs:
        yield (
            f"HUBS DOMINATE: vertex effects account for {1 - max(quality.geometry_share, 0):.0%} "
            "of what the fit explains, and distance for the rest. Treat the distances with care."
        )
    if diagnosis.confounded > CONFOUNDED:
        yield (
            "POPULAR OR CENTRAL? Fits that predict about equally well disagree on which vertices "
            "are popular, and which lie in the middle of the space. The answer blends them, so all "
            "of a vertex's distances may be too long or too short."
        )
    if diagnosis.relative_error > WEAK_SIGNAL:
        yield (
            f"WEAK SIGNAL: the typical standard error is {diagnosis.relative_error:.0%} of the "
            "spread of the distances. Only coarse structure is reliable."
        )
    if done.scale.strict and not done.local and diagnosis.loose_landmarks > LOOSE:
        yield (
            "WEAK SIGNAL: in much of the space, even the closest pairs barely stand out from the "
            "link's floor. A gap may be missed or a false one found, and chains may be too long."
        )


def _shows_no_geometry(done: Finished) -> bool:
    """A few pairs cannot reach many standard errors, but can still show a large gain."""
    quality = done.quality
    plain_gain = effects(done.answer) == "none" and quality.rmse < quality.constant_rmse / 2
    return not (quality.evidence >= LEAST_EVIDENCE + FLATTERY * (not done.held_out) or plain_gain)


def _gap_warnings(done: Finished, survey: Survey, names: Sequence[str]) -> Iterator[str]:
    answer: Answer = done.answer
    unmeasured = survey.measured == 0
    stranded = (answer.part[0] == UNMEASURED) & ~unmeasured
    for which, lack in ((unmeasured, "measurement"), (stranded, "usable pair with the others")):
        if which.any():
            yield f"{_count(which)} no {lack}, and so NaN distances: {_listed(which, names)}."
    causes = ("no measurement", "no chain of close pairs")
    for cause, part in zip(causes, answer.part, strict=True):
        if part.max() > 0:
            sizes = np.bincount(part[part >= 0])
            outside = (part >= 0) & (part != sizes.argmax())
            yield (
                f"The vertices fall into {len(sizes):,} parts that {cause} joins. Distances "
                f"between parts are infinite. Outside the largest part: {_listed(outside, names)}."
            )
            return
    if answer.estimate.parts().any() and not done.local:
        yield (
            "Some groups of vertices meet only where the link is nearly flat. "
            "Distances between such groups are rough at best."
        )


def _count(which: np.ndarray) -> str:
    return "1 vertex has" if which.sum() == 1 else f"{which.sum():,} vertices have"


def _listed(which: np.ndarray, names: Sequence[str]) -> str:
    vertices = np.flatnonzero(which)
    more = f" and {len(vertices) - NAMED:,} more" if len(vertices) > NAMED else ""
    return ", ".join(names[v] for v in vertices[:NAMED]) + more
