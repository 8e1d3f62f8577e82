"""Graphs of 0/1 edges with planted groups, for the experiments."""

import numpy as np


def groups(n: int, count: int, seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 1]).integers(count, size=n)


def edges(
    group: np.ndarray, inside: float, between: float, popularity: float = 0.0, seed: int = 0
) -> np.ndarray:
    """`popularity` is the spread of the logarithm of each vertex's factor on its chances."""
    rng, n = np.random.default_rng([seed, 2]), len(group)
    effect = np.exp(popularity * rng.standard_normal(n))
    effect /= effect.mean()
    drawn = np.zeros((n, n), bool)
    for v in range(n):
        chance = np.where(group[:v] == group[v], inside, between) * effect[:v] * effect[v]
        drawn[v, :v] = rng.random(v) < chance
    return drawn | drawn.T
