"""`daskdenoise check`."""

from typing import Any

import click

import daskdenoise as dd
from daskdenoise.cli.read_options import read_options
from daskdenoise.cli.text import printable, showing_warnings


@click.command()
@click.argument("result")
@click.argument("file")
@read_options
def check(result: str, file: str, reading: dict[str, Any]) -> None:
    """Score a result on measurements that you held back.

    FILE is read as the input of a run is, and its vertices are matched by name. Prints the errors,
    and how many values fall within their 90% intervals. Pairs that the fit has seen count apart.
    """
    with showing_warnings():
        click.echo(printable(str(dd.open(result).check(file, **reading)), keep="\n"))
