"""How far a result can be trusted, in plain words. Stores of any version must get a verdict.

It is worked out from the stored answer whenever it is asked for, so that it cannot contradict it.
"""

from typing import Any, NamedTuple

import numpy as np

from daskdenoise.fit.answer import Answer
from daskdenoise.queries.run_queries import Queries
from daskdenoise.report.glimpse import Glimpse, glimpse
from daskdenoise.report.words import EVIDENCE, model, number, percent

# The closest such share of the pairs are the near ones, and the farther half the far ones.
NEAR = 0.05
# Two standard errors of this share of a distance put it anywhere from half to one and a half.
ROUGH = 0.25
# Pairs are precise if `NEARLY_ALL` have a standard error under this share of their distance.
PRECISE = 0.1
NEARLY_ALL = 0.9
# Past this share of distances beyond the measurements' reach, no pair is called precise.
MANY_INFERRED = 0.01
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

    def __str__(self) -> str:
        return "\n".join(
            [self.headline, *(f"  {name + ':':<12}{text}" for name, text in self.findings)]
        )


class _Group(NamedTuple):
    """Some pairs' median distance and standard error, and whether they are precise."""

    distance: float
    stderr: float
    precise: bool


def judge(result: Queries) -> Verdict:
    report, seen, answer = result._contents.report, glimpse(result), result._answer
    some = result._contents.preview.vertices
    sound = answer.sound[some]
    pairs = np.triu(sound & sound[:, None], 1)
    reached = pairs & np.isfinite(seen.stderr) & ~answer.loose(some, some)
    near, far = _near_and_far(seen.distances[reached], seen.stderr[reached])
    inferred = 1 - seen.certified[reached].mean() if reached.any() else 0.0
    kept = _are_kept(result, seen)
    level, headline = _headline(report, answer, near, far, inferred, kept)
    findings = {"Model": f"{model(report)}.", "Prediction": _prediction(report)}
    if imposed := report["choices"].get("imposed"):
        findings["Imposed"] = (
            f"You asked for space={imposed['space']}. Its loss on held-out pairs is "
            f"{number(imposed['loss_ratio'])} times that of the best free model."
        )
    if unreached := np.count_nonzero(pairs & ~reached):
        findings["Unreached"] = (
            f"The data do not pin down {percent(unreached / pairs.sum())} of the distances. "
            "The lines below leave those out."
        )
    if level != "poor":  # Standard errors assume that the model holds.
        findings |= {
            "Near pairs": _typical(near, f"the closest {NEAR:.0%}"),
            "Far pairs": _typical(far, "the farther half"),
            "Noise": _noise(result, seen, reached, kept),
            "Evidence": _evidence(report),
        }
    if bad := report["fit"]["outlier_share"]:
        findings["Bad values"] = f"{percent(bad)} of measurements disagree with all the others."
    findings["Chains"] = (
        f"{percent(inferred)} of distances are inferred from shorter ones, not measured."
        if inferred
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


def _near_and_far(distances: np.ndarray, stderr: np.ndarray) -> list[_Group]:
    if not len(distances):
        return [_Group(np.nan, np.nan, False)] * 2
    both = np.stack([distances, stderr])[:, np.argsort(distances, kind="stable")]
    groups = both[:, : int(NEAR * len(distances)) + 1], both[:, len(distances) // 2 :]
    return [
        _Group(
            np.median(own), np.median(errors), bool(np.mean(errors <= PRECISE * own) >= NEARLY_ALL)
        )
        for own, errors in groups
    ]


def _denoised(result: Queries, seen: Glimpse) -> np.ndarray:
    """Return what has become of the measurements: the distances, if those are in their units."""
    estimate = result._answer.estimate
    return seen.expected if estimate.curve or estimate.model.has_effects else seen.distances


def _are_kept(result: Queries, seen: Glimpse) -> bool:
    """Results of formats 1 and 2 do not say how many measurements were changed."""
    measured = ~np.isnan(seen.measured)
    same = np.allclose(
        seen.measured[measured], _denoised(result, seen)[measured], rtol=1e-5, atol=0
    )
    return same and result._contents.report["fit"].get("changed_share") == 0


def _headline(
    report: dict[str, Any], answer: Answer, near: _Group, far: _Group, inferred: float, kept: bool
) -> tuple[str, str]:
    warnings = report["warnings"]
    if any(text.startswith(_FATAL) for text in warnings):
        return "poor", "Do not rely on these distances. The warnings say why."
    if any(text.startswith(_COARSE) for text in warnings) or far.stderr > ROUGH * far.distance:
        return "fair", "Rely only on the coarse structure."
    among = "" if answer.sound.all() else "Among the sound vertices, "
    if report["choices"]["model"] == "measurements":
        level, text = "fair", _mostly_measured(kept, report["fit"].get("changed_share"))
    elif answer.part.max() > 0 or answer.bounded or answer.bodies is not None:
        level, text = "fair", "The model fits, but the measurements do not reach all pairs."
    elif inferred > MANY_INFERRED:
        many = "most" if inferred > 0.5 else "the longest"
        level, text = (
            "fair",
            f"The model fits, but {many} distances are inferred from shorter ones.",
        )
    elif (report["fit"].get("relative_stderr") or 0) > ROUGH or not far.precise:
        level, text = "fair", "The model tells near from far, but single distances are rough."
    else:
        said = (
            "both near and far pairs are precise"
            if near.precise
            else "far pairs are precise; the nearest are only rough"
        )
        level, text = "good", f"The model fits. {(among + said).capitalize()}."
    if warnings:
        return "fair", f"{text} Read the warnings."
    many_bad = (report["fit"]["outlier_share"] or 0) > MANY_BAD
    return ("fair", f"{text} Check the suspects.") if many_bad else (level, text)


def _mostly_measured(kept: bool, changed: float | None) -> str:
    if kept:
        return "Your measurements were kept: no fit could be shown to beat them."
    some = percent(changed) if changed else "some"
    return f"The answer is mostly your measurements; {some} were moved toward a fit."


def _typical(group: _Group, which: str) -> str:
    distance, stderr = number(group.distance), number(group.stderr, 2)
    error = f"with a standard error of {stderr}" if group.stderr else "taken as exact"
    return "" if np.isnan(group.distance) else f"Typically {distance} apart, {error} ({which})."


def _prediction(report: dict[str, Any]) -> str:
    ours, (rival, theirs) = report["fit"]["held_out_rmse"], baseline(report)
    if ours is None:
        return ""
    terms = "RMSE, their own noise included" + ", log scale" * (report["choices"]["scale"] == "log")
    against, overall = f"against {number(theirs)} for {rival}", report["fit"].get("overall_rmse")
    if overall is None or number(overall) == number(ours):
        terms += ", bad values left out" * (
            overall is None and bool(report["fit"]["outlier_share"])
        )
        return f"Off by {number(ours)} on {scored_pairs(report)}, {against} ({terms})."
    return (
        f"Off by {number(overall)} on all {scored_pairs(report).removeprefix('the ')}. Without bad "
        f"values, by {number(ours)}, {against} ({terms})."
    )


def _noise(result: Queries, seen: Glimpse, reached: np.ndarray, kept: bool) -> str:
    """Compare the error left in an estimate with that of a measurement, in the input's units."""
    if kept:
        return "None was removed: the measurements were kept as they are."
    observation = result._answer.observation
    plain = observation.scaled(result._contents.preview.observed) != observation.noise.values.bound
    pairs = reached & np.isfinite(seen.measured + seen.expected) & plain
    if pairs.sum() < _FEWEST:
        return ""
    columns = seen.measured, _denoised(result, seen), seen.distances, seen.stderr
    measured, expected, distances, left = (values[pairs] for values in columns)
    moved, weights = np.abs(measured - expected), np.ones(len(left))
    if np.allclose(measured, expected, rtol=1e-5, atol=0):
        return "Hardly any was removed."
    if link := result.link:
        left = np.abs(link(distances + left) - link(distances))
        # A steep link would let its few largest values speak for all.
        weights /= np.abs(expected) + np.abs(measured).mean() + moved.mean()
        if result._contents.report["choices"]["vertex_effects"] == "multiplicative":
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
