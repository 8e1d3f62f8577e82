"""The `export` command."""

import click

import daskdenoise as dd
from daskdenoise.cli.suggest import AIM
from daskdenoise.cli.text import showing_warnings

_WHAT = [
    "distances",
    "stderr",
    "expected",
    "measured",
    "neighbours",
    "vertices",
    "clusters",
    "suspects",
    "next_pairs",
    "coordinates",
    "tree",
]


@click.command()
@click.argument("result")
@click.argument("file")
@click.option(
    "--what",
    type=click.Choice(_WHAT),
    default="distances",
    show_default=True,
    help="What to write; expected is the denoised measurement, in the input's units.",
)
@click.option("-k", type=click.IntRange(min=1), help="Neighbours per vertex. [default: 10]")
@click.option(
    "--dimensions", type=click.IntRange(min=1), help="Coordinates per vertex. [default: 2]"
)
@click.option(
    "-n", "--count", type=click.IntRange(min=1), help="Pairs to measure next. [default: 100]"
)
@click.option("--aim", type=AIM, help="What they are for, as in suggest. [default: all]")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def export(
    result: str,
    file: str,
    what: str,
    k: int | None,
    dimensions: int | None,
    count: int | None,
    aim: str | None,
    overwrite: bool,
) -> None:
    """Write a result to a .csv, .tsv, .parquet, .npy, .zarr or .nwk file.

    RESULT is the output of a run. The ending of FILE chooses the format; add .gz to compress a
    table. Distances go to Parquet as one row per pair, to .nwk as the tree that fits them best,
    and to the other formats as a matrix.
    """
    with showing_warnings():
        distortion = dd.open(result).export(file, what, k, overwrite, dimensions, count, aim)
        what = "tree" if what == "distances" and distortion is not None else what
        click.echo(f"Wrote {what} to {click.format_filename(file)}")
        if distortion is not None:
            click.echo(f"Distortion: its distances are off the result's by {distortion:.1%}.")
