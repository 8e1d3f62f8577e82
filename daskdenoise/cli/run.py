"""`daskdenoise run`."""

import shlex
import time
from typing import Any

import click

from daskdenoise.cli.cluster_options import ClusterOptions, cluster_options
from daskdenoise.cli.model_options import model_options
from daskdenoise.cli.read_options import read_options
from daskdenoise.cli.text import printable

# The kernels release the GIL, so threads lose little. Workers take seconds to start, which only
# a run of a minute or so repays, with a dashboard and with survival of a crash.
_WORTH_WORKERS_BYTES = 2**30


def _probes(ctx: click.Context, param: click.Parameter, value: str | None) -> int | str | None:
    if value is None or value == "auto":
        return value
    if not value.isdecimal():
        raise click.BadParameter(f"{value!r} is neither a whole number nor auto.")
    return int(value)


def _noise(ctx: click.Context, param: click.Parameter, value: str | None) -> float | str | None:
    try:
        return None if value is None else float(value)
    except ValueError:
        return value


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--out", required=True, metavar="OUT.zarr", help="The result: a path or URL.")
@click.option(
    "--overwrite", is_flag=True, help="Replace an earlier result, once this one is whole."
)
@click.option(
    "--kind",
    type=click.Choice(["distance", "similarity"]),
    help="Whether a larger value means farther or closer. Needed without --link, or a result "
    "among the inputs.",
)
@read_options
@model_options
@click.option(
    "--seed", type=int, default=0, help="The same seed gives the same result. [default: 0]"
)
@click.option("--no-polish", is_flag=True, help="Stop at the paper's hard clusters.")
@click.option(
    "--vertex-effects",
    type=click.Choice(["auto", "multiplicative", "additive", "none"]),
    default="auto",
    help="Allow each vertex a factor or an offset of its own. [default: auto]",
)
@click.option(
    "--space",
    type=click.Choice(["auto", "tree", "euclidean"]),
    default="auto",
    help="Impose a geometry. [default: auto]",
)
@click.option("--dimensions", type=int, help="With --space euclidean.  [default: from data]")
@click.option(
    "--exact/--no-exact",
    default=None,
    help="Keep every measurement, or take all as noisy.  [default: from data]",
)
@click.option(
    "--noise",
    metavar="SD|N%",
    callback=_noise,
    help="One measurement's standard deviation, or a percentage.  [default: from data]",
)
@click.option(
    "--probes",
    metavar="N|auto",
    callback=_probes,
    help="Read only the pairs that touch N random vertices; auto takes N from --r.",
)
@click.option(
    "--budget",
    type=int,
    metavar="N",
    help="Use only N pairs, chosen as for a costly function, to see what that budget buys.",
)
@cluster_options
def run(
    inputs: tuple[str, ...],
    out: str,
    overwrite: bool,
    reading: dict[str, Any],
    model: dict[str, Any],
    cluster: ClusterOptions,
    **settings: Any,
) -> None:
    """Denoise a table or a matrix of measurements.

    Several inputs are replicates, or the parts of one log if they share few pairs. A stored result
    stands for its measurements. If a run is stopped, the same command resumes it. For example:

    \b
      daskdenoise run pings.csv --columns from,to,ms --kind distance -o pings.zarr
      daskdenoise run pings.zarr day2.csv --columns from,to,ms -o both.zarr
    """
    started = time.perf_counter()
    from daskdenoise.api import denoise
    from daskdenoise.cli import display
    from daskdenoise.readers import stored_kind

    settings["polish"] = not settings.pop("no_polish")
    settings["exact"] = "auto" if settings["exact"] is None else settings["exact"]
    settings |= model
    if not (settings["kind"] or settings.get("link")):
        settings["kind"] = stored_kind(inputs)
    for data in inputs:
        _refuse_early(data, out, overwrite, settings)
    with display.watched(cluster if _needs_cluster(cluster, inputs[0]) else None) as where:
        result = denoise(inputs, out=out, overwrite=overwrite, **where, **settings, **reading)
    display.show_summary(result, time.perf_counter() - started)
    name = printable(shlex.quote(out))
    click.echo(f"Saved in {name}. Next: daskdenoise export {name} distances.csv, query or report.")
    display.show_warnings(result.report)


def _refuse_early(data: str, out: str, overwrite: bool, settings: dict[str, Any]) -> None:
    """Find the faults that need no reading before workers start, or wait in a queue."""
    from daskdenoise import readers
    from daskdenoise.config.settings import Settings
    from daskdenoise.store.output import check_output, locate_output

    Settings(**settings)
    readers.fingerprint(data)
    check_output(locate_output(out), readers.input_location(data), overwrite)


def _needs_cluster(cluster: ClusterOptions, data: str) -> bool:
    if cluster.workers is not None:
        return cluster.workers > 0
    if cluster.joins or cluster.given("threads", "memory_limit", "dashboard", "performance_report"):
        return True
    from daskdenoise import readers
    from daskdenoise.store import files

    location = readers.input_location(data)
    return location is not None and files.size(location) >= _WORTH_WORKERS_BYTES
