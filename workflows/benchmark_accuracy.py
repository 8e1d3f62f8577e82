"""Print the accuracy table of docs/accuracy.md: daskdenoise at its defaults against tuned peers.

Each peer is given the link and its best settings for each case, chosen against the truth.
"""

import warnings

import accuracy_peers as peers
import click
import numpy as np

import daskdenoise as dd

SPACES = (
    *("circle", "sphere", "square", "rough", "tree", "graph", "gasket"),
    *("heisenberg", "blocks", "hamming"),
)
NOT_GEODESIC = ("rough", "heisenberg", "blocks", "hamming")
# Keywords of the simulation, and whether daskdenoise is told the link.
CHANNELS = {
    "noisy": ({"noise": 0.3}, True),
    "thin, uneven": ({"noise": 0.1, "sparsity": 0.15, "uneven": 8}, True),
    "0/1, window": ({"observation": "bernoulli", "window": 0.5}, True),
    "counts, link unknown": ({"observation": "poisson"}, False),
}
SCORED = 600


def score(made: dd.Simulation, told: bool) -> tuple[float, float, dict[str, float]]:
    """Return our error, the coverage of our 90% intervals, and each peer's least error."""
    some, upper = np.arange(min(SCORED, made.n)), np.triu_indices(min(SCORED, made.n), 1)
    observed, truth = made(), made.distances(some, some)[upper]
    identity = made.observation == "gaussian"

    def scale(distances: np.ndarray) -> float:
        return 1.0 if told else distances[upper] @ truth / (distances[upper] @ distances[upper])

    def error(distances: np.ndarray) -> float:
        return float(np.sqrt(np.mean((scale(distances) * distances[upper] - truth) ** 2)))

    meaning = {"kind": made.kind} if identity or not told else {"link": made.link}
    result = dd.denoise(observed, **meaning)
    ours = result.distances(some, some)
    margin = 1.645 * scale(ours) * result.stderr(some, some)[upper]
    covered = float(np.mean(np.abs(scale(ours) * ours[upper] - truth) <= margin))
    low_rank = min(map(made.link.invert, peers.truncated_svd(observed)), key=error)
    low_rank = (low_rank + low_rank.T) / 2
    fits = {
        "SVD": [low_rank],
        "MDS": peers.stress_mds(observed if identity else low_rank, low_rank),
        "Isomap": peers.isomap(low_rank[np.ix_(some, some)], made.link.window or 1),
        "Smoothing": map(made.link.invert, peers.neighbourhood_smoothing(observed)),
    }
    return error(ours), covered, {name: min(map(error, found)) for name, found in fits.items()}


@click.command(help=__doc__)
@click.option("-n", default=1500, show_default=True, help="Vertices.")
@click.option("--space", "spaces", multiple=True, default=SPACES, help="Only these spaces.")
def main(n: int, spaces: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore", dd.DataWarning)
    print("| Data | Space | daskdenoise | SVD | MDS | Isomap | Smoothing | Ratio | Coverage |")
    print("|---|---|" + "--:|" * 7)
    ratios = []
    for channel, (keywords, told) in CHANNELS.items():
        for space in spaces:
            if space in NOT_GEODESIC and (not told or "window" in keywords):
                continue
            ours, covered, theirs = score(dd.Simulation(space, n, seed=1, **keywords), told)
            ratios.append(ours / min(theirs.values()))
            errors = " | ".join(f"{value:.4f}" for value in (ours, *theirs.values()))
            ratio = f"{ratios[-1]:.2f}" if ratios[-1] < 1 else f"**{ratios[-1]:.2f}**"
            print(f"| {channel} | {space} | {errors} | {ratio} | {covered:.0%} |", flush=True)
    print(
        f"\nMedian ratio {np.median(ratios):.2f}, worst {max(ratios):.2f}, "
        f"ahead in {sum(ratio < 1 for ratio in ratios)} of {len(ratios)}."
    )


if __name__ == "__main__":
    main()
