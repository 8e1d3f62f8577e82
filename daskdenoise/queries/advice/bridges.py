"""Pairs that join what the result leaves infinitely far apart, or has not placed at all."""

from collections.abc import Iterator

import numpy as np

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.graph.pairs import thinning
from daskdenoise.metric.chaining import far_apart
from daskdenoise.queries.advice.experiment import Experiment
from daskdenoise.queries.advice.layout import Layout

MAX_BRIDGES = 512  # For one part. The next result has it placed, and can advise better.
ANCHOR_POOL = 4096  # Keeps the search for anchors that lie far apart short.


def _parts(answer: Answer) -> np.ndarray:
    """Number the parts from 0, the largest first. A vertex with no place is a part by itself."""
    rows = [*answer.part, *([] if answer.bounded is None else [answer.bounded.part])]
    placed = answer.part[0] != UNMEASURED
    # A vertex that is apart from nobody goes with the majority.
    rows = [
        np.where(row < 0, np.bincount(row[row >= 0], minlength=1).argmax(), row) for row in rows
    ]
    rows.append(np.where(placed, -1, np.arange(answer.n)))
    _, part, sizes = np.unique(rows, axis=1, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[part.ravel()]


def bridges(
    answer: Answer, experiment: Experiment, layout: Layout
) -> Iterator[list[tuple[int, int]]]:
    """Yield rounds of unmeasured pairs, each with one from every other part to the largest.

    With k bridges, a part of p vertices adds about ``p / k`` to the loss, as a vertex with k pairs
    adds ``1 / k``. So they match other pairs in gain up to ``k = sqrt(p)`` times the usual degree.
    """
    sizes = np.bincount(part := _parts(answer))
    if len(sizes) < 2:
        return
    order = stream(0, "bridges").permutation(answer.n)
    members = order[np.argsort(part[order], kind="stable")]
    starts, usual = np.cumsum(sizes) - sizes, np.median(experiment.degree[part == 0])
    main = (part == 0) & answer.sound
    anchors = [_spread(layout, experiment.partners(client), main) for client in (False, True)]
    for turn in range(MAX_BRIDGES):
        (open_,) = np.nonzero((turn < usual * np.sqrt(sizes)) & (starts > 0))
        u = members[starts[open_] + turn % sizes[open_]]
        v = u.copy()
        for client, spread in enumerate(anchors):
            if len(spread):
                own = experiment.clients[u] == client
                # Parts start at different anchors, and no part meets its own again in step.
                laps = turn // np.lcm(sizes[open_[own]], len(spread))
                v[own] = spread[(turn + laps + open_[own] - 1) % len(spread)]
        new = (u != v) & (experiment.times(u, v) == 0)
        yield list(zip(u[new].tolist(), v[new].tolist(), strict=True))


def _spread(layout: Layout, vertices: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return the usable vertices, each as far as can be from those before."""
    vertices = vertices[usable[vertices]]
    vertices = vertices[thinning(len(vertices), ANCHOR_POOL)]
    if not len(vertices):
        return vertices
    first = far_apart(layout.points[vertices], min(len(vertices), MAX_BRIDGES))
    return np.append(vertices[first], np.delete(vertices, first))
