"""The report of a run: its choices, its fit, and notes in plain words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskdenoise.config.settings import Settings
from daskdenoise.fit.decide import Outcome
from daskdenoise.fit.run_log import RunLog
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.observe import Stage
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.fit.steps.survey import Surveyed
from daskdenoise.models import wording
from daskdenoise.paper.steps.extract import Extraction
from daskdenoise.report import cautions
from daskdenoise.report.cautions import NAMED, as_measured, effects


def summarise(
    done: Finished, stage: Stage, surveyed: Surveyed, log: RunLog, holds_all: bool
) -> dict[str, Any]:
    """Return `Result.report`, but for what only the caller knows: file, settings and times."""
    problem, settings, names = stage.problem, stage.problem.settings, log.names()
    found: Extraction | None = stage.clusters.load() if stage.clusters else None
    outcome = stage.outcome.load() if stage.outcome else None
    n = done.answer.n
    measured = int(surveyed.survey.measured.sum()) / ((problem.sources + n - problem.n) * (n - 1))
    return {
        "input": log.input
        | {"vertices": n, "measured_share": measured, "held": holds_all}
        | ({"cut_off": cut} if (cut := stage.sample.cut_off) else {}),
        "extraction": found
        and found.report | {"vertices": problem.sampled if settings.polish else problem.n},
        "choices": _choices(done, outcome, settings, measured),
        "candidates": _candidates(done, outcome, measured),
        "fit": _fit(done, names),
        "notes": [
            *log.notes,
            *surveyed.notes,
            *_notes(done, stage.sample, settings, bool(log.replicates)),
        ],
        "warnings": [
            *cautions.warnings(done, surveyed.survey, names, measured),
            *cautions.about_design(done.answer, stage.sample, names),
            *cautions.about_limits(outcome),
            *log.warnings,
            *surveyed.warnings,
            *(found.warnings if found else []),
        ],
    }


def _choices(
    done: Finished, outcome: Outcome | None, settings: Settings, measured: float
) -> dict[str, Any]:
    answer, noise = done.answer, done.answer.observation.noise
    variance = "rises with the mean" if any(noise.terms[1:]) else "constant"
    imposed = outcome.imposed if outcome else None
    found = wording.choices(answer.estimate.model)
    return found | {
        "model": "measurements" if as_measured(done, measured) else found["model"],
        "clusters": answer.sets.shape[1],
        "candidates_tried": outcome.tried if outcome and outcome.quality else 0,
        "vertex_effects": effects(answer),
        "scale": "log" if answer.observation.knee else "linear",
        "variance": "binomial" if noise.values.top else variance,
        "outliers_rejected": answer.observation.rejects,
        "censored_at": noise.values.bound,
        "link": "known" if settings.link else "identity" if settings.identity else "learnt",
        "chained_beyond": _number(answer.estimate.reach),
        "patches": answer.patches is not None,
        "imposed": None if imposed is None else {"space": settings.space, "loss_ratio": imposed},
    }


def _candidates(done: Finished, outcome: Outcome | None, measured: float) -> list[dict[str, Any]]:
    """Return each family's row, with the winners as they were finally fitted."""
    final, kept = done.answer.estimate.model.families(), done.kept_share * measured
    rows = (
        [dict(row) for row in outcome.table]
        if outcome
        else [_row(name, 1.0, None) for name in final]
    )
    for row in rows:
        row["share"] = round(row["share"] * (1 - kept), 4)
        row["detail"] = (
            final[row["family"]][1][0].describe() if row["family"] in final else row["detail"]
        )
    reason = "the fit is the better at every scale, or a setting rules them out"
    return [*rows, _row("measurements", round(kept, 4), None if kept else reason)]


def _row(family: str, share: float, skipped: str | None) -> dict[str, Any]:
    return {"family": family, "score": None, "share": share, "skipped": skipped, "detail": {}}


def _fit(done: Finished, names: Sequence[str]) -> dict[str, Any]:
    quality, misfit = done.quality, done.review.misfit if done.review else np.zeros(0)
    if len(misfit):  # Over the noise of a typical vertex, not its own.
        misfit = misfit * (done.answer.estimate.model.vertices.noisiness + 1) / 2
    high = np.flatnonzero(misfit >= np.sort(misfit)[-NAMED:].min(initial=np.inf))
    worst = high[np.argsort(-misfit[high], kind="stable")[:NAMED]]
    return {
        "held_out_pairs": quality.pairs,
        "held_out_rmse": _number(quality.rmse),
        "overall_rmse": _number(quality.overall_rmse),
        "constant_rmse": _number(quality.constant_rmse),
        "baseline_rmse": _number(quality.baseline_rmse),
        "noise_sd": _number(done.noise**0.5),
        "noise_evidence": done.answer.noise.evidence,
        "lasting_noise": bool(done.answer.noise.fresh and done.answer.noise.unexplained.any()),
        "kept_share": done.kept_share,
        "changed_share": done.changed_share,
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


def _notes(done: Finished, sample: Sample, settings: Settings, replicated: bool) -> Iterator[str]:
    answer, estimate, values = done.answer, done.answer.estimate, sample.values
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
    if knee := answer.observation.knee:
        yield (
            f"The noise grows in proportion to the values, so log(1 + value / {knee:.3g}) was "
            "fitted. Held-out errors are on that scale."
        )
    if values.threshold and settings.learns_link and estimate.model.guide:
        yield (
            "Zeros were read as 'too weak to report': as any value below "
            f"{float(answer.observation.unscaled(np.array(values.threshold))):.3g}, where the "
            "others begin. If they mean 'not measured', give missing=0."
        )
    if sample.cut_off and not sample.is_filled:
        yield (
            f"The values stop at {sample.cut_off:.6g}, a cut-off, and only far pairs are absent. "
            "Their distances are inferred from shorter ones."
        )
    if values.cap is not None:
        cap = knee * np.expm1(values.cap) if knee else values.cap / answer.observation.gain
        yield f"Values pile up at {cap:.6g}, the far end, which was read as 'at least this far'."
    if estimate.chain is not None:
        yield (
            f"Distances beyond {estimate.chain.reach:.3g} are lengths of chains of shorter ones, "
            "which assumes that the space is geodesic."
        )
    if estimate.stretch != 1:
        yield (
            "Noisy values chose which pairs are listed, so those values are too small. "
            f"All distances were multiplied by {estimate.stretch:.2f} to allow for that."
        )
    if (traits := estimate.model.vertices).prior and traits.prior.width:
        quiet, noisy = np.quantile(traits.noisiness, [0.1, 0.9]) ** 0.5
        yield (
            f"Vertices differ: the noisiest tenth have over {noisy / quiet:.2g} times the noise of "
            "the quietest, and count for less. The table of vertices gives each one's noise."
        )
    yield from wording.notes(estimate.model)
    yield from _rule_notes(done, settings)
    if not settings.polish:
        yield "Without the polish no pairs are held out: the fit is scored on pairs that it saw."
    elif not done.searched:
        yield "The sample showed no bad values, so not all pairs were searched for suspects."
    if not sample.replicates:
        yield (
            "Standard errors cover noise that differs from pair to pair, not an error shared by "
            "all of a vertex's pairs, as from few loci, cells or raters. "
            + (
                "Replicates of so thin a graph are only averaged."
                if replicated
                else "Replicates would show that."
            )
        )


def _rule_notes(done: Finished, settings: Settings) -> Iterator[str]:
    account = done.answer.noise
    if not done.changed_share:
        yield "The measurements were kept as they are, and only missing pairs were filled in."
    elif done.kept_share:
        yield (
            "Where a measurement tells more than the fit, its distance was moved toward it. "
            f"On average a measurement makes up {100 * done.kept_share:.3g}% of its distance."
        )
    if account.evidence == "none" and settings.polish and settings.sparsity is None:
        yield "The data cannot tell noise from true detail, since no triangle is broken. " + (
            "If they are exact, they are better than the fit: give exact=True (--exact)."
            if account.unexplained.any()
            else "If the values are noisy, give noise= (--noise), exact=False, or replicates."
        )
