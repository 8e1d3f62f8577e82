"""How well a fit predicts, beside fits that know no geometry."""

import numpy as np

from daskdenoise.kernels.choose import Fit, Scorer
from daskdenoise.kernels.holdout import Pairs
from daskdenoise.kernels.noise import advantage
from daskdenoise.model.records import record


@record
class Quality:
    """Root mean square errors on `pairs` pairs, outliers left out.

    `evidence` is the lead, in standard errors, over the best fit without geometry: a constant,
    or the vertex effects alone. `geometry_share` is the part of the gain over a constant that
    is due to geometry rather than to vertex effects.
    """

    pairs: int
    rmse: float
    constant_rmse: float
    evidence: float
    geometry_share: float
    outlier_share: float


def judge(held: Pairs, predicted: np.ndarray, fit: Fit, score: Scorer) -> Quality:
    kept = held.take(score.inside)
    if not len(kept.u):
        return Quality(0, np.nan, np.nan, 0.0, 1.0, 0.0)
    constant = np.full(len(predicted), kept.mean(kept.values))
    plain = constant if fit.rule.effects == "none" else _effects_alone(held, fit)
    errors = [kept.mean((held.values - m)[score.inside] ** 2) for m in (predicted, plain, constant)]
    share = (errors[1] - errors[0]) / (errors[2] - errors[0]) if errors[2] > errors[0] else 0.0
    # Weighed by the rival's own variance: weights from the fit would favour the fit's zeros.
    worth = score.inside * held.weight / fit.rule.noise.variance((plain + predicted) / 2)
    evidence = advantage(worth * (held.values - predicted) ** 2, worth * (held.values - plain) ** 2)
    outliers = held.mean(~score.inside)
    return Quality(len(held.u), errors[0] ** 0.5, errors[2] ** 0.5, evidence, share, outliers)


def _effects_alone(held: Pairs, fit: Fit) -> np.ndarray:
    """Return the means that each vertex's overall level implies."""
    model, placed = fit.mixture, fit.mixture.placed
    totals = model.weights @ (model.centres @ (model.weights.T @ model.scale))
    levels = model.scale * totals / placed.sum() + model.shift + model.shift[placed].mean()
    overall = levels[placed].mean()
    if fit.rule.effects == "additive":
        return levels[held.u] + levels[held.v] - overall
    return levels[held.u] * levels[held.v] / overall
