"""Find the neighbours of strings under edit distance, and map them, from a few of their pairs.

FILE has one string on each line. The results number them from 0, without the empty lines. After an
interruption, or with a larger --per-string, only new pairs are compared. It needs rapidfuzz.
"""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from common import launch
from distributed import Client, LocalCluster
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist
from scipy.sparse import save_npz

import daskdenoise as dd

NEIGHBOURS = 10


@dataclass
class EditDistance:
    """In a copy, put your own costly comparison here. Each worker gets the strings once."""

    strings: list[str]

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        first, second = ([self.strings[at] for at in some] for some in (rows, cols))
        return cdist(first, second, scorer=Levenshtein.distance)


@click.command(help=__doc__)
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--per-string", default=50, show_default=True, help="Comparisons for each string.")
@click.option("--workers", type=click.IntRange(min=1), default=2, show_default=True)
def main(file: Path, folder: Path, per_string: int, workers: int) -> None:
    try:
        strings = [line for line in file.read_text(encoding="utf-8-sig").split("\n") if line]
    except UnicodeDecodeError as error:
        raise click.UsageError(f"{file} is not text ({error}). Save it as UTF-8.") from error
    if (n := len(strings)) <= NEIGHBOURS:
        raise click.UsageError(f"{file} has {n} strings. Give more than {NEIGHBOURS}, one a line.")
    folder.mkdir(parents=True, exist_ok=True)
    # Another list of strings gets another store, so that their answers are never mixed.
    out = folder / f"result-{hashlib.sha256(repr(strings).encode()).hexdigest()[:8]}.zarr"

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **local) as cluster, Client(cluster) as client:
        click.echo(f"Dashboard: {client.dashboard_link}")
        keywords = {"n": n, "budget": per_string * n, "out": out, "overwrite": True}
        result = dd.denoise(EditDistance(strings), kind="distance", progress=True, **keywords)

    result.export(folder / "nearest.csv", "neighbours", k=NEIGHBOURS, overwrite=True)
    save_npz(folder / "neighbour_graph.npz", result.neighbour_graph(NEIGHBOURS))
    result.plot("map").savefig(folder / "map.png", dpi=150)
    (folder / "report.html").write_text(result.to_html(), encoding="utf-8")
    share = result.report["input"]["budget"]["spent"] / (n * (n - 1) / 2)
    click.echo(f"Compared {share:.1%} of the pairs.")
    click.echo("Wrote nearest.csv, neighbour_graph.npz and map.png.")


if __name__ == "__main__":
    launch(main)
