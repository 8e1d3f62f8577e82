"""Measurements that the fit does not believe, and that another try would confirm or refute."""

import numpy as np
from scipy.special import ndtri

from daskdenoise.fit.answer import Answer
from daskdenoise.graph.pairs import thinning
from daskdenoise.queries.advice.candidates import look_up
from daskdenoise.queries.advice.experiment import Experiment
from daskdenoise.queries.advice.layout import Layout

FALSE_ALARMS = 0.5  # Among all pairs, ordinary noise would have this many measured again.
PAIRS_PER_DOUBTED = 3  # Enough to see whether the vertex's values come out the same.


def suspect_pairs(answer: Answer, experiment: Experiment, radius: np.ndarray) -> np.ndarray:
    """Return rows of two vertices, the worst first.

    A pair counts if its value or the fit puts it within the `radius` of either end.
    """
    if (found := answer.suspects) is None:
        return np.zeros((0, 2), int)
    pairs = max(experiment.degree.sum() / 2, 1)
    # Sparse counts are far from normal, so Chebyshev's bound stands in for their tail.
    chance, counts = FALSE_ALARMS / pairs, answer.observation.noise.values.sparse_counts
    least = chance**-0.5 if counts else -ndtri(chance / 2)
    kept = (found.score > least) & experiment.possible(found.u, found.v)
    kept &= answer.sound[found.u] & answer.sound[found.v]
    ends = np.column_stack([found.u, found.v])[kept]
    if np.isinf(radius).all():
        return ends
    measured = answer.estimate.invert(answer.observation.logged(found.value[kept]))
    return ends[np.fmin(measured, look_up(answer, *ends.T).distance) <= radius[ends].max(1)]


def doubted_pairs(answer: Answer, experiment: Experiment, layout: Layout) -> np.ndarray:
    """Return a few pairs of each doubted vertex with sound ones, measured ones if it has any."""
    sound, listed, found = answer.sound, experiment.listed, []
    doubted = answer.estimate.model.vertices.doubted.copy()
    doubted[[] if answer.hubs is None else answer.hubs] = True
    for vertex in np.flatnonzero(doubted).tolist():
        partners = listed.indices[listed.indptr[vertex] : listed.indptr[vertex + 1]]
        partners = partners if sound[partners].any() else layout.landmarks
        partners = partners[sound[partners] & experiment.possible(vertex, partners)]
        chosen = partners[thinning(len(partners), PAIRS_PER_DOUBTED)]
        found += [(turn, vertex, other) for turn, other in enumerate(chosen.tolist())]
    return np.array(sorted(found), int).reshape(-1, 3)[:, 1:]
