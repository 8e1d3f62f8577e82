"""Split a graph into communities by clustering its denoised distances.

FILE is an edge list, with or without weights. Popularity is fitted apart from distance, so that
hubs do not form a community of their own.
"""

import json
from pathlib import Path

import click
import numpy as np
from common import recipe, run
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

import daskdenoise as dd

# Communities are found among this many vertices; the rest join that of their nearest one.
CLUSTERED = 3000


def communities(result: dd.Result, count: int) -> np.ndarray:
    """Return each vertex's community, from 1; 0 where it has no distance to the clustered ones."""
    some = np.random.default_rng(0).permutation(np.flatnonzero(result.assignment >= 0))[:CLUSTERED]
    among = result.distances(some, some)
    among[np.isinf(among)] = 10 * among[np.isfinite(among)].max()
    found = fcluster(linkage(squareform(among), "ward"), count, "maxclust")
    labels = np.zeros(result.n, int)
    for rows in np.array_split(np.arange(result.n), result.n // 1000 + 1):
        lengths = np.nan_to_num(result.distances(rows, some), nan=np.inf, posinf=np.inf)
        labels[rows] = np.where(np.isfinite(lengths.min(1)), found[lengths.argmin(1)], 0)
    return labels


@recipe(__doc__)
@click.option("--count", type=click.IntRange(min=2), required=True, help="Communities to find.")
def main(file: str, folder: Path, options: list[str], count: int) -> None:
    result = run(file, folder, "--kind", "similarity", *options)
    labels = communities(result, count)
    groups = {
        str(c): [result.labels[v] for v in np.flatnonzero(labels == c)] for c in np.unique(labels)
    }
    (folder / "communities.json").write_text(json.dumps(groups, indent=1), encoding="utf-8")
    click.echo(f"Wrote communities.json. Their sizes: {np.bincount(labels)[1:].tolist()}.")


if __name__ == "__main__":
    main()
