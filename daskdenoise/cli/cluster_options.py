"""The options that say where a run computes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import click

_FILE = click.Path(exists=True, dir_okay=False)


@dataclass(frozen=True)
class ClusterOptions:
    workers: int | None = None
    threads: int | None = None
    memory_limit: str | None = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    slurm: bool = False
    sbatch: tuple[str, ...] = ()
    interface: str | None = None
    dashboard: str | None = None
    wait: float | None = None
    performance_report: str | None = None

    @property
    def joins(self) -> bool:
        """Whether the cluster is somebody else's."""
        return self.scheduler is not None or self.scheduler_file is not None

    def given(self, *names: str) -> list[str]:
        """Return the flags, among `names`, that the user gave."""
        chosen = [name for name in names if getattr(self, name) != getattr(ClusterOptions, name)]
        return ["--" + name.replace("_", "-") for name in chosen]

    def check(self) -> None:
        """Refuse options that would have no effect, or that contradict each other."""
        tls = ("tls_ca_file", "tls_cert", "tls_key")
        sizes = ("threads", "memory_limit", "dashboard")
        if len(places := self.given("scheduler", "scheduler_file", "slurm")) > 1:
            raise click.UsageError(f"{' and '.join(places)} name different clusters. Give one.")
        if self.joins:
            _refuse(self.given("workers", *sizes), f"with {places[0]}: that cluster is running")
        else:
            _refuse(self.given(*tls), "without --scheduler or --scheduler-file")
        if 0 < len(self.given(*tls)) < len(tls):
            raise click.UsageError("TLS needs all of --tls-ca-file, --tls-cert and --tls-key.")
        if not self.slurm:
            _refuse(self.given("sbatch", "interface"), "without --slurm")
        elif not (self.workers and self.interface):
            raise click.UsageError(
                "--slurm needs --workers N, the number of jobs, and --interface NAME, the network "
                "on which the nodes reach this machine (such as ib0; `ip link` lists them)."
            )
        if self.workers == 0:
            _refuse(self.given(*sizes, "performance_report"), "with --workers 0")


def _refuse(flags: list[str], when: str) -> None:
    if flags:
        raise click.UsageError(f"{', '.join(flags)} cannot be used {when}.")


_OPTIONS = (
    click.option(
        "--workers",
        type=click.IntRange(min=0),
        metavar="N",
        help="Start N worker processes; 0 computes on threads. By default only a large input "
        "gets workers.",
    ),
    click.option(
        "--threads",
        type=click.IntRange(min=1),
        metavar="N",
        help="Threads per worker. [default: 1]",
    ),
    click.option("--memory-limit", metavar="SIZE", help="Memory per worker, such as 4GB."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler."),
    click.option("--scheduler-file", metavar="FILE", help="The same, by its scheduler file."),
    click.option(
        "--tls-ca-file", type=_FILE, help="The authority that signed the scheduler's key."
    ),
    click.option("--tls-cert", type=_FILE, help="This client's certificate."),
    click.option("--tls-key", type=_FILE, help="This client's private key."),
    click.option("--slurm", is_flag=True, help="Submit the workers as SLURM jobs, with TLS."),
    click.option(
        "--sbatch",
        multiple=True,
        metavar="OPTION",
        help="An option for each job, such as --sbatch=--partition=short. May be repeated.",
    ),
    click.option("--interface", metavar="NAME", help="The network that SLURM's nodes share."),
    click.option(
        "--dashboard",
        metavar="HOST:PORT",
        help="Where the dashboard listens. [default: 127.0.0.1, any free port]",
    ),
    click.option(
        "--wait",
        type=click.FloatRange(min=0, min_open=True, max=10**6),
        metavar="SECONDS",
        help="Give up on a scheduler that is out of reach or has no workers, and on a "
        "frozen worker. [default: 30, or 3600 with --slurm]",
    ),
    click.option(
        "--performance-report",
        type=click.Path(dir_okay=False),
        help="Save Dask's performance report, an HTML page.",
    ),
)


def cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options; the command gets them as one argument, `cluster`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> Any:
        cluster = ClusterOptions(**{f.name: arguments.pop(f.name) for f in fields(ClusterOptions)})
        cluster.check()
        return command(cluster=cluster, **arguments)

    for option in reversed(_OPTIONS):
        gathered = option(gathered)
    return gathered
