"""Plot the neighbours found against the values paid for, beside probes and PyNNDescent.

It draws the figure of docs/accuracy.md, and needs the extra `benchmarks`. PyNNDescent pays only
once for a pair that it asks for again, and each of its points is its best setting at that cost.
"""

import ctypes
import warnings
from collections.abc import Callable, Iterator
from itertools import product

import click
import numba
import numpy as np
from example_data import strings
from matplotlib.figure import Figure
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist as compare_all
from scipy.spatial.distance import cdist

import daskdenoise as dd

NEIGHBOURS = 10
PER_VERTEX = (12, 25, 50, 100)
# PyNNDescent's cost follows from the length of its lists, and from its rounds.
LIST_LENGTHS = (3, 4, 6, 8, 11, 15, 20)
ROUNDS = (1, 2, 3, 5, 10)

# Each gives the true distances, and has a noise as a share of the distance.
CASES: dict[str, tuple[Callable[[int, np.random.Generator], np.ndarray], float]] = {
    "Strings, edit distance": (
        lambda n, rng: compare_all(*2 * [strings(rng, n)], scorer=Levenshtein.distance) * 1.0,
        0,
    ),
    "Torus, 10% noise": (
        lambda n, rng: dd.Simulation("torus", n, seed=int(rng.integers(1000))).distances(),
        0.1,
    ),
    "Taxicab in 5 dimensions, 3% noise": (
        lambda n, rng: cdist(*2 * [rng.random((n, 5))], "cityblock"),
        0.03,
    ),
    "Gaussian in 12 dimensions, exact": (
        lambda n, rng: cdist(*2 * [rng.standard_normal((n, 12))]),
        0,
    ),
}


def recall(listed: np.ndarray, truth: np.ndarray) -> float:
    """Return the share of the listed neighbours that are no farther than the true tenth."""
    others = truth + np.diag(np.full(len(truth), np.inf))
    tenth = np.sort(others)[:, [NEIGHBOURS - 1]]
    return float(np.mean(np.take_along_axis(others, listed, 1) <= tenth))


def ours(values: np.ndarray, truth: np.ndarray, **spending: int) -> tuple[float, float]:
    """Return the recall, and the RMSE of all pairs over the mean distance."""
    result = dd.denoise(
        lambda rows, cols: values[np.ix_(rows, cols)], n=len(truth), kind="distance", **spending
    )
    error = np.sqrt(np.mean((result.distances() - truth) ** 2)) / truth.mean()
    return recall(result.neighbours(NEIGHBOURS)[0], truth), float(error)


def descents(values: np.ndarray, truth: np.ndarray, seed: int) -> Iterator[tuple[float, float]]:
    """Yield the values per vertex and the recall, where each lists the least that it has seen."""
    from pynndescent import NNDescent

    n, seen = len(values), np.full(values.shape, np.inf)

    @ctypes.CFUNCTYPE(ctypes.c_float, ctypes.c_long, ctypes.c_long)
    def look_up(u: int, v: int) -> float:
        if u != v:
            seen[u, v] = seen[v, u] = values[u, v]
        return float(values[u, v])

    metric = numba.njit(lambda x, y: look_up(int(x[0]), int(y[0])))
    numbers = np.arange(n, dtype="f4")[:, None]
    for length, rounds in product(LIST_LENGTHS, ROUNDS):
        seen[:] = np.inf
        common = {"tree_init": False, "n_jobs": 1, "random_state": seed}
        NNDescent(numbers, metric, n_neighbors=length, n_iters=rounds, **common)
        yield np.isfinite(seen).sum() / (2 * n), recall(np.argsort(seen)[:, :NEIGHBOURS], truth)


def trial(case: str, n: int, seed: int, spent: tuple[int, ...], peer: bool) -> np.ndarray:
    """Return at each cost the recall and error of a budget, those of probes, and the peer's recall.

    The peer's is interpolated between its best settings.
    """
    rng, (make, noise) = np.random.default_rng(seed), CASES[case]
    truth = make(n, rng)
    upper = np.triu(truth * rng.normal(1, noise, truth.shape), 1)
    values, theirs = upper + upper.T, np.full(len(spent), np.nan)
    if peer:
        costs, recalls = np.transpose(sorted(descents(values, truth, seed)))
        theirs = np.interp(spent, costs, np.maximum.accumulate(recalls))
    rows = [[*ours(values, truth, budget=n * x), *ours(values, truth, probes=x)] for x in spent]
    return np.c_[rows, theirs]


def draw(medians: dict[str, np.ndarray], spent: tuple[int, ...], file: str) -> None:
    figure = Figure((11, 5.2), layout="constrained")
    axes = figure.subplots(2, len(medians), sharex=True, sharey="row", squeeze=False)
    for (case, table), top, bottom in zip(medians.items(), *axes, strict=True):
        for column, name, style in (0, "budget", "o-"), (2, "probes", "s--"):
            top.plot(spent, table[:, column], style, label=name)
            bottom.plot(spent, np.maximum(table[:, column + 1], 1e-3), style)
        top.plot(spent, table[:, 4], "^:", label="PyNNDescent")
        top.set_title(case, fontsize=10)
        bottom.set(xscale="log", yscale="log", xlabel="Values per vertex")
        bottom.set_xticks(spent, map(str, spent))
        bottom.set_xticks([], minor=True)
        for one in top, bottom:
            one.grid(alpha=0.3)
    axes[0, 0].set(ylim=(0, 1.03), ylabel="Share of the ten nearest found")
    axes[1, 0].set_ylabel("RMSE / mean distance")
    axes[1, 0].legend(*axes[0, 0].get_legend_handles_labels(), loc="lower left")
    figure.savefig(file, dpi=90)


@click.command(help=__doc__)
@click.option("-n", default=1500, show_default=True, help="The number of vertices.")
@click.option("--seeds", default=3, show_default=True)
@click.option("--case", "cases", multiple=True, default=list(CASES), type=click.Choice(list(CASES)))
@click.option("--per-vertex", "spent", multiple=True, default=PER_VERTEX, show_default=True)
@click.option("--peer/--no-peer", default=True, help="Whether to run PyNNDescent.")
@click.option("-o", "--out", default="budget.png", show_default=True)
def main(
    n: int, seeds: int, cases: tuple[str, ...], spent: tuple[int, ...], peer: bool, out: str
) -> None:
    warnings.simplefilter("ignore")
    print("| Case | Values per vertex | Budget | Its error | Probes | Their error | PyNNDescent |")
    medians = {}
    for case in cases:
        medians[case] = np.median([trial(case, n, s, spent, peer) for s in range(seeds)], axis=0)
        for cost, row in zip(spent, medians[case], strict=True):
            print(f"| {case} | {cost} |", " | ".join(f"{x:.3f}" for x in row), "|", flush=True)
    draw(medians, spent, out)


if __name__ == "__main__":
    main()
