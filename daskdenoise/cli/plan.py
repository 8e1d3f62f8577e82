"""The `plan` command."""

from typing import Any

import click

from daskdenoise.cli.model_options import model_options


@click.command()
@click.option("-n", "--n", type=int, required=True, help="The number of vertices.")
@click.option("--no-polish", is_flag=True, help="Plan for the paper's own clusters.")
@model_options
def plan(n: int, no_polish: bool, model: dict[str, Any]) -> None:
    """Show what a run can resolve and what it costs, without any data.

    Give --phi or --dimension, and --sparsity if only that share of the pairs is measured.
    """
    from daskdenoise.config.settings import Settings
    from daskdenoise.paper.plan import plan as make_plan

    kind = None if model["link"] else "distance"
    for title, lines in make_plan(n, Settings(kind=kind, polish=not no_polish, **model)):
        click.echo("\n  ".join([title, *lines]))
