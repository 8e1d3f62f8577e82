"""One round of a mixture: a pass over the pairs, then C, then W and the vertex effects."""

from dataclasses import replace

import numpy as np

from daskdenoise.config.records import record
from daskdenoise.graph.sums import Pass, Sources, Sums
from daskdenoise.graph.tiles import slices
from daskdenoise.metric.simplex import Evidence, solve_weights
from daskdenoise.models.mixture.centres import Pooled, blur, overlap, update_centres
from daskdenoise.models.mixture.member import Mixture
from daskdenoise.observation.model import Observation

# The solver's sharing between clusters that a vertex's data cannot tell apart, in chi-square.
SOFTNESS = 2.0
# A vertex's scale is drawn toward 1 as by one observation with that signal.
SCALE_PRIOR = 1.0
# Vertices solved at once: their float64 tables stay in cache, and memory stays bounded.
SOLVED_CELLS = 130_000


def begin(sources: Mixture, targets: Mixture, observation: Observation) -> Pass:
    """Return a pass for some vertices, whose model is `targets`, against all others."""
    profile, unplaced = targets.weights @ targets.centres.astype(np.float32), ~targets.placed
    if unplaced.any():
        profile[unplaced] = _mean_profile(sources)
    if observation.effects != "none":
        profile *= targets.scale[:, None].astype(np.float32)
        profile += targets.shift[:, None].astype(np.float32)
    known = Sources(sources.weights, sources.scale, sources.shift)
    return Pass(known, profile, observation.noise.values.mean)


def pool(sums: Sums, targets: Mixture, observation: Observation) -> Pooled:
    """Add up the sums of each cluster's vertices."""
    if (even := observation.noise.even) and observation.effects != "multiplicative":
        turned = targets.mixes.T
        score, pairs = (turned @ part for part in sums)
        return Pooled(score / even, pairs / even, pairs)
    total = np.zeros((3, targets.clusters, targets.clusters))
    for rows in _batches(targets):
        part = targets.take(rows)
        weights, scale = part.mixes, part.scale[:, None]
        weight = scale / observation.noise.variance(
            scale * (weights @ part.centres) + part.shift[:, None]
        )
        total[0] += weights.T @ (weight * sums.residual[rows])
        total[1] += weights.T @ (weight * scale * sums.exposure[rows])
        total[2] += weights.T @ (scale * sums.exposure[rows])
    return Pooled(*total)


@record
class Step:
    """New centres, with what their change already explains of each cluster's link averages."""

    centres: np.ndarray
    explained: np.ndarray
    level: np.ndarray


def keep_centres(mixture: Mixture) -> Step:
    """Return the step that leaves C as it is, for placing vertices against a finished fit."""
    return Step(mixture.centres, np.zeros_like(mixture.centres), _mean_profile(mixture))


def step_centres(mixture: Mixture, pooled: Pooled, observation: Observation) -> Step:
    centres = update_centres(mixture, pooled, observation.sign)
    if observation.effects == "multiplicative":
        centres = np.maximum(centres, 1e-3 * observation.noise.values.mean)
    explained = (centres - mixture.centres) @ blur(overlap(mixture)).T
    return Step(centres, explained, _mean_profile(mixture))


def update_vertices(
    sums: Sums, targets: Mixture, step: Step, observation: Observation, locality: float
) -> Mixture:
    """Return the targets' new model."""
    parts = []
    for rows in _batches(targets):
        own = sums.residual[rows], sums.exposure[rows], targets.take(rows)
        parts.append(_update_batch(*own, step, observation, locality))
    return parts[0].join(parts[1:])


def _update_batch(
    residual: np.ndarray,
    exposure: np.ndarray,
    old: Mixture,
    step: Step,
    observation: Observation,
    locality: float,
) -> Mixture:
    weights, scale, shift = old.mixes, old.scale[:, None], old.shift[:, None]
    unplaced, exposure = ~old.placed, exposure.astype(float)
    averages = weights @ (step.centres - step.explained)
    averages[unplaced] = step.level
    averages += residual / (scale * exposure + 1e-30)
    variance: np.ndarray | float | None = observation.noise.even
    if variance is None or observation.effects != "none":
        profile = weights @ step.centres
        profile[unplaced] = step.level
        variance = observation.noise.variance(scale * profile + shift)
    precision = exposure * (scale**2 / variance)
    if observation.effects == "none":
        evidence = Evidence(averages, precision)
    elif observation.effects == "additive":
        evidence = Evidence(averages, precision, np.ones_like(profile))
    else:
        # The solver treats a change of scale as linear, so take most of it beforehand.
        new_scale = _best_scale(averages, precision * profile, profile, old.scale)[:, None]
        averages, scale = averages * (scale / new_scale), new_scale
        precision = scale**2 * exposure / observation.noise.variance(scale * profile)
        evidence = Evidence(averages, precision, profile, SCALE_PRIOR)
    solved = solve_weights(evidence, step.centres, old.weights, locality, SOFTNESS)
    new = replace(old, weights=solved, centres=step.centres)
    if observation.effects == "none":
        return new
    fitted = new.mixes @ step.centres
    if observation.effects == "additive":
        left = (precision * (averages - fitted)).sum(1) / (precision.sum(1) + 1e-300)
        return replace(new, shift=old.shift + left)
    return replace(new, scale=_best_scale(averages, precision * profile, fitted, scale[:, 0]))


def _best_scale(
    averages: np.ndarray, weight: np.ndarray, fitted: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """For counts, this is the observed total over the total expected at scale 1."""
    observed = np.maximum((weight * averages).sum(1), 0)
    return (observed + SCALE_PRIOR) / ((weight * fitted).sum(1) / scale + SCALE_PRIOR)


def _batches(targets: Mixture) -> list[slice]:
    return slices(len(targets.scale), max(1, SOLVED_CELLS // targets.clusters))


def _mean_profile(mixture: Mixture) -> np.ndarray:
    sizes = mixture.scale @ mixture.mixes if mixture.is_small else mixture.weights.T @ mixture.scale
    return sizes @ mixture.centres / max(sizes.sum(), 1e-300)
