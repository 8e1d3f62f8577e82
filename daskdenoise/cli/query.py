"""`daskdenoise query`."""

from typing import Any

import click

from daskdenoise.cli.text import print_row

_NEAREST = 10
AMONG = click.option(
    "--among",
    multiple=True,
    metavar="NAMES",
    help="Only these can be neighbours: names or patterns such as 'server*', with commas between.",
)


def named(patterns: tuple[str, ...], labels: list[str]) -> set[str] | None:
    """Return the vertices that --among means. It is read as --exclude is."""
    if not patterns:
        return None
    from daskdenoise.readers.selection import check_exclusions, excluded

    check_exclusions(patterns, labels, "--among")
    return excluded(patterns, set(labels))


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
@AMONG
@click.option("--cluster", is_flag=True, help="List the vertex's cluster instead.")
def query(
    store: str,
    vertex: str,
    others: tuple[str, ...],
    nearest: int | None,
    among: tuple[str, ...],
    cluster: bool,
) -> None:
    """Look up distances from one vertex, by name.

    Prints a tab-separated row for each OTHER, or else for the nearest vertices. `expected` is the
    denoised measurement, in the input's units. `measured` is the value that was given, or nan.
    Vertices of a matrix without names are 0, 1, 2...
    """
    if bool(others) + (nearest is not None) + cluster > 1:
        raise click.UsageError("Give only one of OTHER, --nearest and --cluster.")
    if among and (others or cluster):
        raise click.UsageError("--among is for the nearest vertices. Drop OTHER and --cluster.")
    from daskdenoise.queries.vertices import Vertices
    from daskdenoise.result import open as open_result

    result = open_result(store)
    labels = result.labels
    source, *targets = map(Vertices(labels).position, (vertex, *others))
    if result.assignment[source] < 0:
        click.secho(
            f"WARNING: {vertex!r} has no measurement, so its distances are unknown.",
            fg="yellow",
            err=True,
        )
    if cluster:
        targets = result.cluster(source).tolist()
    elif not others:
        k = min(nearest or _NEAREST, result.n - 1)
        found, _ = result.neighbours(k, [source], named(among, labels))
        targets = [position for position in found[0].tolist() if position >= 0]
    print_row(["source", "target", "distance", "stderr", "expected", "measured"])
    for target, *numbers in zip(targets, *_columns(result, source, targets), strict=True):
        print_row([labels[source], labels[target], *(f"{number:.6g}" for number in numbers)])


def _columns(result: Any, source: int, targets: list[int]) -> list[Any]:
    queries = (result.distances, result.stderr, result.expected, result.measured)
    return [ask([source], targets)[0] for ask in queries] if targets else []
