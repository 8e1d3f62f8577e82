"""Print the table of docs/accuracy.md for similarities whose link daskdenoise is not told.

Cases are drawn at random. The loss is one less Spearman's correlation with the true distances.
The peer is the best, against the truth, of the values themselves and of low-rank fits.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import accuracy_peers as peers
import click
import numpy as np
from scipy.stats import gmean, spearmanr

import daskdenoise as dd

SPACES = ("circle", "sphere", "torus", "square", "tree", "graph", "gasket", "heisenberg")
SIZES = (50, 130, 300)
# Losses under this hardly matter, so it is added to both sides of a ratio.
FLOOR = 0.004


def _link(function: Any) -> dd.Link:
    return dd.Link(function, diameter=1.0)


CHANNELS: dict[str, dict[str, Any]] = {
    "correlations": {"observation": "correlation", "noise": 0.08},
    "flows": {
        "observation": "poisson",
        "link": _link(lambda d: 80 * np.exp(-6 * d)),
        "popularity": 0.7,
        "dispersion": 0.5,
    },
    "contacts": {
        "observation": "poisson",
        "link": _link(lambda d: 3 / (d + 0.03) ** 1.5),
        "popularity": 0.3,
    },
    "strong only": {"noise": 0.8, "link": _link(lambda d: 10 - 8 * d), "threshold": 7},
    "identities": {"noise": 0.3, "link": _link(lambda d: 100 - 25 * d)},
    "ratings": {"observation": "rating", "noise": 0.9},
    "0/1 edges": {"observation": "bernoulli"},
}


def peer_fits(observed: np.ndarray) -> Iterator[np.ndarray]:
    """Values that are never negative are also tried logged, and balanced by their rows' means."""
    views = [observed]
    if np.nanmin(observed) >= 0:
        levels = np.nanmean(observed, axis=1) / np.nanmean(observed) + 0.01
        views += [np.log1p(observed), np.log1p(observed / np.outer(levels, levels))]
    for view in views:
        yield np.where(np.isnan(view), np.nanmedian(view), view)
        yield from ((fit + fit.T) / 2 for fit in peers.truncated_svd(view))


def score(number: int, keywords: dict[str, Any]) -> tuple[float, float, float]:
    """Return our rank correlation under two seeds, and the best peer's."""
    rng = np.random.default_rng(number)
    space, n, sparsity = (rng.choice(one) for one in (SPACES, SIZES, (1.0, 0.4)))
    made = dd.Simulation(str(space), int(n), sparsity=sparsity, seed=number, **keywords)
    observed, upper = made(), np.triu_indices(made.n, 1)
    truth = made.distances()[upper]

    def agreement(distances: np.ndarray) -> float:
        found = distances[upper]
        return float(spearmanr(np.where(np.isnan(found), np.nanmedian(found), found), truth)[0])

    first, second = (dd.denoise(observed, kind="similarity", seed=seed) for seed in (0, 1))
    peer = np.nanmax([agreement(-fit) for fit in peer_fits(observed)])
    return agreement(first.distances()), agreement(second.distances()), float(peer)


@click.command(help=__doc__)
@click.option("--cases", default=8, show_default=True, help="Cases of each kind.")
@click.option("--first", default=0, show_default=True, help="The number of the first case.")
@click.option("--kind", "kinds", multiple=True, type=click.Choice(list(CHANNELS)))
def main(cases: int, first: int, kinds: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")
    rows = defaultdict(list)
    for at, (kind, keywords) in enumerate(CHANNELS.items()):
        for case in range(cases * (not kinds or kind in kinds)):
            found = score(first + at * cases + case, keywords)
            rows[kind].append(found)
    rows["all"] = [found for own in rows.values() for found in own]
    print("| Data | daskdenoise | Peer | Ratio | Worst | Seeds differ by |\n|---|" + "--:|" * 5)
    for kind, own in rows.items():
        ours, again, peer = np.array(own).T
        ratios = (1 - ours + FLOOR) / (1 - peer + FLOOR)
        print(
            f"| {kind} | {np.median(ours):.3f} | {np.median(peer):.3f} | {gmean(ratios):.2f} "
            f"| {ratios.max():.2f} | {np.abs(ours - again).max():.3f} |"
        )


if __name__ == "__main__":
    main()
