"""Random surveys. A number gives a space, a size, which pairs are measured, and a noise."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import daskdenoise as dd

SIZES = (30, 70, 160, 360)


def simulated(space):
    return lambda n, rng: dd.Simulation(space, n, seed=int(rng.integers(2**31))).distances()


def villages(n, rng):
    """Tight clumps of very different widths in three dimensions."""
    centres, widths = rng.random((8, 3)), np.geomspace(0.002, 0.05, 8)
    home = rng.integers(8, size=n)
    points = centres[home] + widths[home, None] * rng.standard_normal((n, 3))
    return cdist(points, points)


def strains(n, rng):
    """Sequences, each a mutated copy of an earlier one, compared site by site."""
    sequences = np.zeros((n, 1500), np.float32)
    for at in range(1, n):
        flips = rng.random(1500) < rng.uniform(0.002, 0.03)
        sequences[at] = np.logical_xor(sequences[rng.integers(at)], flips)
    ones = sequences.sum(1, dtype=float)
    return ones + ones[:, None] - 2 * sequences @ sequences.T


def features(n, rng):
    """Forty features of falling importance."""
    points = rng.standard_normal((n, 40)) / np.arange(1, 41) ** 0.7
    return cdist(points, points)


SPACES = {
    name: simulated(name) for name in ("square", "sphere", "torus", "gasket", "tree", "graph")
}
SPACES |= {space.__name__: space for space in (villages, strains, features)}


def sometimes(rng, share, spoilt, sound):
    return np.where(rng.random(sound.shape) < share, spoilt, sound)


def uneven_noise(d, rng):
    variances = rng.lognormal(np.log(0.02**2), 1.5, len(d))
    return rng.normal(d, np.sqrt(variances + variances[:, None]))


# Each takes true distances of at most 1.
NOISES = {
    "none": lambda d, rng: d,
    "even": lambda d, rng: rng.normal(d, rng.choice([0.002, 0.02, 0.06, 0.2])),
    "relative": lambda d, rng: d * rng.normal(1, rng.choice([0.02, 0.05, 0.15]), d.shape),
    "skewed": lambda d, rng: d * rng.gamma(4, 0.25, d.shape),
    "heavy tails": lambda d, rng: d + 0.02 * rng.standard_t(2, d.shape),
    "delays": lambda d, rng: rng.normal(
        sometimes(rng, 0.2, d + rng.gamma(2, 0.1, d.shape), d), 0.01
    ),
    "junk": lambda d, rng: sometimes(rng, 0.1, rng.random(d.shape), rng.normal(d, 0.01)),
    "rounded": lambda d, rng: np.rint(20 * np.abs(rng.normal(d, 0.02))) / 20,
    "by vertex": uneven_noise,
    "broken": lambda d, rng: rng.normal(d, 0.015),  # `draw` breaks some vertices.
}


def by_effort(values, rng):
    """A vertex's number of pairs spans a factor of ten or so."""
    odds = rng.lognormal(0, 1, len(values))
    return rng.random(values.shape) < np.maximum(odds * odds[:, None] / 6, 8 / len(values))


def in_batches(values, rng):
    """Four batches, with the same few controls in each."""
    member = np.eye(4, dtype=bool)[rng.integers(4, size=len(values))]
    member[rng.choice(len(values), 6 + len(values) // 20, replace=False)] = True
    return member @ member.T


# Each marks the pairs that are measured.
DESIGNS = {
    "all": lambda values, rng: np.ones(values.shape, bool),
    "half": lambda values, rng: rng.random(values.shape) < 0.5,
    "18 each": lambda values, rng: rng.random(values.shape) < 18 / len(values),
    "by effort": by_effort,
    "batches": in_batches,
    "cut off": lambda values, rng: values < np.quantile(values, 0.7),
}


class Survey(NamedTuple):
    """The `broken` vertices give junk, and are not scored."""

    name: str
    observed: np.ndarray
    truth: np.ndarray
    broken: np.ndarray


def draw(number, sizes=SIZES):
    rng = np.random.default_rng([number, 1])
    space, design, noise, n = (rng.choice(list(kind)) for kind in (SPACES, DESIGNS, NOISES, sizes))
    truth = SPACES[space](int(n), rng).astype(float)
    truth /= truth.max()
    values, broken = NOISES[noise](truth, rng), np.zeros(n, bool)
    broken[rng.choice(n, (n + 20) // 25 * (noise == "broken"), replace=False)] = True
    values = np.where(broken | broken[:, None], rng.random(truth.shape), values)
    observed = np.triu(np.where(DESIGNS[design](values, rng), values, np.nan), 1)
    observed += observed.T
    np.fill_diagonal(observed, np.nan)
    return Survey(f"{space}, {n}, {design}, {noise}", observed, truth, broken)
