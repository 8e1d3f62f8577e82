"""The `report` command."""

from pathlib import Path

import click

import daskdenoise as dd
from daskdenoise.cli.text import showing_warnings


@click.command()
@click.argument("result")
@click.option("-o", "--out", metavar="FILE", help="The page to write. [default: RESULT as .html]")
@click.option(
    "--vertices",
    metavar="TABLE",
    help="Names to show on the map, and columns to colour it by. The vertex names come first.",
)
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def report(result: str, out: str | None, vertices: str | None, overwrite: bool) -> None:
    """Write a result's report as one self-contained HTML page.

    RESULT is the output of a run. The page says how far the result can be trusted, shows
    what changed, and has a map of the vertices that can be searched.
    """
    from daskdenoise.writers.exporting import export_text

    stored = Path(result).name if "://" in result else Path(result).absolute()
    path = Path(out) if out else Path(stored).with_suffix(".html")
    with showing_warnings():
        export_text(dd.open(result).to_html(vertices), path, overwrite)
        click.echo(f"Wrote the report to {click.format_filename(path)}")
