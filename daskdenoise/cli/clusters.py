"""Starting or joining the cluster that a command's options describe."""

import json
import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, Security, performance_report
from distributed.utils import silence_logging_cmgr

from daskdenoise.cli.cluster_options import ClusterOptions
from daskdenoise.cli.slurm import slurm_cluster
from daskdenoise.config.errors import InputError
from daskdenoise.runtime.memory_limit import memory_limit
from daskdenoise.runtime.pulse import WAIT_KEY, ClusterError, on_scheduler, wait_seconds
from daskdenoise.runtime.workers import talking_to

# Whoever reaches a scheduler can run code, and Dask's own default is every interface.
LOOPBACK = "127.0.0.1"
# A worker holds about this much once NumPy, SciPy and Numba are loaded.
_LEAST_MEMORY = "400MB"
# Unless told how many, start no more workers than can have this much each.
_USUAL_MEMORY = "2GB"
_SLURM_WAIT_SECONDS = 3600.0


@contextmanager
def connect(options: ClusterOptions) -> Iterator[Client]:
    """Yield a client. Whatever was started for it ends with the block."""
    _check_memory(options.memory_limit)
    _check_report(options.performance_report)
    wait = options.wait or (_SLURM_WAIT_SECONDS if options.slurm else wait_seconds())
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({WAIT_KEY: wait}))
        # Every failure reaches the caller. Dask's own log of it would add a traceback, as it also
        # does when a client is closed just as it gives up on a lost scheduler.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        if options.joins:
            client = stack.enter_context(_join(options))
        else:
            client = stack.enter_context(Client(_start(options, stack)))
        if options.performance_report:
            stack.enter_context(_reporting(options.performance_report))
        yield client


def describe_dashboard(client: Client) -> str:
    """Return the dashboard's link. Dask's own names the scheduler's host, wherever it listens."""

    def listening(dask_scheduler: Any) -> str | None:  # Nested, so that it travels by value.
        return getattr(dask_scheduler.services.get("dashboard"), "address", None)

    link = client.dashboard_link
    with talking_to(client):
        bound = on_scheduler(client, listening)
    host = urlsplit(client.scheduler.address).hostname
    parts = urlsplit(link)
    if bound != LOOPBACK or parts.hostname != host or host in (LOOPBACK, "localhost"):
        return link
    return (
        f"{parts._replace(netloc=f'{LOOPBACK}:{parts.port}').geturl()} on {host}. "
        f"From elsewhere, first run: ssh -N -L {parts.port}:{LOOPBACK}:{parts.port} {host}"
    )


def dashboard_address(options: ClusterOptions) -> str:
    """Return HOST:PORT. A bare port stays on loopback."""
    host, _, port = (options.dashboard or "0").rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16):
        raise InputError(f"--dashboard is {options.dashboard!r}. Give PORT or HOST:PORT.")
    return f"{host or LOOPBACK}:{port}"


def _check_memory(limit: str | None) -> None:
    try:
        enough = limit is None or parse_bytes(limit) >= parse_bytes(_LEAST_MEMORY)
    except (ValueError, OverflowError):
        enough = False
    if not enough:
        raise InputError(
            f"--memory-limit is {limit!r}. Give a size with its unit, {_LEAST_MEMORY} or more."
        )


def _check_report(path: str | None) -> None:
    if path is None:
        return
    if Path(path).suffix not in (".html", ".htm"):  # Dask would write over any file, data included.
        raise InputError(f"the performance report is {path}. Give a name that ends in .html.")
    if not os.access(Path(path).parent, os.W_OK):
        raise InputError(f"cannot write the performance report {path}. Choose another folder.")


@contextmanager
def _reporting(path: str) -> Iterator[None]:
    # Not a `with`: after a failure the report would ask a scheduler that may be gone.
    report = performance_report(filename=path)
    report.__enter__()
    yield
    try:
        report.__exit__(None, None, None)
    except (OSError, ImportError) as error:
        raise InputError(
            f"the result is saved, but the performance report {path} is not ({error})."
        ) from error


def _start(options: ClusterOptions, stack: ExitStack) -> Any:
    dashboard = dashboard_address(options)
    try:
        if options.slurm:
            return stack.enter_context(slurm_cluster(options, dashboard))
        with _sheltered_from_ctrl_c():
            return stack.enter_context(_local_cluster(options, dashboard))
    except (RuntimeError, OSError) as error:
        raise ClusterError(
            f"the cluster did not start ({error}). Check its options, or use --workers 0."
        ) from error


def _local_cluster(options: ClusterOptions, dashboard: str) -> LocalCluster:
    threads = options.threads or 1
    fitting = memory_limit() // parse_bytes(options.memory_limit or _USUAL_MEMORY)
    workers = options.workers or max(1, min(CPU_COUNT // threads, fitting))
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        memory_limit=options.memory_limit or memory_limit() // workers,
        host=LOOPBACK,
        dashboard_address=dashboard,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _sheltered_from_ctrl_c() -> Iterator[None]:
    """Make workers started in this block deaf to Ctrl-C, which a terminal sends to them all.

    They would print tracebacks and be restarted. The mask passes from this thread to the
    cluster's, and from there to each worker, replacements included.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _join(options: ClusterOptions) -> Client:
    address = options.scheduler or _address_in(str(options.scheduler_file))
    security = _security(options)
    if security.require_encryption and "://" not in address:
        address = f"tls://{address}"
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise ClusterError(f"{address} uses TLS. Give --tls-ca-file, --tls-cert and --tls-key.")
    try:
        return Client(address, security=security, timeout=wait_seconds())
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        cause = f"{error}: {error.__cause__}" if error.__cause__ else str(error)
        raise ClusterError(
            f"cannot reach a scheduler at {address} ({cause}). Check that it runs, its address "
            "and the TLS files, or wait longer with --wait."
        ) from error


def _security(options: ClusterOptions) -> Security:
    if options.tls_cert is None:
        return Security()  # Dask's own configuration may name the files.
    return Security(
        tls_ca_file=options.tls_ca_file,
        tls_client_cert=options.tls_cert,
        tls_client_key=options.tls_key,
        require_encryption=True,
    )


def _address_in(path: str) -> str:
    """Read a scheduler file, which a scheduler that is just starting may not have written yet."""
    deadline = time.monotonic() + wait_seconds()
    while True:
        try:
            return str(json.loads(Path(path).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"{path} named no scheduler within {wait_seconds():g} s ({error}). "
                    "Give the file that `dask scheduler --scheduler-file` writes."
                ) from error
        time.sleep(0.1)
