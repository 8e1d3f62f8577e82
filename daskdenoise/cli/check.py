"""`daskdenoise check`."""

import warnings
from typing import Any

import click

import daskdenoise as dd
from daskdenoise.cli.read_options import read_options
from daskdenoise.cli.text import printable


@click.command()
@click.argument("result")
@click.argument("file")
@read_options
def check(result: str, file: str, reading: dict[str, Any]) -> None:
    """Score a result on measurements that you held back.

    FILE is read as the input of a run is, and its vertices are matched by name. Prints the errors,
    and how many values fall within their 90% intervals. Pairs that the fit has seen count apart.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dd.DataWarning)
        found = dd.open(result).check(file, **reading)
    click.echo(printable(str(found), keep="\n"))
    for warning in caught:
        click.secho(f"WARNING: {printable(str(warning.message))}", fg="yellow", bold=True, err=True)
