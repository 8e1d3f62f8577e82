"""Print the tables of docs/accuracy.md on trees: their branching order, and large ones.

The peers are scikit-bio's. Its balanced minimum evolution is FastME's method, with NNI moves.
They cannot take missing pairs, so those are filled for them by shortest paths.
"""

import warnings

import click
import numpy as np
from lineages import branches, paths, sequences, splits, true_splits
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path
from skbio import DistanceMatrix
from skbio.tree import bme, nj, nni

import daskdenoise as dd

NOISE = 0.02
# Sites (0: independent noise instead), and the shares of pairs that are missing and bad.
CASES = {
    "500 sites": (500, 0, 0),
    "2,000 sites": (2000, 0, 0),
    "2,000 sites, 30% of pairs missing": (2000, 0.3, 0),
    "2,000 sites, 3% of values bad": (2000, 0, 0.03),
    f"Independent noise of {NOISE}": (0, 0, 0),
}


def lacking(n: int, sites: int, missing: float, bad: float, seed: int) -> list[int]:
    """Return the true splits that our two trees lack, and then each peer's."""
    rng, (values, true) = np.random.default_rng([seed, 1]), paths(n, seed)
    values = (
        sequences(n, sites, seed=seed)[0][0] if sites else values + rng.normal(0, NOISE, (n, n))
    )
    values = np.where(rng.random((n, n)) < bad, rng.random((n, n)) * values.max(), np.abs(values))
    values = np.triu(np.where(rng.random((n, n)) < missing, np.nan, values), 1)
    values += values.T
    shortest = shortest_path(csgraph_from_dense(values, null_value=np.nan), directed=False)
    table = DistanceMatrix(np.where(np.isnan(values), np.minimum(shortest, shortest.T), values))
    ours = (dd.denoise(values, kind="distance", space=space).tree() for space in ("tree", "auto"))
    return [len(true - splits(one, n).keys()) for one in (*ours, nj(table), nni(bme(table), table))]


def grown(n: int) -> str:
    """Return a row of the table for a tree whose paths are measured with independent noise."""
    rng = np.random.default_rng(0)
    tree, values = list(branches(n, rng)), np.zeros((n, n), np.float32)
    depth = np.zeros(n, np.float32)
    for part, length in tree:
        depth[part] += length
        values[np.ix_(part, part)] -= np.float32(2 * length)
    values += depth + depth[:, None]
    some = np.arange(600)
    truth, upper = values[:600, :600].copy(), np.triu_indices(600, 1)
    for row in range(n):
        values[row, :row] = values[:row, row] = values[row, :row] + rng.normal(0, NOISE, row)
    result = dd.denoise(values, kind="distance")
    misses = (result.distances(some, some) - truth)[upper]
    covered = np.mean(np.abs(misses) < 1.645 * result.stderr(some, some)[upper])
    true = true_splits(tree, n)
    found = len(true & splits(result.tree(), n).keys()) / len(true)
    return f"| {n:,} | {np.sqrt(np.mean(misses**2)) / NOISE:.3f} | {found:.1%} | {covered:.0%} |"


@click.command(help=__doc__)
@click.option("-n", default=200, show_default=True, help="Leaves, in the first table.")
@click.option("--seeds", default=9, show_default=True)
@click.option("--large", type=int, multiple=True, default=(1500, 1501, 4000, 20_000))
def main(n: int, seeds: int, large: tuple[int, ...]) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    print(
        "| Distances | Tree imposed | Free fit | Neighbour joining | Balanced minimum evolution |"
    )
    print("|---|--:|--:|--:|--:|")
    for name, case in CASES.items():
        counts = np.median([lacking(n, *case, seed) for seed in range(seeds)], axis=0)
        print(f"| {name} |", " | ".join(f"{count:g}" for count in counts), "|", flush=True)
    print("\n| Leaves | RMSE over the noise | True splits found | Coverage |\n|--:|--:|--:|--:|")
    for size in large:
        print(grown(size), flush=True)


if __name__ == "__main__":
    main()
