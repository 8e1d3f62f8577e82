"""The `export` command."""

import click

import daskdenoise as dd


@click.command()
@click.argument("result")
@click.argument("file")
@click.option(
    "--what",
    type=click.Choice(["distances", "expected", "neighbours", "clusters"]),
    default="distances",
    show_default=True,
    help="What to write; expected is the denoised measurement, in the input's units.",
)
@click.option("-k", type=click.IntRange(min=1), help="Neighbours per vertex. [default: 10]")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def export(result: str, file: str, what: str, k: int | None, overwrite: bool) -> None:
    """Write a result to a .npy, .csv, .tsv, .zarr or .parquet file.

    RESULT is the output of a run. The ending of FILE chooses the format; add .gz to compress
    text. Distances go to Parquet as one row per pair, and to the other formats as a matrix.
    """
    dd.open(result).export(file, what=what, k=k, overwrite=overwrite)
    click.echo(f"Wrote {what} to {click.format_filename(file)}")
