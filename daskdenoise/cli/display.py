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
from daskdenoise.model.errors import DataWarning
from daskdenoise.model.scored_pairs import scored_pairs
from daskdenoise.stages.bars import Bars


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
            from daskdenoise.cli.clusters import connect

            client = stack.enter_context(connect(cluster))
            if client.dashboard_link:
                click.echo(f"Dashboard: {printable(client.dashboard_link)}", err=True)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", DataWarning)  # `show_warnings` puts them last.
        yield {"client": client, "progress": _Terminal()}


def show_summary(report: dict[str, Any], seconds: float) -> None:
    given, fit = report["input"], report.get("fit", {})
    click.echo(
        f"Denoised {given['vertices']:,} vertices in {seconds:.1f} s: "
        f"{given['measured_share'] * 100:.3g}% of pairs measured, "
        f"{report['choices']['clusters']:,} clusters."
    )
    if fit.get("held_out_rmse") is not None:
        click.echo(
            f"Error on {scored_pairs(report)} (RMSE, their noise included): "
            f"{fit['held_out_rmse']:.4g}, against {fit['constant_rmse']:.4g} for a constant."
        )
    for note in report["notes"]:
        click.echo(f"Note: {printable(note)}")


def show_warnings(report: dict[str, Any]) -> None:
    for warning in report["warnings"]:
        click.secho(f"WARNING: {printable(warning)}", fg="yellow", bold=True, err=True)
