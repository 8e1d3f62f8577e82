"""Workers as SLURM jobs, through dask-jobqueue."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import dask
import psutil

from daskdenoise.cli.cluster_options import ClusterOptions
from daskdenoise.runtime.pulse import ClusterError, wait_seconds

_MEMORY = "4GB"
# Sites ask that their controller is not queried in a tight loop.
_QUEUE_SECONDS = 5.0


@contextmanager
def slurm_cluster(options: ClusterOptions, dashboard: str) -> Iterator[Any]:
    """Yield a cluster once its first worker has connected. Its jobs are cancelled afterwards."""
    _check_machine(options)
    refusals: list[str] = []
    with _make_cluster(options, dashboard, refusals) as cluster:
        cluster.scale(jobs=options.workers)
        click.echo(f"Waiting up to {wait_seconds():g} s for SLURM to start a worker.", err=True)
        _await_a_worker(cluster, options.workers or 0, refusals)
        yield cluster


def _check_machine(options: ClusterOptions) -> None:
    if shutil.which("sbatch") is None:
        raise ClusterError(
            "sbatch is not on the PATH. Run this on a machine that submits to SLURM."
        )
    if options.interface not in (names := psutil.net_if_addrs()):
        raise ClusterError(
            f"this machine has no interface {options.interface!r}. Give one of {', '.join(names)}."
        )


def _make_cluster(options: ClusterOptions, dashboard: str, refusals: list[str]) -> Any:
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
        from distributed import Security
        from distributed.deploy.spec import ProcessInterface

        security = Security.temporary()
    except ImportError as error:
        raise ClusterError(
            f"--slurm needs dask-jobqueue and cryptography ({error}). Install the 'slurm' extra."
        ) from error

    class ReportingJob(SLURMJob):
        """The cluster only logs a refused submission, and then waits for its worker in vain."""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                refusals.append(str(error).rpartition("stderr:")[2].strip())
                await ProcessInterface.start(self)  # Anything but "running" is logged as a crash.

    def setting(name: str, default: Any) -> Any:
        return dask.config.get(f"jobqueue.slurm.{name}", None) or default

    return SLURMCluster(
        job_cls=ReportingJob,  # type: ignore[arg-type]
        processes=1,
        cores=options.threads or setting("cores", 1),
        memory=options.memory_limit or setting("memory", _MEMORY),
        job_extra_directives=[*setting("job-extra-directives", []), *options.sbatch],
        interface=options.interface,
        security=security,
        shared_temp_directory=setting("shared-temp-directory", os.getcwd()),
        scheduler_options={"dashboard_address": dashboard},
        # A worker's own web server has no TLS, so it stays off the network.
        worker_extra_args=[*setting("worker-extra-args", []), "--dashboard-address", "127.0.0.1:0"],
    )


def _await_a_worker(cluster: Any, wanted: int, refusals: list[str]) -> None:
    started = asked = time.monotonic()
    while True:
        jobs = [job.job_id for job in list(cluster.workers.values()) if job.job_id]
        if refusals:
            raise ClusterError(f"sbatch refused a worker's job:\n{refusals[0]}")
        if len(jobs) >= wanted and cluster.scheduler.workers:
            return
        if time.monotonic() - started > wait_seconds():
            raise ClusterError(
                f"SLURM started no worker within {wait_seconds():g} s. Ask for less, choose "
                "another partition with --sbatch, or wait longer with --wait."
            )
        if len(jobs) >= wanted and time.monotonic() - asked > _QUEUE_SECONDS:
            asked = time.monotonic()
            if _all_ended(jobs):
                raise ClusterError(
                    f"the jobs {', '.join(jobs)} ended before a worker connected. "
                    f"Their logs say why: by default slurm-{jobs[0]}.out, in this folder."
                )
        time.sleep(0.1)


def _all_ended(jobs: list[str]) -> bool:
    command = ["squeue", "--noheader", "--format=%i", f"--jobs={','.join(jobs)}"]
    queue = subprocess.run(command, capture_output=True, text=True, check=False)
    return queue.returncode == 0 and not queue.stdout.strip()
