"""Spend measurements in rounds: measure, denoise, and ask which pairs to measure next.

The instrument is simulated. FILE is a CSV matrix of true distances, with names in its first row
and column, to which `measure` adds noise. In a copy, put your own instrument there.
"""

import csv
from itertools import combinations
from pathlib import Path

import click
import numpy as np
from common import launch

import daskdenoise as dd

NOISE = 0.05  # Of the distance.
FIRST_PAIRS_PER_VERTEX = 5  # Each vertex is then in about ten, which is enough for a first map.


def read_truth(file: str) -> tuple[list[str], np.ndarray]:
    try:
        with open(file, newline="", encoding="utf-8-sig") as table:
            (_, *names), *rows = filter(None, csv.reader(table))
        return names, np.array([row[1:] for row in rows], float).reshape(len(names), len(names))
    except (OSError, ValueError) as error:
        raise click.UsageError(
            f"{file} is not a square table of distances ({error}). Give a CSV file with names in "
            "the first row and column, such as pings_true.csv."
        ) from error


@click.command(help=__doc__)
@click.argument("file")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--rounds", type=click.IntRange(min=1), default=2, show_default=True)
@click.option("-n", "--count", type=click.IntRange(min=1), default=150, help="Pairs per round.")
@click.option("--aim", type=click.Choice(["all", "near"]), default="all", show_default=True)
def main(file: str, folder: Path, rounds: int, count: int, aim: str) -> None:
    (names, truth), rng = read_truth(file), np.random.default_rng(0)
    position = {name: at for at, name in enumerate(names)}

    def measure(source: str, target: str) -> float:
        return truth[position[source], position[target]] * rng.normal(1, NOISE)

    pairs = rng.permutation(list(combinations(names, 2)))[: FIRST_PAIRS_PER_VERTEX * len(names)]
    folder.mkdir(parents=True, exist_ok=True)
    log, rows = folder / "measurements.csv", []
    for turn in range(1, rounds + 1):
        rows += [(source, target, f"{measure(source, target):.6g}") for source, target in pairs]
        with log.open("w", newline="", encoding="utf-8") as table:
            csv.writer(table).writerows([("source", "target", "distance"), *rows])

        result = dd.denoise(log, kind="distance", out=folder / "result.zarr", overwrite=True)

        advice = folder / f"next_pairs_{turn}.csv"
        result.export(advice, "next_pairs", overwrite=True, count=count, aim=aim)
        pairs = np.array(result.labels)[np.column_stack(result.next_pairs(count, aim))]

        known = [position[name] for name in result.labels]  # Only a simulation can score itself.
        error = np.sqrt(np.mean((result.distances() - truth[np.ix_(known, known)]) ** 2))
        click.echo(f"Round {turn}: {len(rows)} measurements, RMSE {error:.3g}")
    (folder / "report.html").write_text(result.to_html(), encoding="utf-8")
    click.echo(f"Wrote measurements.csv. The pairs to measure next are in {advice.name}.")


if __name__ == "__main__":
    launch(main)
