"""The `export` command."""

import click

import daskdenoise as dd
from daskdenoise.cli.query import AMONG, named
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
    help="What to write; expected is the denoised measurement, in the input's units. "
    "[default: distances, but expected for similarities in a .cool file]",
)
@click.option("-k", type=click.IntRange(min=1), help="Neighbours per vertex. [default: 10]")
@AMONG
@click.option(
    "--dimensions", type=click.IntRange(min=1), help="Coordinates per vertex. [default: 2]"
)
@click.option(
    "--align",
    metavar="FILE",
    help="Lay the coordinates onto a table of names and known positions, or onto another result.",
)
@click.option(
    "-n", "--count", type=click.IntRange(min=1), help="Pairs to measure next. [default: 100]"
)
@click.option("--aim", type=AIM, help="What they are for, as in suggest. [default: all]")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def export(
    result: str,
    file: str,
    what: str | None,
    k: int | None,
    among: tuple[str, ...],
    dimensions: int | None,
    align: str | None,
    count: int | None,
    aim: str | None,
    overwrite: bool,
) -> None:
    """Write a result to a .csv, .tsv, .parquet, .npy, .zarr, .nwk, .cool or .bedpe file.

    RESULT is the output of a run. The ending of FILE chooses the format; add .gz to compress a
    table. Distances go to Parquet and BEDPE as one row per pair, to .nwk as the tree that fits them
    best, and to the other formats as a matrix. Hi-C formats need names such as chr1:0-10000.
    """
    from daskdenoise import writers

    with showing_warnings():
        opened = dd.open(result)
        options = dimensions, count, aim, align, named(among, opened.labels)
        what, drawing = writers.export(opened, file, what, k, overwrite, *options)
        click.echo(f"Wrote {what} to {click.format_filename(file)}")
        if drawing is not None:
            click.echo(
                f"Distortion: its distances are off the result's by {drawing.distortion:.1%}."
            )
        if what == "tree":
            click.echo(drawing.note)
        if align is not None:
            click.echo(
                f"Misfit: it is off the known positions by {drawing.misfit:.1%} of their spread."
            )
