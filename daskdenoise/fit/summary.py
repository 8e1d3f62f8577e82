"""The report of a run: its choices, its fit, and notes in plain words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daskdenoise.config.budget import size_text
from daskdenoise.config.settings import Settings
from daskdenoise.fit.answer import Answer
from daskdenoise.fit.decide import Outcome
from daskdenoise.fit.steps.finish import Finished
from daskdenoise.fit.steps.sample import Sample

NAMED = 10


def effects(answer: Answer) -> str:
    """A term in the logarithms is a factor on the values."""
    kind = answer.estimate.model.lead.effects
    return "multiplicative" if answer.observation.knee and kind == "additive" else kind


def choices(done: Finished, outcome: Outcome | None, settings: Settings) -> dict[str, Any]:
    answer, model = done.answer, done.answer.estimate.model
    noise, lead = answer.observation.noise, model.lead.describe()
    described = [
        (one.describe(), share) for one, share in zip(model.models, model.shares, strict=True)
    ]
    name = "measurements" if done.as_measured else model.lead.title
    ranked = [{"rank": own["rank"], "share": share} for own, share in described if "rank" in own]
    variance = "rises with the mean" if any(noise.terms[1:]) else "constant"
    imposed = (
        outcome
        and outcome.imposed is not None
        and {"space": settings.space, "loss_ratio": outcome.imposed}
    )
    return {
        "model": name,
        "clusters": answer.sets.shape[1],
        "groups": model.lead.groups,
        "members": [
            {"clusters": own["clusters"], "locality": own["locality"]}
            for own, _ in described
            if "locality" in own
        ],
        "dimensions": lead.get("dimensions"),
        "factors": ranked[0] if ranked else None,
        "candidates_tried": outcome.tried if outcome and outcome.quality else 0,
        "vertex_effects": effects(answer),
        "scale": "log" if answer.observation.knee else "linear",
        "variance": "binomial" if noise.values.top else variance,
        "outliers_rejected": answer.observation.rejects,
        "censored_at": noise.values.cap,
        "link": "known" if settings.link else "identity" if settings.identity else "learnt",
        "chained_beyond": _number(answer.estimate.reach),
        "patches": answer.patches is not None,
        "imposed": imposed or None,
    }


def candidates(done: Finished, outcome: Outcome | None, measured: float) -> list[dict[str, Any]]:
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
    single = done.answer.keeping is not None
    reason = (
        "the fit is the better at every scale"
        if single
        else "they are not single distances, or a setting rules it out"
    )
    return [*rows, _row("measurements", round(kept, 4), None if kept else reason)]


def _row(family: str, share: float, skipped: str | None) -> dict[str, Any]:
    return {"family": family, "score": None, "share": share, "skipped": skipped, "detail": {}}


def fit(done: Finished, names: Sequence[str]) -> dict[str, Any]:
    quality, misfit = done.quality, done.review.misfit if done.review else np.zeros(0)
    high = np.flatnonzero(misfit >= np.sort(misfit)[-NAMED:].min(initial=np.inf))
    worst, keeping = high[np.argsort(-misfit[high], kind="stable")[:NAMED]], done.answer.keeping
    noise = done.answer.observation.noise.average * (np.mean(1 - keeping.shares) if keeping else 1)
    return {
        "held_out_pairs": quality.pairs,
        "held_out_rmse": _number(quality.rmse),
        "constant_rmse": _number(quality.constant_rmse),
        "baseline_rmse": _number(quality.baseline_rmse),
        "noise_sd": _number(noise**0.5),
        "kept_share": done.kept_share,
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


def notes(done: Finished, sample: Sample, settings: Settings, replicated: bool) -> Iterator[str]:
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
    yield from estimate.model.lead.notes()
    yield from _detail_notes(done)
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


def _detail_notes(done: Finished) -> Iterator[str]:
    answer, keeping = done.answer, done.answer.keeping
    if done.as_measured and answer.detail is not None:
        yield (
            "No fit could be shown to beat the measurements, so they were kept, and only missing "
            "pairs were filled in. "
            f"The result holds them all, in {size_text(12 * answer.detail.pairs.nnz)}."
        )
    elif done.kept_share:
        yield "At some scales the measurements are better than the fit, and there they were kept."
    if keeping is not None and keeping.unsure:
        yield "The data cannot tell noise from true detail, since no triangle is broken. " + (
            "If the values are noisy, give exact=False (--no-exact), or replicates."
            if not keeping.noise.any()
            else "If they are exact, they are better than the fit: give exact=True (--exact)."
        )
