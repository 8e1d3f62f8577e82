"""By how much a fit puts near pairs too far: the shape from all, the size from held-out ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daskdenoise.graph.pairs import Pairs
from daskdenoise.models.blend import Blend
from daskdenoise.models.sharpening import Sharpening
from daskdenoise.observation.model import Observation

# The correction bends at these quantiles of the pairs' ratio to their blur, and ends at the last.
QUANTILES = (0.001, 0.01, 0.04, 0.12)
# No vertex's blur counts as under this share of the median one.
LEAST_BLUR = 0.5
# The pairs that the fit saw vouch for the whole correction as strongly as this chi-square would.
PRIOR = 2.0


class _Residuals(NamedTuple):
    ratio: np.ndarray
    blur: np.ndarray
    nearer: np.ndarray  # By how much the measurement is nearer than the fit.
    inlier: np.ndarray
    weight: np.ndarray


def sharpened(
    model: Blend,
    seen: Pairs,
    folds: list[tuple[Blend, Pairs]],
    observation: Observation,
    level: float,
) -> Blend:
    """Return the model with a `Sharpening`, if its near pairs need one.

    It was fitted to the `seen` pairs. Their residuals also show what the fit shrank on purpose,
    which the held-out pairs of the `folds` do not.
    """
    none, own = np.zeros(0), model.own(seen.u)
    typical = float(np.median(observation.sign * (level - own)))
    if not typical > 0:
        return model
    blank = Sharpening(level, observation.sign, LEAST_BLUR * typical, none, none)
    inside = _residuals(model, seen, observation, blank)
    ratios = np.unique(np.quantile(inside.ratio, QUANTILES)) if len(inside.ratio) else none
    if len(ratios) < 2:
        return model
    design, wanted = _regression(inside, ratios)
    terms = np.linalg.lstsq(design, wanted, rcond=None)[0]
    terms *= max(0, 1 - len(terms) / (np.sum((design @ terms) ** 2) + 1e-300))
    parts = [_residuals(*fold, observation, blank) for fold in folds]
    design, wanted = _regression(_Residuals(*map(np.concatenate, zip(*parts, strict=True))), ratios)
    moves = design @ terms
    terms *= np.clip((moves @ wanted + PRIOR) / (moves @ moves + PRIOR), 0, 1)
    if not terms.any():
        return model
    sharper = ratios - _ramps(ratios, ratios) @ terms
    sharper = np.minimum.accumulate(sharper[::-1])[::-1]  # The order of the pairs must stay.
    return replace(model, sharpening=replace(blank, ratios=ratios, cuts=ratios - sharper))


def _residuals(
    model: Blend, pairs: Pairs, observation: Observation, blank: Sharpening
) -> _Residuals:
    pairs = pairs.take(observation.unbounded(pairs))
    noise, means = observation.noise, model.expected_pairs(pairs.u, pairs.v)
    blur, gaps = blank.blur(model.own(pairs.u), model.own(pairs.v)), pairs.values - means
    return _Residuals(
        blank.depth(means) / blur,
        blur,
        observation.sign * gaps,
        observation.inlier_probability(gaps, means, pairs.weights),
        pairs.multiple * noise.precision(pairs.weights) / noise.pair_variance(means),
    )


def _regression(found: _Residuals, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that seem too near are believed as far as they are more common than in far pairs."""
    doubted, step = (found.inlier < 0.5) & (found.nearer > 0), np.searchsorted(ratios, found.ratio)
    counts = (np.bincount(step, which, len(ratios) + 1) for which in (doubted, None))
    rates = next(counts) / np.maximum(next(counts), 1)
    inlier = np.maximum(found.inlier, doubted * (1 - rates[-1] / (rates[step] + 1e-9)))
    near = step < len(ratios)
    root = np.sqrt(inlier * found.weight)[near]
    design = _ramps(found.ratio[near], ratios) * (root * found.blur[near])[:, None]
    return design, root * found.nearer[near]


def _ramps(ratio: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    return np.maximum(ratios[1:] - np.maximum(ratio, ratios[0])[:, None], 0)
