"""The `simulate` command."""

import shlex
from typing import Any

import click

from daskdenoise.cli.model_options import LINK_HELP


def _blocks(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return [float(weight) for weight in text.split(",")] if "," in text else int(text)
    except ValueError as error:
        raise click.BadParameter("give a count, or weights such as 5,3,1.") from error


@click.command()
@click.argument("space")
@click.option("-n", "--n", type=int, default=2000, show_default=True, help="Vertices.")
@click.option("-o", "--out", required=True, metavar="OUT.zarr", help="The array to write.")
@click.option(
    "--observation",
    type=click.Choice(["gaussian", "bernoulli", "poisson", "correlation", "rating"]),
    default="gaussian",
    show_default=True,
    help="What is seen of a pair: a noisy value, an edge or none, a count, and so on.",
)
@click.option("--noise", default=0.3, show_default=True, help="The standard deviation.")
@click.option("--link", metavar="NAME|FILE", help=LINK_HELP)
@click.option("--window", type=float, help="The distance beyond which the link is flat.")
@click.option("--sparsity", default=1.0, show_default=True, help="The share of pairs measured.")
@click.option(
    "--absent",
    type=click.Choice(["missing", "zero"]),
    default="missing",
    show_default=True,
    help="What an unmeasured pair holds.",
)
@click.option("--uneven", default=1.0, show_default=True, help="Highest density over lowest.")
@click.option("--popularity", default=0.0, help="Spread of the log of each vertex's factor.")
@click.option("--dispersion", default=0.0, help="Spread of the log of each pair's factor.")
@click.option("--threshold", type=float, help="Report smaller values as 0.")
@click.option("--blocks", callback=_blocks, help="For blocks: a count, or weights such as 5,3,1.")
@click.option("--cap", type=float, help="For cap: the length of the duplicated arc.")
@click.option("--gap", type=float, help="For balls: the distance between them.")
@click.option("--seed", default=0, show_default=True, help="Fixes the points and the noise.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier simulation at OUT.")
def simulate(space: str, out: str, link: str | None, overwrite: bool, **options: Any) -> None:
    """Write noisy observations of a simulated space.

    SPACE is circle, sphere, torus, square, rough, tree, graph, stratified, gasket, heisenberg,
    blocks, cap, balls or hamming. In Python, Simulation.open(OUT).distances() gives the truth.
    """
    from daskdenoise.config.named_links import parse_link
    from daskdenoise.simulate import Simulation

    options = {name: value for name, value in options.items() if value is not None}
    simulation = Simulation(space, **options)
    meaning = f"--kind {simulation.kind}"
    if link is not None:
        window = options.pop("window", None)
        has_reach = window is not None or "window=" in link or "diameter=" in link
        diameter = None if has_reach else simulation.diameter
        simulation = Simulation(space, link=parse_link(link, diameter, window), **options)
        meaning = f"--link {shlex.quote(link)}"
        meaning += f" --window {window:g}" if window else ""
        meaning += f" --diameter {diameter:g}" if diameter else ""
    elif simulation.kind == "distance" and simulation.link.window:
        meaning = f"--link linear --window {simulation.link.window:g}"
    if simulation.absent == "zero" and simulation.sparsity < 1:
        meaning += f" --sparsity {simulation.sparsity:g}"
    simulation.write(out, overwrite=overwrite)
    click.echo(f"Wrote {simulation.n:,} vertices of the space {space!r} to {out}. Denoise with:")
    click.echo(f"  daskdenoise run {shlex.quote(out)} {meaning} -o result.zarr")
