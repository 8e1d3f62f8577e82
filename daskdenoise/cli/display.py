"""What a run shows: where it computes, what it read, its progress and its closing summary."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
from rich.text import Text

from daskdenoise.cli.cluster_options import ClusterOptions
from daskdenoise.cli.read_options import describe
from daskdenoise.cli.text import printable
from daskdenoise.config.errors import DataWarning
from daskdenoise.result import Result
from daskdenoise.runtime.bars import Bars


class _Terminal(Bars):
    def note(self, name: str, value: Any) -> None:
        if name == "input":
            for line in describe(value):
                self.console.print(Text(printable(line)), soft_wrap=True)


@contextmanager
def watched(cluster: ClusterOptions | None) -> Iterator[dict[str, Any]]:
    """Yield the `client` and `progress` keywords of a run on `cluster`, or on threads."""
    with ExitStack() as stack:
        client = None
        if cluster is not None:
            from daskdenoise.cli.clusters import connect, describe_dashboard

            client = stack.enter_context(connect(cluster))
            if dashboard := describe_dashboard(client):
                click.echo(f"Dashboard: {printable(dashboard)}", err=True)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", DataWarning)  # `show_warnings` puts them last.
        yield {"client": client, "progress": _Terminal()}


def show_summary(result: Result, seconds: float) -> None:
    report = result.report
    click.echo(
        f"Denoised {result.n:,} vertices in {seconds:.1f} s, from "
        f"{report['input']['measured_share'] * 100:.3g}% of their pairs."
    )
    headline, *findings = report["verdict"].split("\n")
    click.secho(headline, bold=True)
    for line in findings:
        click.echo(printable(line))
    for note in report["notes"]:
        click.echo(f"Note: {printable(note)}")


def show_warnings(report: dict[str, Any]) -> None:
    for warning in report["warnings"]:
        click.secho(f"WARNING: {printable(warning)}", fg="yellow", bold=True, err=True)
