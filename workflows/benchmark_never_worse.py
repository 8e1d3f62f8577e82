"""Is the answer ever worse than the input? A seeded sweep over spaces, kinds of noise and sizes.

    python workflows/benchmark_never_worse.py [--sizes 30 100 ...] [--every K] [PART_OF_A_NAME ...]

Errors are on the measured pairs: the root mean square over all of them, and the median relative
error of each vertex's five nearest. Exits 1 where either is over 1.1 times the input's, or where
nominal 90% intervals cover under 80% or over 97%.
"""

import argparse
import itertools
import sys
import warnings
import zlib
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import daskdenoise as dd

SIZES, NEAREST, SCORED = (30, 100, 400, 1500, 5000), 5, 1000
WORSE, COVERAGE = 1.1, (0.8, 0.97)
# What storing the values in 32 bits leaves of an error of zero.
ROUNDING = 1e-6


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


SPACES = {name: simulated(name) for name in ("square", "torus", "gasket")}
SPACES |= {space.__name__: space for space in (villages, strains, features)}


def sometimes(rng, share, spoilt, sound):
    return np.where(rng.random(sound.shape) < share, spoilt, sound)


NOISES = {
    "none": lambda d, rng: d,
    "even 0.2%": lambda d, rng: rng.normal(d, 0.002),
    "even 2%": lambda d, rng: rng.normal(d, 0.02),
    "even 20%": lambda d, rng: rng.normal(d, 0.2),
    "relative 2%": lambda d, rng: d * rng.normal(1, 0.02, d.shape),
    "relative 15%": lambda d, rng: d * rng.normal(1, 0.15, d.shape),
    "skewed": lambda d, rng: d * rng.gamma(4, 0.25, d.shape),
    "heavy tails": lambda d, rng: d + 0.02 * rng.standard_t(2, d.shape),
    "delays": lambda d, rng: rng.normal(
        sometimes(rng, 0.2, d + rng.gamma(2, 0.1, d.shape), d), 0.01
    ),
    "junk": lambda d, rng: sometimes(rng, 0.1, rng.random(d.shape), rng.normal(d, 0.01)),
    "half missing": lambda d, rng: sometimes(rng, 0.5, np.nan, d * rng.normal(1, 0.05, d.shape)),
}


class Scores(NamedTuple):
    """Errors over the input's, and the coverage of nominal 90% intervals; None for exact input."""

    overall: float
    near: float
    coverage: float | None
    near_coverage: float | None

    @property
    def harmless(self):
        return max(self.overall, self.near) <= WORSE

    @property
    def covered(self):
        return all(one is None or COVERAGE[0] <= one <= COVERAGE[1] for one in self[2:])


def score(space, noise, n, draw=0):
    rng = np.random.default_rng(zlib.crc32(f"{space} {noise} {n}".encode(), draw))
    truth = SPACES[space](n, rng).astype(float)
    truth /= truth.max()
    observed = np.triu(NOISES[noise](truth, rng), 1)
    observed += observed.T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DataWarning)
        result = dd.denoise(observed, kind="distance")
    rows = np.arange(min(n, SCORED))
    truth, observed, found = truth[rows], observed[rows], result.distances(rows)
    measured = np.isfinite(observed) & (truth > 0)
    ranks = np.where(measured, truth, np.inf).argsort(1).argsort(1)
    near = measured & (ranks < NEAREST)

    def errors(values):
        gaps = np.abs(values - truth)
        return np.array(
            [np.sqrt(np.mean(gaps[measured] ** 2)), np.median(gaps[near] / truth[near])]
        )

    inside = np.abs(found - truth) <= 1.645 * result.stderr(rows)
    coverage = [None if noise == "none" else float(inside[at].mean()) for at in (measured, near)]
    return Scores(*((errors(found) + ROUNDING) / (errors(observed) + ROUNDING)).tolist(), *coverage)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[""])
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--every", type=int, default=1, help="Run only every so many cases.")
    options, found = parser.parse_args(), []
    for n, space, noise in list(itertools.product(options.sizes, SPACES, NOISES))[:: options.every]:
        if any(part in f"{space} {noise}" for part in options.parts):
            found.append(scores := score(space, noise, n))
            shown = "  ".join("   -" if one is None else f"{one:.2f}" for one in scores)
            marks = "WORSE " * (not scores.harmless) + "COVERAGE" * (not scores.covered)
            print(f"{n:5} {space:9} {noise:13} {shown}  {marks}", flush=True)
    worst, noisy = np.max([one[:2] for one in found], axis=0), [s for s in found if s.coverage]
    print(
        f"{len(found)} cases, {sum(not one.harmless for one in found)} worse than the input; "
        f"worst ratios {worst[0]:.2f} overall and {worst[1]:.2f} near; "
        f"coverage in range in {sum(one.covered for one in noisy)} of {len(noisy)}"
    )
    return all(one.harmless and one.covered for one in found)


if __name__ == "__main__":
    sys.exit(not main())
