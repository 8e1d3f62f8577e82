"""Options that describe the link and the paper's inputs, shared by the commands."""

import functools
from collections.abc import Callable
from typing import Any

import click

LINK_HELP = (
    "The mean observation at each distance: linear, exponential, logistic or power, as in "
    "exponential:scale=0.3,diameter=1, or a file with two columns, distance and mean."
)
# Keyword of `Bounds`: its flag and help.
_BOUNDS = {
    "L": ("--max-slope", "The paper's L. This and the next five switch to its formulas."),
    "ell": ("--min-slope", "The paper's l."),
    "M": ("--max-link", "The paper's M: the link's largest absolute value."),
    "Lambda": ("--lambda", "The paper's Lambda.  [default: 1]"),
    "K_star": ("--k-star", "The paper's K*.  [default: 3]"),
    "A": ("--separation", "The paper's A.  [default: the least it allows]"),
}
_OPTIONS = [
    click.option("--link", metavar="NAME|FILE", help=LINK_HELP),
    click.option("--diameter", type=float, help="The link is informative up to this, everywhere."),
    click.option("--window", type=float, help="The link is informative only up to this distance."),
    click.option(
        "--sparsity", type=float, help="The measured share, where unmeasured pairs are zeros."
    ),
    click.option("--r", type=float, help="The target radius of a cluster.  [default: from data]"),
    click.option("--phi", type=float, help="The least share of the vertices in a ball."),
    click.option("--dimension", type=float, help="Take phi(r) to be r to this power."),
    click.option(
        "--search",
        type=click.Choice(["auto", "local", "exhaustive"]),
        default="auto",
        show_default=True,
        help="How dense sets are found; auto is exhaustive where that is cheap.",
    ),
    click.option("--search-size", type=int, help="The most vertices that a search works on (n1)."),
    *(
        click.option(flag, f"bound_{name.lower()}", type=float, metavar="FLOAT", help=text)
        for name, (flag, text) in _BOUNDS.items()
    ),
]


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options; the command gets them as `model`, a dict of keywords for `denoise`."""

    @functools.wraps(command)
    def collect(*args: Any, **options: Any) -> Any:
        model = _take_model(options)
        return command(*args, model=model, **options)

    for option in reversed(_OPTIONS):
        collect = option(collect)
    return collect


def _take_model(options: dict[str, Any]) -> dict[str, Any]:
    from daskdenoise.config.named_links import parse_link
    from daskdenoise.config.scales import Bounds, PowerPhi

    model = {name: options.pop(name) for name in ("link", "r", "phi", "sparsity", "search")}
    diameter, window, dimension = (options.pop(k) for k in ("diameter", "window", "dimension"))
    constants = {name: options.pop(f"bound_{name.lower()}") for name in _BOUNDS}
    if model["link"] is not None:
        model["link"] = parse_link(model["link"], diameter, window)
    elif window is not None and any(value is not None for value in constants.values()):
        constants["window"] = window
    elif window is not None or diameter is not None:
        raise click.UsageError(
            "--window and --diameter give the reach of a link. Add --link; "
            "for noisy distances, that is --link linear."
        )
    if dimension is not None:
        if model["phi"] is not None:
            raise click.UsageError("--phi and --dimension both set phi. Give one.")
        model["phi"] = PowerPhi(dimension)
    bounds = Bounds(**constants, n1=options.pop("search_size"))
    return {**model, "bounds": None if bounds == Bounds() else bounds}
