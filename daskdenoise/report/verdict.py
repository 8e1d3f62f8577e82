"""How far a result can be trusted, in plain words. Stores of any version must get a verdict."""

from typing import Any, NamedTuple

import numpy as np

from daskdenoise.queries.run_queries import Queries
from daskdenoise.report.glimpse import Glimpse, glimpse
from daskdenoise.report.words import EVIDENCE, model, number, percent

# The closest such share of the pairs are the near ones, and the farther half the far ones.
NEAR = 0.05
# Two standard errors of this share of a distance put it anywhere from half to one and a half.
ROUGH = 0.25
# Under this share, a distance is sure of its first digit.
PRECISE = 0.1
# Past this share, values set aside as bad may as well be structure that the model has missed.
MANY_BAD = 0.01
# Fewer measurements than this say too little about their noise.
_FEWEST = 30
_FATAL = ("NO GEOMETRY FOUND", "THE MODEL FITS BADLY")
_COARSE = ("WEAK SIGNAL", "HUBS DOMINATE")


class Verdict(NamedTuple):
    """`level` is 'good', 'fair' or 'poor'. A finding is a subject and a sentence."""

    level: str
    headline: str
    findings: list[tuple[str, str]]


def judge(result: Queries) -> Verdict:
    report, seen = result.report, glimpse(result)
    pairs = np.triu(np.isfinite(seen.distances), 1)
    near, far = _near_and_far(seen.distances[pairs], seen.stderr[pairs])
    chained = 1 - seen.certified[pairs].mean() if pairs.any() else 0.0
    level, headline = _headline(report, near, far, chained)
    findings = {"Model": f"{model(report)}.", "Prediction": _prediction(report)}
    if imposed := report["choices"].get("imposed"):
        findings["Imposed"] = (
            f"You asked for space={imposed['space']}. Its loss on held-out pairs is "
            f"{number(imposed['loss_ratio'])} times that of the best free model."
        )
    if level != "poor":  # Standard errors assume that the model holds.
        findings |= {
            "Near pairs": _typical(near, f"the closest {NEAR:.0%}"),
            "Far pairs": _typical(far, "the farther half"),
            "Noise": _noise(result, seen),
            "Evidence": _evidence(report),
        }
    if bad := report["fit"]["outlier_share"]:
        findings["Bad values"] = f"{percent(bad)} of measurements disagree with all the others."
    findings["Chains"] = (
        f"{percent(chained)} of distances are sums of shorter ones, not read off the measurements."
        if chained
        else "No distance rests on a chain of shorter ones."
    )
    return Verdict(level, headline, [(name, text) for name, text in findings.items() if text])


def scored_pairs(report: dict[str, Any]) -> str:
    """Only a run that chose among fits held pairs out; paths and pair averages see them all."""
    return "held-out pairs" if report["choices"]["candidates_tried"] else "the fitted pairs"


def baseline(report: dict[str, Any]) -> tuple[str, float]:
    """Return the name and the error of the best prediction that knows no distances."""
    fit = report["fit"]
    ours, constant = fit["held_out_rmse"] or 0.0, fit["constant_rmse"] or 0.0
    if report["choices"]["vertex_effects"] == "none":
        return "a constant", constant
    # Format 1 holds only the share of the gain in squared error that is due to distances.
    implied = max(ours**2 + (fit.get("geometry_share") or 0) * (constant**2 - ours**2), 0) ** 0.5
    return "each vertex's own level", fit.get("baseline_rmse") or implied


def _near_and_far(distances: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """Return the median distance and standard error of each."""
    if not len(distances):
        return np.full((2, 2), np.nan)
    both = np.stack([distances, stderr], 1)[np.argsort(distances, kind="stable")]
    near, far = both[: int(NEAR * len(both)) + 1], both[len(both) // 2 :]
    return np.array([np.median(near, 0), np.median(far, 0)])


def _headline(
    report: dict[str, Any], near: np.ndarray, far: np.ndarray, chained: float
) -> tuple[str, str]:
    warnings = report["warnings"]
    if any(text.startswith(_FATAL) for text in warnings):
        return "poor", "Do not rely on these distances. The warnings say why."
    if any(text.startswith(_COARSE) for text in warnings) or far[1] > ROUGH * far[0]:
        return "fair", "Rely only on the coarse structure."
    if report["choices"]["model"] == "measurements":
        level, text = "fair", _kept(report["fit"].get("changed_share"))
    elif chained > 0.5:
        level, text = "fair", "The model fits, but most distances are inferred from shorter ones."
    elif (report["fit"].get("relative_stderr") or 0) > ROUGH or far[1] > PRECISE * far[0]:
        level, text = "fair", "The model tells near from far, but single distances are rough."
    elif near[1] > PRECISE * near[0]:
        level, text = "good", "The model fits. Far pairs are precise; the nearest are only rough."
    else:
        level, text = "good", "The model fits, and both near and far pairs are precise."
    if warnings:
        return "fair", f"{text} Read the warnings."
    many_bad = (report["fit"]["outlier_share"] or 0) > MANY_BAD
    return ("fair", f"{text} Check the suspects.") if many_bad else (level, text)


def _kept(changed: float | None) -> str:
    """Results of formats 1 and 2 do not say how many measurements were changed."""
    if changed == 0:
        return "Your measurements were kept: no fit could be shown to beat them."
    some = percent(changed) if changed else "some"
    return f"The answer is mostly your measurements; {some} were moved toward a fit."


def _typical(both: np.ndarray, which: str) -> str:
    distance, stderr = number(both[0]), number(both[1], 2)
    error = f"with a standard error of {stderr}" if both[1] else "taken as exact"
    return "" if np.isnan(both[0]) else f"Typically {distance} apart, {error} ({which})."


def _prediction(report: dict[str, Any]) -> str:
    ours, (rival, theirs) = report["fit"]["held_out_rmse"], baseline(report)
    if ours is None:
        return ""
    terms = ", bad values left out" * bool(report["fit"]["outlier_share"])
    terms += ", log scale" * (report["choices"]["scale"] == "log")
    return (
        f"Off by {number(ours)} on {scored_pairs(report)}, against {number(theirs)} for {rival} "
        f"(RMSE, their own noise included{terms})."
    )


def _noise(result: Queries, seen: Glimpse) -> str:
    """Compare the error left in an estimate with that of a measurement, in the input's units."""
    pairs = np.triu(np.isfinite(seen.measured + seen.expected + seen.distances + seen.stderr), 1)
    if pairs.sum() < _FEWEST:
        return ""
    measured, expected, distances, left = (values[pairs] for values in seen[:4])
    if np.allclose(measured, expected, rtol=1e-5, atol=0):
        return "None was removed: the measurements were kept as they are."
    moved, weights = np.abs(measured - expected), np.ones(len(left))
    if link := result.link:
        left = np.abs(link(distances + left) - link(distances))
        # A steep link would let its few largest values speak for all.
        weights /= np.abs(expected) + np.abs(measured).mean() + moved.mean()
        if result.report["choices"]["vertex_effects"] == "multiplicative":
            left *= (weights @ np.abs(expected)) / (weights @ np.abs(link(distances)) or 1)
    # Mean sizes, since squares would let a few wild values claim nearly all the noise.
    remains = np.sqrt(2 / np.pi) * (weights @ left)
    removed = 1 - remains / np.hypot(weights @ moved, remains)
    return (
        f"About {min(removed, 0.99):.0%} removed, going by the standard errors. "
        f"A measurement moved by {number(moved.mean(), 2)} on average."
    )


def _evidence(report: dict[str, Any]) -> str:
    source, given = report["fit"].get("noise_evidence"), report["settings"]
    name = "exact" if given.get("noise") is None else "noise"
    lasting = " Broken triangles show more, which measuring again would not remove."
    said = EVIDENCE.get(source, "").format(f"{name}={given.get(name)}")
    return said + lasting * report["fit"].get("lasting_noise", False)
