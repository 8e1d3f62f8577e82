"""One round of the polish: a pass over the pairs, then C, then W and the vertex effects.

`alternate` runs a round on one tile. The polish stage runs the same pieces stripe by stripe.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from daskdenoise.kernels.centres import Pooled, blur, overlap, reported, update_centres
from daskdenoise.kernels.mixture import Mixture
from daskdenoise.kernels.noise import OUTLIER_DEVIATIONS, Noise, unexplained
from daskdenoise.kernels.simplex import Evidence, solve_weights
from daskdenoise.kernels.sums import Pass, Sources, Sums, Targets
from daskdenoise.kernels.tiles import Tile, slices
from daskdenoise.model.records import record

# The solver's sharing between clusters that a vertex's data cannot tell apart, in chi-square.
SOFTNESS = 2.0
# A vertex's scale is drawn toward 1 as by one observation with that signal.
SCALE_PRIOR = 1.0
# Vertices solved at once: their float64 tables stay in cache, and memory stays bounded.
SOLVED_CELLS = 130_000


@record
class Rule:
    """How measurements are weighed. Values are multiplied by `gain`; `sign` orients them.

    With a `knee`, the model is of ``log(1 + value / knee)``, and tiles arrive on that scale.
    """

    gain: float
    sign: float
    noise: Noise
    effects: str
    knee: float = 0.0

    def unlogged(self, means: np.ndarray) -> np.ndarray:
        """Return the model's means in the input's units, allowing for the noise's skew."""
        return self.knee * np.expm1(means + self.noise.average / 2) if self.knee else means


def begin(sources: Mixture, targets: Mixture, rule: Rule) -> Pass:
    """Return a pass for some vertices, whose model is `targets`, against all others."""
    profile, unplaced = targets.weights @ targets.centres.astype(np.float32), ~targets.placed
    cut, slope = np.full(len(profile), np.inf), 0.0
    if unplaced.any():
        profile[unplaced] = _mean_profile(sources)
    if rule.noise.robust:
        cut[:], slope = rule.noise.reach()
        cut[unplaced] = unexplained(rule.noise.values, True).reach()[0]
    if rule.effects != "none":
        profile *= targets.scale[:, None].astype(np.float32)
        profile += targets.shift[:, None].astype(np.float32)
    known = Sources(sources.weights, sources.scale, sources.shift)
    return Pass(rule.gain, known, Targets(profile, cut, slope, rule.noise.values.mean))


def measure(tiles: Iterable[Tile], sources: Mixture, targets: Mixture, rule: Rule) -> Sums:
    return begin(sources, targets, rule).over(tiles)


def misfit(sums: Sums, targets: Mixture, rule: Rule) -> np.ndarray:
    """Return each vertex's squared residuals over their expected size; outliers count in full."""
    expected = np.zeros(len(targets.scale))
    for rows in _batches(targets):
        part = targets.take(rows)
        means = part.scale[:, None] * (part.weights @ part.centres) + part.shift[:, None]
        expected[rows] = (sums.exposure[rows] * rule.noise.variance(means)).sum(1)
    inside = sums.kept * sums.squares / (expected + 1e-300)
    return (inside + OUTLIER_DEVIATIONS**2 * sums.dropped) / np.maximum(sums.kept + sums.dropped, 1)


def cells_reported(tile: Tile, mixture: Mixture, rule: Rule) -> np.ndarray:
    """Return which cells of C a tile measures."""
    return reported(pool(measure([tile], mixture, mixture, rule), mixture, rule).pairs)


def cluster_means(mixture: Mixture, values: np.ndarray) -> np.ndarray:
    """Return a row for each cluster, such that mixing them by W gives about `values`."""
    weights = mixture.weights.astype(float)
    gram = (weights.T @ weights).toarray()
    ridge = 0.01 * np.diag(gram.sum(1)) + 1e-9 * np.eye(len(gram))
    return np.linalg.solve(gram + ridge, 1.01 * (weights.T @ values))


def pool(sums: Sums, targets: Mixture, rule: Rule) -> Pooled:
    """Add up the sums of each cluster's vertices."""
    if (even := rule.noise.even) and rule.effects != "multiplicative":
        score, pairs = (targets.weights.astype(float).T @ part for part in sums[:2])
        return Pooled(score / even, pairs / even, pairs)
    total = np.zeros((3, targets.clusters, targets.clusters))
    for rows in _batches(targets):
        part = targets.take(rows)
        weights, scale = part.weights.astype(float), part.scale[:, None]
        worth = scale / rule.noise.variance(scale * (weights @ part.centres) + part.shift[:, None])
        total[0] += weights.T @ (worth * sums.residual[rows])
        total[1] += weights.T @ (worth * scale * sums.exposure[rows])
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


def step_centres(mixture: Mixture, pooled: Pooled, rule: Rule) -> Step:
    centres = update_centres(mixture, pooled, rule.sign)
    if rule.effects == "multiplicative":
        centres = np.maximum(centres, 1e-3 * rule.noise.values.mean)
    explained = (centres - mixture.centres) @ blur(overlap(mixture)).T
    return Step(centres, explained, _mean_profile(mixture))


def update_vertices(
    sums: Sums, targets: Mixture, step: Step, rule: Rule, locality: float
) -> Mixture:
    """Return the targets' new model."""
    return join(
        [
            _update_batch(
                sums.residual[rows], sums.exposure[rows], targets.take(rows), step, rule, locality
            )
            for rows in _batches(targets)
        ]
    )


def alternate(tile: Tile, mixture: Mixture, rule: Rule, locality: float) -> Mixture:
    """Run one round on a tile whose targets are all the vertices."""
    return update_vertices(*prepare(tile, mixture, rule), rule, locality)


def prepare(tile: Tile, mixture: Mixture, rule: Rule) -> tuple[Sums, Mixture, Step]:
    """Run the part of a round that does not depend on the locality."""
    sums = measure([tile], mixture, mixture, rule)
    return sums, mixture, step_centres(mixture, pool(sums, mixture, rule), rule)


def join(parts: list[Mixture]) -> Mixture:
    """Join the models of consecutive runs of vertices."""
    return Mixture(
        vstack([part.weights for part in parts], format="csr"),
        parts[0].centres,
        np.concatenate([part.scale for part in parts]),
        np.concatenate([part.shift for part in parts]),
    )


def _update_batch(
    residual: np.ndarray,
    exposure: np.ndarray,
    old: Mixture,
    step: Step,
    rule: Rule,
    locality: float,
) -> Mixture:
    weights, scale, shift = old.weights.astype(float), old.scale[:, None], old.shift[:, None]
    unplaced, exposure = ~old.placed, exposure.astype(float)
    averages = weights @ (step.centres - step.explained)
    averages[unplaced] = step.level
    averages += residual / (scale * exposure + 1e-30)
    variance: np.ndarray | float | None = rule.noise.even
    if variance is None or rule.effects != "none":
        profile = weights @ step.centres
        profile[unplaced] = step.level
        variance = rule.noise.variance(scale * profile + shift)
    precision = exposure * (scale**2 / variance)
    if rule.effects == "none":
        evidence = Evidence(averages, precision)
    elif rule.effects == "additive":
        evidence = Evidence(averages, precision, np.ones_like(profile))
    else:
        # The solver treats a change of scale as linear, so take most of it beforehand.
        new_scale = _best_scale(averages, precision * profile, profile, old.scale)[:, None]
        averages, scale = averages * (scale / new_scale), new_scale
        precision = scale**2 * exposure / rule.noise.variance(scale * profile)
        evidence = Evidence(averages, precision, profile, SCALE_PRIOR)
    weights = solve_weights(evidence, step.centres, weights, locality, SOFTNESS)
    new = replace(old, weights=weights, centres=step.centres)
    if rule.effects == "none":
        return new
    fitted = weights @ step.centres
    if rule.effects == "additive":
        left = (precision * (averages - fitted)).sum(1) / (precision.sum(1) + 1e-300)
        return replace(new, shift=old.shift + left)
    return replace(new, scale=_best_scale(averages, precision * profile, fitted, scale[:, 0]))


def _best_scale(
    averages: np.ndarray, worth: np.ndarray, fitted: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """For counts, this is the observed total over the total expected at scale 1."""
    observed = np.maximum((worth * averages).sum(1), 0)
    return (observed + SCALE_PRIOR) / ((worth * fitted).sum(1) / scale + SCALE_PRIOR)


def _batches(targets: Mixture) -> list[slice]:
    return slices(len(targets.scale), max(1, SOLVED_CELLS // targets.clusters))


def _mean_profile(mixture: Mixture) -> np.ndarray:
    sizes = mixture.weights.T @ mixture.scale
    return sizes @ mixture.centres / max(sizes.sum(), 1e-300)
