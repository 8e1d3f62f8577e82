"""The paths family. Its error lies in far pairs, which are never measured, so none is held out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config import budget
from daskdenoise.config.randomness import stream
from daskdenoise.graph.tiles import Absent, Tile, slices, with_values
from daskdenoise.metric import hops, paths
from daskdenoise.metric.chaining import stray
from daskdenoise.models.family import Challenger, Problem, Rival, Trial
from daskdenoise.models.neighbour_graphs import far_pairs, measured_lengths
from daskdenoise.models.paths.model import Traced

LANDMARKS_PER_TASK = 32
# The bias allowed for in standard errors, as a share of the distance: for each standard deviation
# of noise per hop; where hops are judged by overlap; and where a link then gives their scale.
NOISE_DOUBT, OVERLAP_DOUBT, INFERRED_DOUBT = 0.9, 0.05, 0.25
# And for each share of a detour by which it exceeds a long hop, as where dimensions are many.
ZIGZAG_DOUBT = 0.7
# A geometry stands if its RMSE on held-out hops is at most a noise + b hop, for (a, b) = MISSED,
# and it strays from the paths by at most a + b noise / hop, for (a, b) = STRAYED.
MISSED, STRAYED = (2.0, 0.02), (0.05, 0.5)


class Paths(Challenger):
    name = "paths"
    idle_reason = "the winner agrees with the paths"

    def skip_reason(self, problem: Problem) -> str | None:
        if problem.local is None:
            return "far pairs are measured too"
        return "a setting rules it out" if problem.against_paths() else None

    def refutes(self, problem: Problem, rival: Rival | None) -> bool:
        local = problem.local
        assert local is not None and problem.hops is not None
        if rival is None or rival.model.groups:
            return rival is None
        if problem.observation.noise.values.threshold and not local.sure:
            return False  # Paths would throw the reported strengths away.
        if rival.chained and problem.settings.identity and rival.model.geometry:
            return True  # Its geometry holds only locally, and the pairs themselves chain better.
        distances = rival.distances(local.origins, local.ends)
        if not local.sure or local.refutes(distances):
            return local.refutes(distances)
        steps, joined = problem.hops(), np.isfinite(local.paths)
        strayed = stray(local.paths[joined], distances[joined])
        missed = rival.rmse > MISSED[0] * steps.noise + MISSED[1] * steps.longest
        return bool(missed or strayed > STRAYED[0] + STRAYED[1] * steps.noise / steps.longest)

    def fit_tasks(self, task: Callable, trial: Callable[[], Trial], problem: Problem) -> Any:
        """Each task searches from some of the landmarks."""
        count = min(problem.sampled, budget.path_landmarks(problem.sampled * problem.typical_pairs))
        landmarks = task(_landmarks, problem.weighed_hops, count, problem.settings.seed)
        rows = [
            task(_rows, problem.weighed_hops, landmarks, some)
            for some in slices(count, LANDMARKS_PER_TASK)
        ]
        return task(_fit, trial, landmarks, rows)


def _landmarks(steps: Callable[[], hops.Hops], count: int, seed: int) -> np.ndarray:
    return paths.spread_landmarks(steps().costs, count, stream(seed, "landmarks"))


def _rows(steps: Callable[[], hops.Hops], landmarks: np.ndarray, some: slice) -> list[paths.Row]:
    return paths.from_landmarks(steps().costs, landmarks, some)


def _fit(load: Callable[[], Trial], landmarks: np.ndarray, rows: list[list[paths.Row]]) -> Traced:
    trial = load()
    problem, values = trial.problem, trial.observation.noise.values
    assert problem.hops is not None and problem.local is not None
    steps = problem.weighed_hops()
    rng = stream(trial.seed, "paths")
    tile = trial.observation.uncensored(trial.train)
    found = paths.join_rows(steps.costs, landmarks, [row for some in rows for row in some])
    curve, longest = problem.settings.curve, steps.longest
    if lengths := measured_lengths(tile, values, problem.settings):
        scale = paths.measured_scale(steps.costs, lengths[0], rng)
        doubt = min(NOISE_DOUBT * steps.noise / (scale * longest), paths.MOST_BIAS)
        doubt = float(np.hypot(doubt, ZIGZAG_DOUBT * hops.zigzag(lengths[0])))
    elif curve:
        first = landmarks[found.main]
        seen = tile.take(targets=first).to_array().T[np.argsort(np.argsort(first))]
        scale, doubt = paths.link_scale(curve, found, seen, longest), INFERRED_DOUBT
    else:
        scale, doubt = 1 / found.diameter, OVERLAP_DOUBT
    weights = found.weights()
    table = scale * found.table
    hop = scale * longest
    far = far_pairs(values)
    # Where landmarks are more than a hop apart, the link would overstate the means between mixes.
    means = curve
    if not lengths:
        means = paths.falling_means(table, *_cell_sums(tile, far, trial.counts, weights), hop)
    errors = paths.path_errors(steps.costs, found, weights, scale, doubt, rng)
    between, part = means(table) if means else table, found.part[landmarks]
    return Traced(
        weights, table, between, part, curve or means, hop, errors, far, problem.local.strays
    )


def _cell_sums(
    tile: Tile, far: Absent, counts: np.ndarray, weights: csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum and the number of the pairs between each two landmarks' mixes."""
    pairs, weights = hops.near_pairs(tile, far), weights.astype(float)
    sums = (weights.T @ (pairs @ weights)).toarray()
    if far == "missing":
        return sums, (weights.T @ (with_values(pairs, 1.0) @ weights)).toarray()
    sizes, share = weights.sum(0), counts.sum() / (len(counts) * (len(counts) - 1))
    return sums, share * (np.outer(sizes, sizes) - (weights.T @ weights).toarray())
