"""`daskdenoise suggest`."""

from typing import Any

import click

import daskdenoise as dd
from daskdenoise.cli.text import print_row, showing_warnings

AIM = click.Choice(["all", "near"])


@click.command()
@click.argument("store", metavar="RESULT")
@click.option(
    "-n", "--count", type=click.IntRange(min=1), help="How many pairs to list. [default: 100]"
)
@click.option(
    "--aim",
    type=AIM,
    default="all",
    show_default=True,
    help="Reduce the error of all distances, or settle each vertex's nearest neighbours.",
)
@click.option("-o", "--out", metavar="FILE", help="Write a .csv, .tsv or .parquet file instead.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def suggest(store: str, count: int | None, aim: str, out: str | None, overwrite: bool) -> None:
    """List the pairs to measure next, best first.

    Prints a tab-separated row for each: the two names, the reason, the present distance with its
    standard error, and the value that was measured, or nan. To use the new measurements, give
    them to `daskdenoise run` after RESULT.
    """
    result = dd.open(store)
    with showing_warnings():
        if out is None:
            _print_table(result._next_pairs_table(count, aim), result.labels)
        else:
            result.export(out, "next_pairs", overwrite=overwrite, count=count, aim=aim)
            click.echo(f"Wrote the pairs to {click.format_filename(out)}")
        if sides := result._experiment.sides:
            click.echo(f"The design has two sides: {sides}.", err=True)


def _print_table(table: dict[str, Any], labels: list[str]) -> None:
    print_row(table)
    for source, target, reason, *numbers in zip(*table.values(), strict=True):
        print_row([labels[source], labels[target], reason, *(f"{x:.6g}" for x in numbers)])
