"""Graphs of 0/1 edges with planted groups."""

import numpy as np


def planted(n, count, inside, between, popularity=0.0, seed=0):
    """Return the adjacency matrix and each vertex's group. Groups have equal sizes."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(n) % count
    effect = np.exp(popularity * rng.standard_normal(n), dtype="f4")
    effect /= effect.mean()
    chance = np.where(group[:, None] == group, np.float32(inside), np.float32(between))
    edges = np.triu(rng.random((n, n), "f4") < chance * effect * effect[:, None], 1)
    return (edges | edges.T).astype("f4"), group


def agreement(labels, group):
    """The Jaccard index of the pairs that each labelling joins. A label of -1 joins none."""
    found, true = (labels[:, None] == labels) & (labels >= 0), group[:, None] == group
    return np.triu(found & true, 1).sum() / np.triu(found | true, 1).sum()
