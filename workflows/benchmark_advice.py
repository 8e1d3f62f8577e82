"""Suggested pairs against random ones, and the coverage of placed vertices' standard errors.

Usage: python workflows/benchmark_advice.py [SEEDS]. It prints the tables of docs/next_pairs.md.
"""

import sys
import warnings
from itertools import product

import numpy as np

import daskdenoise as dd

SPACES = ("square", "sphere", "torus", "tree", "graph")
NOISES = {"0.03 of the diameter": (0.03, 0), "5% of the distance": (0, 0.05)}
KNOWN = 150
NEW = 20
FIRST_SHARE = 0.11  # Of all pairs, which is 16 for each vertex.
NEIGHBOURS = 5
PLACED_FROM = (2, 5, 10, 40, KNOWN)
INTERVAL = 1.645  # Half the width of a 90% interval, in standard errors.


def losses(result: dd.Result, truth: np.ndarray) -> np.ndarray:
    """Return the RMSE, and by how much the listed neighbours are farther than the true ones."""
    others = truth + np.diag(np.full(len(truth), np.inf))
    listed = np.take_along_axis(others, result.neighbours(NEIGHBOURS)[0], 1)
    excess = np.mean(listed - np.sort(others)[:, :NEIGHBOURS])
    return np.array([np.sqrt(np.mean((result.distances() - truth) ** 2)), excess])


def trial(space: str, noise: str, seed: int) -> tuple[np.ndarray, list[float]]:
    """Return the losses of each aim over those of random pairs, and the coverages."""
    rng, (even, relative) = np.random.default_rng(seed), NOISES[noise]
    whole = dd.Simulation(space, KNOWN + NEW, seed=seed).distances()
    truth, pairs = whole[:KNOWN, :KNOWN], rng.permutation(np.triu_indices(KNOWN, 1), axis=1)
    count = int(FIRST_SHARE * pairs.shape[1] / 2)

    def measure(distances: np.ndarray) -> np.ndarray:
        return rng.normal(distances, even + relative * distances)

    first = np.full(truth.shape, np.nan)
    u, v = pairs[:, : 2 * count]
    first[u, v] = first[v, u] = measure(truth[u, v])

    def after(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        more = first.copy()
        more[u, v] = more[v, u] = np.nanmean([first[u, v], measure(truth[u, v])], axis=0)
        return losses(dd.denoise(more, kind="distance"), truth)

    result, coverage = dd.denoise(first, kind="distance"), []
    ratios = [after(*result.next_pairs(count, aim)) for aim in ("all", "near")]
    for partners in PLACED_FROM:
        measured = rng.random((NEW, KNOWN)).argsort() < partners
        values = np.where(measured, measure(whole[KNOWN:, :KNOWN]), np.nan)
        distances, stderr = map(np.asarray, result.place(values, stderr=True))
        coverage.append(np.mean(np.abs(distances - whole[KNOWN:, :KNOWN]) <= INTERVAL * stderr))
    return np.ravel(ratios / after(*pairs[:, 2 * count : 3 * count])), coverage


def main(seeds: int) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    print("| Space | Noise | all: RMSE | all: neighbours | near: RMSE | near: neighbours |")
    coverages = []
    for noise, space in product(NOISES, SPACES):
        ratios, covered = zip(*(trial(space, noise, seed) for seed in range(seeds)), strict=True)
        coverages += covered
        cells = " | ".join(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))
        print(f"| {space} | {noise} | {cells} |", flush=True)
    print("\n| Measurements |", " | ".join(map(str, PLACED_FROM)), "|")
    for name, summary in ("Median", np.median), ("Least", np.min):
        print(f"| {name} |", " | ".join(f"{x:.0%}" for x in summary(coverages, axis=0)), "|")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
