"""Users' text on a terminal."""

import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click

from daskdenoise.config.errors import DataWarning


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, so that a vertex's name cannot steer the terminal."""
    return "".join(
        repr(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs") and letter not in keep
        else letter
        for letter in text
    )


def print_row(cells: Iterable[str]) -> None:
    click.echo("\t".join(map(printable, cells)))


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print the warnings of a command after its output."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield
    for warning in caught:
        click.secho(f"WARNING: {printable(str(warning.message))}", fg="yellow", bold=True, err=True)
