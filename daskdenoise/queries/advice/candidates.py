"""The pairs that are considered: all among few vertices, and else near ones and random ones."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from daskdenoise.config.randomness import stream
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.pairs import pair_keys
from daskdenoise.graph.tiles import slices
from daskdenoise.queries.advice.experiment import Experiment
from daskdenoise.queries.advice.layout import Layout
from daskdenoise.queries.blocks import of_pairs

ROWS_AT_ONCE = 128  # Close together on the map, so that they share most of their neighbours.
RANDOM_POOL = 8  # Times the width. A block's rows draw from it, and must not all draw the same.


class Candidates(NamedTuple):
    """Pairs with ``u < v``, in order. Each stands for `represents` pairs of either of its ends."""

    u: np.ndarray
    v: np.ndarray
    distance: np.ndarray
    stderr: np.ndarray
    represents: np.ndarray

    def joined(self, others: "Candidates") -> "Candidates":
        columns = [np.append(*both) for both in zip(self, others, strict=True)]
        order = np.lexsort((columns[1], columns[0]))
        return Candidates(*(column[order] for column in columns))


def draw(answer: Answer, experiment: Experiment, layout: Layout, width: int) -> Candidates:
    """Return each vertex's `width` nearest partners, and as many at random."""
    rng, parts = stream(0, "candidates", width), []
    for client in np.unique(experiment.clients):
        side, partners = np.flatnonzero(experiment.clients == client), experiment.partners(client)
        side, tree = side[KDTree(layout.points[side]).indices], KDTree(layout.points[partners])
        for rows in (side[some] for some in slices(len(side), ROWS_AT_ONCE)):
            cols, drawn = partners, np.ones(len(partners), bool)
            if len(partners) > 2 * width:
                near = tree.query(layout.points[rows], width + 1, eps=1)[1]
                random = rng.choice(len(cols), min(RANDOM_POOL * width, len(cols)), replace=False)
                pool = np.union1d(near, random)
                cols, drawn = partners[pool], np.isin(pool, random)
            distances, stderr = answer.distances(rows, cols), answer.stderr(rows, cols)
            represents = np.ones(distances.shape)
            if len(partners) > 2 * width:
                nearest = _least(np.where(rows[:, None] == cols, np.nan, distances), width)
                others = _least(rng.random(distances.shape) + (nearest | ~drawn), width)
                represents = np.where(nearest, 1, others * (len(partners) - width) / (2 * width))
            i, j = np.nonzero((represents > 0) & (rows[:, None] != cols))
            numbers = (block[i, j].astype(np.float32) for block in (distances, stderr, represents))
            parts.append((pair_keys(rows[i], cols[j], answer.n), *numbers))
    keys, *columns = map(np.concatenate, zip(*parts, strict=True))
    keys, first = np.unique(keys, return_index=True)
    return Candidates(*np.divmod(keys, answer.n), *(column[first] for column in columns))


def look_up(answer: Answer, u: np.ndarray, v: np.ndarray) -> Candidates:
    """Return these pairs, in their order."""
    distance, stderr = (of_pairs(query, u, v) for query in (answer.distances, answer.stderr))
    return Candidates(u, v, distance, stderr, np.zeros(len(u), np.float32))


def _least(block: np.ndarray, count: int) -> np.ndarray:
    marks = np.zeros(block.shape, bool)
    np.put_along_axis(marks, np.argpartition(block, count - 1, axis=1)[:, :count], True, axis=1)
    return marks
