"""How well a fit predicts, beside fits that know no geometry."""

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.pairs import Pairs, join_pairs, thinning
from daskdenoise.metric.hops import correlation
from daskdenoise.models.blend import Blend
from daskdenoise.observation.model import Observation
from daskdenoise.observation.score import Scorer, advantage

# A vertex's level is its mean with between so many others, as far as so many pairs in all allow.
LEVEL_VERTICES, LEVEL_PAIRS = (24, 128), 4_000_000
# The best of many fits agrees with the pairs that chose it more than one alone would.
CHOSEN_AMONG_MANY = 2.0


@record
class Quality:
    """Root mean square errors on `pairs` pairs, outliers and censored ones left out.

    The baseline knows each vertex's overall level, and no more. `evidence` is the lead, in standard
    errors, over the best fit without geometry: a constant, or the vertex effects alone.
    `geometry_share` is the part of the gain over a constant that is due to geometry rather than to
    vertex effects. `overall_rmse` leaves out nothing but censored pairs.
    """

    pairs: int
    rmse: float
    constant_rmse: float
    baseline_rmse: float
    evidence: float
    geometry_share: float
    outlier_share: float
    overall_rmse: float = np.nan


def overall_rmse(fits: list[tuple[Blend, Pairs]], observation: Observation) -> float:
    """Return the root mean square error of each fit on its uncensored pairs, however bad."""
    plain = [(fit, pairs.take(observation.unbounded(pairs))) for fit, pairs in fits]
    gaps = np.concatenate(
        [pairs.values - fit.expected_pairs(pairs.u, pairs.v) for fit, pairs in plain]
    )
    return join_pairs([pairs for _, pairs in plain]).mean(gaps**2) ** 0.5


def judge(held: Pairs, predicted: np.ndarray, model: Blend, observation: Observation) -> Quality:
    score = Scorer(held, observation, predicted)
    sound = score.inlier > 0.5
    inside = sound if score.bounds is None else sound & (score.bounds == 0)
    kept = held.take(inside)
    if not len(kept.u):
        return Quality(0, np.nan, np.nan, np.nan, 0.0, 1.0, 0.0)
    constant = np.full(len(predicted), kept.mean(kept.values))
    levels = _levels(held, model, observation)
    plain = constant if model.lead.effects == "none" else levels
    errors = [
        kept.mean((held.values - m)[inside] ** 2) for m in (predicted, constant, levels, plain)
    ]
    share = (errors[3] - errors[0]) / (errors[1] - errors[0]) if errors[1] > errors[0] else 0.0
    # Weighed by the rival's own variance: weights from the fit would favour the fit's zeros.
    weight = inside * held.multiple / observation.noise.variance((plain + predicted) / 2)
    weight = weight * observation.noise.precision(held.weights)
    evidence = advantage(
        weight * (held.values - predicted) ** 2, weight * (held.values - plain) ** 2
    )
    if score.bounds is not None and score.bounds.any() and model.lead.effects == "none":
        # Which pairs are censored is evidence too, and the others alone are a biased sample.
        agreement = correlation(held.values[sound], predicted[sound])
        evidence = max(evidence, agreement * sound.sum() ** 0.5 / CHOSEN_AMONG_MANY)
    ours, flat, baseline = np.sqrt(errors[:3])
    return Quality(len(held.u), ours, flat, baseline, evidence, share, held.mean(~sound))


def _levels(held: Pairs, model: Blend, observation: Observation) -> np.ndarray:
    """Return the means that each vertex's overall level implies."""
    placed, everyone = np.flatnonzero(model.lead.placed), np.arange(model.n)
    some = placed[thinning(len(placed), int(np.clip(LEVEL_PAIRS // model.n, *LEVEL_VERTICES)))]
    parts = np.array_split(everyone, model.n // 8192 + 1)
    levels = np.concatenate([model.expected(part, some).mean(1) for part in parts])
    overall = levels[some].mean()
    factors = observation.noise.values.contacts and not observation.knee and overall > 0
    if model.lead.effects == "multiplicative" or (factors and model.lead.effects == "none"):
        return levels[held.u] * levels[held.v] / overall
    return levels[held.u] + levels[held.v] - overall
