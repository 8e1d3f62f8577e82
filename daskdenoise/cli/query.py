"""`daskdenoise query`."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

import click

from daskdenoise.cli.text import printable
from daskdenoise.model.errors import InputError

_NEAREST = 10


@click.command()
@click.argument("store", metavar="RESULT")
@click.argument("vertex")
@click.argument("others", metavar="[OTHER]...", nargs=-1)
@click.option(
    "-k",
    "--nearest",
    type=click.IntRange(min=1),
    metavar="K",
    help=f"How many neighbours to list. [default: {_NEAREST}]",
)
@click.option("--cluster", is_flag=True, help="List the vertex's cluster instead.")
def query(
    store: str, vertex: str, others: tuple[str, ...], nearest: int | None, cluster: bool
) -> None:
    """Look up distances from one vertex, by name.

    Prints a tab-separated row for each OTHER, or else for the nearest vertices. `expected` is the
    denoised measurement, in the input's units. Vertices of a matrix without names are 0, 1, 2...
    """
    if bool(others) + (nearest is not None) + cluster > 1:
        raise click.UsageError("Give only one of OTHER, --nearest and --cluster.")
    from daskdenoise.api import open as open_result

    result = open_result(store)
    labels = result.labels
    source, *targets = _positions(labels, (vertex, *others))
    if result.assignment[source] < 0:
        click.secho(
            f"WARNING: {vertex!r} has no measurement, so its distances are unknown.",
            fg="yellow",
            err=True,
        )
    if cluster:
        targets = result.cluster(source).tolist()
    elif not others:
        found, _ = result.neighbours(min(nearest or _NEAREST, result.n - 1), [source])
        targets = [position for position in found[0].tolist() if position >= 0]
    _print_row(["source", "target", "distance", "stderr", "expected"])
    for target, *numbers in zip(targets, *_columns(result, source, targets), strict=True):
        _print_row([labels[source], labels[target], *(f"{number:.6g}" for number in numbers)])


def _columns(result: Any, source: int, targets: list[int]) -> list[Any]:
    queries = (result.distances, result.stderr, result.expected)
    return [ask([source], targets)[0] for ask in queries] if targets else []


def _print_row(cells: Iterable[str]) -> None:
    click.echo("\t".join(map(printable, cells)))


def _positions(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    positions = {label: position for position, label in enumerate(labels)}
    for name in names:
        if name not in positions:
            close = difflib.get_close_matches(name, labels)
            hint = "Similar names" if close else "The first names"
            raise InputError(
                f"no vertex is named {name!r}. {hint}: {', '.join(map(repr, close or labels[:3]))}."
            )
    return [positions[name] for name in names]
