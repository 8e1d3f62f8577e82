"""The report of a run: its choices, its fit, and its warnings in plain words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.answer import UNMEASURED, Answer
from daskdenoise.model.settings import Settings
from daskdenoise.stages.choose import Choice
from daskdenoise.stages.distances import Finished
from daskdenoise.stages.survey import Survey

NAMED = 10
# Standard errors by which a fit must beat one without geometry.
LEAST_EVIDENCE = 3.0
# Under this many informative pairs, a vertex cannot be placed with any confidence.
FEWEST_PAIRS = 4
# Shares of pairs, triangles or vertices past which each warning is given.
BACKWARDS, BROKEN, OUTSIDE, STARVED, LOOSE = 0.3, 0.1, 0.1, 0.25, 0.1
HUB_SHARE, WEAK_SIGNAL = 0.5, 0.6


def choices(done: Finished, chosen: Choice | None, settings: Settings) -> dict[str, Any]:
    estimate, rule = done.answer.estimate, done.answer.rule
    model = "mixture" if chosen else "paths" if done.traced else "pair averages"
    model = "euclidean" if estimate.points is not None else model
    factors = estimate.factors if estimate.measured is None else None
    _, linear, quadratic = rule.noise.terms
    variance = "rises with the mean" if linear or quadratic else "constant"
    known = "known" if settings.link else "identity" if settings.kind == "distance" else "learnt"
    return {
        "model": "measurements" if estimate.measured is not None else model,
        "clusters": estimate.members[0].clusters,
        "members": [
            {"clusters": member.clusters, "locality": locality}
            for member, locality in zip(estimate.members, done.answer.localities, strict=True)
        ],
        "dimensions": estimate.points.shape[1]
        if estimate.points is not None and estimate.measured is None
        else None,
        "factors": factors and {"rank": len(factors.axes), "share": factors.share},
        "candidates_tried": chosen.tried if chosen else 0,
        "vertex_effects": _effects(rule),
        "scale": "log" if rule.knee else "linear",
        "variance": "binomial" if rule.noise.values.top else variance,
        "outliers_rejected": rule.noise.robust,
        "link": known,
        "chained_beyond": estimate.chain.reach if estimate.chain else None,
    }


def _effects(rule: Rule) -> str:
    return "multiplicative" if rule.knee and rule.effects == "additive" else rule.effects


def fit(done: Finished, names: Sequence[str]) -> dict[str, Any]:
    quality, misfit = done.quality, np.zeros(0) if done.misfit is None else done.misfit
    worst = np.argsort(-misfit, kind="stable")[:NAMED]
    return {
        "held_out_pairs": quality.pairs,
        "held_out_rmse": _number(quality.rmse),
        "constant_rmse": _number(quality.constant_rmse),
        "evidence": _number(quality.evidence),
        "geometry_share": _number(quality.geometry_share),
        "outlier_share": _number(quality.outlier_share),
        "broken_triangles": _number(done.diagnosis.broken_triangles),
        "relative_stderr": _number(done.diagnosis.relative_error),
        "worst_vertices": [
            {"vertex": names[v], "misfit": _number(misfit[v] ** 0.5)}
            for v in worst
            if misfit[v] > 0
        ],
    }


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def notes(done: Finished, settings: Settings) -> Iterator[str]:
    estimate = done.answer.estimate
    if done.scale.geodesic:
        yield (
            "The link was learnt by assuming that the space is geodesic. "
            "The scale of the distances is arbitrary."
        )
    elif done.scale.geodesic is not None:
        yield (
            "The link could not be learnt, since the space does not look geodesic. Only the order "
            "of the distances has meaning, and their scale is arbitrary."
        )
    if knee := done.answer.rule.knee:
        yield (
            f"The noise grows in proportion to the values, so log(1 + value / {knee:.3g}) was "
            "fitted. Held-out errors are on that scale."
        )
    if estimate.chain is not None:
        yield (
            f"Distances beyond {estimate.chain.reach:.3g} are lengths of chains of shorter ones, "
            "which assumes that the space is geodesic."
        )
    if estimate.measured is not None:
        yield (
            "The measurements obey the triangle inequality more closely than any fit could match "
            "them, so they were kept, and only missing pairs were filled in."
        )
    if done.may_be_exact:
        yield (
            "The measurements obey the triangle inequality, so what the fit leaves of them may be "
            "detail rather than noise. If they are exact, they are better than the fit."
        )
    if done.traced:
        yield (
            "Only neighbours are joined, so distances follow paths along the pairs. Detail finer "
            f"than the {estimate.members[0].clusters:,} landmarks is lost, and the fit is scored "
            "on pairs that it saw. If noisy values chose the pairs, all distances come out short."
        )
    if done.strays:
        yield (
            f"Paths avoid {done.strays:,} edges whose ends share too few neighbours to be near. "
            "If one was a true bridge, the distances across it come out too long."
        )
    if not settings.polish:
        yield "Without the polish no pairs are held out: the fit is scored on pairs that it saw."


def too_local(remedy: str) -> str:
    return (
        "THE MODEL FITS BADLY: only neighbours are joined, and clusters cannot tell how far apart "
        f"the others are. {remedy}, so that distances follow paths along the pairs."
    )


def warnings(done: Finished, survey: Survey, names: Sequence[str]) -> Iterator[str]:
    yield from _fit_warnings(done)
    yield from _gap_warnings(done, survey, names)
    placed = done.answer.part[0] != UNMEASURED
    values = done.answer.rule.noise.values
    mostly_zero = values.contacts and survey.nonzero.sum() < survey.measured.sum() / 2
    starved = placed & ((survey.nonzero if mostly_zero else survey.measured) < FEWEST_PAIRS)
    if starved.any() and not done.traced:
        lead = "THE MODEL FITS BADLY: " if starved.sum() > STARVED * placed.sum() else ""
        yield (
            f"{lead}{_count(starved)} fewer than {FEWEST_PAIRS} "
            f"{'nonzero' if mostly_zero else 'measured'} pairs, too few to place a vertex "
            f"reliably: {_listed(starved, names)}."
        )


def _fit_warnings(done: Finished) -> Iterator[str]:
    quality, diagnosis, answer = done.quality, done.diagnosis, done.answer
    if answer.estimate.measured is not None:
        return
    if not done.traced and _shows_no_geometry(done):
        rival = "a constant" if answer.rule.effects == "none" else "vertex effects alone"
        yield (
            f"NO GEOMETRY FOUND: on {quality.pairs:,} pairs the fit is not clearly better "
            f"than {rival}. The data may be pure noise, or too few. Do not rely on the distances."
        )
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
    if _effects(answer.rule) == "multiplicative" and hubs:
        yield (
            f"HUBS DOMINATE: vertex effects account for {1 - max(quality.geometry_share, 0):.0%} "
            "of what the fit explains, and distance for the rest. Treat the distances with care."
        )
    if diagnosis.relative_error > WEAK_SIGNAL:
        yield (
            f"WEAK SIGNAL: the typical standard error is {diagnosis.relative_error:.0%} of the "
            "spread of the distances. Only coarse structure is reliable."
        )
    if done.scale.strict and not done.traced and diagnosis.loose_landmarks > LOOSE:
        yield (
            "WEAK SIGNAL: in much of the space, even the closest pairs barely stand out from the "
            "link's floor. A gap may be missed or a false one found, and chains may be too long."
        )


def _shows_no_geometry(done: Finished) -> bool:
    """A few pairs cannot reach many standard errors, but can still show a large gain."""
    quality = done.quality
    plain_gain = done.answer.rule.effects == "none" and quality.rmse < quality.constant_rmse / 2
    return not (quality.evidence >= LEAST_EVIDENCE or plain_gain)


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
    if answer.estimate.chain is not None and answer.estimate.parts().any():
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
