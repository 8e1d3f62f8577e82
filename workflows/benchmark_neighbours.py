"""Print the table of docs/accuracy.md on graphs that join only nearest neighbours.

Isomap keeps its best toll per hop, and MDS, which starts from it, its best dimension.
"""

import warnings
from collections.abc import Iterator

import accuracy_peers as peers
import click
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import daskdenoise as dd

SPACES = ("sphere", "square", "tree")
NEIGHBOURS = 30
# In distances to the farthest neighbour.
NOISE, TOLLS = 0.2, (0, 0.1, 0.3, 1)


def nearest(values: np.ndarray) -> np.ndarray:
    """Return the pairs of which one is among the other's nearest."""
    own = np.eye(len(values), dtype=bool)
    chosen = np.argsort(np.argsort(np.where(own, np.inf, values), 1), 1) < NEIGHBOURS
    return np.asarray(chosen | chosen.T)


def channels(truth: np.ndarray) -> Iterator[tuple[str, np.ndarray, str]]:
    near = nearest(truth)
    noise = np.triu(np.random.default_rng(0).standard_normal(truth.shape), 1)
    noisy = truth + NOISE * np.median((truth * near).max(1)) * (noise + noise.T)
    yield "exact", np.where(near, truth, np.nan), "distance"
    yield "noisy", np.where(near, noisy, np.nan), "distance"
    yield "noisy, chosen so", np.where(nearest(noisy), noisy, np.nan), "distance"
    yield "edges only", near.astype(float), "similarity"


def isomap(lengths: np.ndarray) -> Iterator[np.ndarray]:
    u, v = np.nonzero(~np.isnan(lengths))
    hops = np.maximum(lengths[u, v], 1e-9)
    for toll in TOLLS:
        yield dijkstra(csr_array((hops + toll * np.quantile(hops, 0.95), (u, v)), lengths.shape))


def score(observed: np.ndarray, kind: str, truth: np.ndarray) -> list[float]:
    """Return our error, Isomap's and that of MDS, and the coverage of our 90% intervals."""

    def scale(found: np.ndarray) -> float:
        return 1.0 if kind == "distance" else float(np.sum(found * truth) / np.sum(found**2))

    def error(found: np.ndarray) -> float:
        return float(np.sqrt(np.mean((scale(found) * found - truth) ** 2)))

    result = dd.denoise(observed, kind=kind)
    ours = result.distances()
    covered = np.abs(scale(ours) * ours - truth) <= 1.645 * scale(ours) * result.stderr()
    lengths = observed if kind == "distance" else np.where(observed > 0, 1.0, np.nan)
    paths = min(isomap(lengths), key=error)
    return [
        error(ours),
        error(paths),
        min(map(error, peers.stress_mds(lengths, paths))),
        covered.mean(),
    ]


@click.command(help=__doc__)
@click.option("-n", default=1500, show_default=True, help="Vertices.")
@click.option("--space", "spaces", multiple=True, default=SPACES, help="Only these spaces.")
def main(n: int, spaces: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    print("| Space | Data | daskdenoise | Isomap | MDS | Coverage |")
    print("|---|---|" + "--:|" * 4)
    for space in spaces:
        truth = dd.Simulation(space, n, seed=1).distances()
        for name, observed, kind in channels(truth):
            *errors, covered = score(observed, kind, truth)
            cells = (f"**{e:.4f}**" if e == min(errors) else f"{e:.4f}" for e in errors)
            print(f"| {space} | {name} | {' | '.join(cells)} | {covered:.0%} |", flush=True)


if __name__ == "__main__":
    main()
