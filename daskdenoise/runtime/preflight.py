"""Checking, before any work, that every worker can take part in a run."""

import asyncio
import functools
import os
import uuid
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from daskdenoise._version import __version__
from daskdenoise.runtime.cancellation import Admit
from daskdenoise.runtime.pulse import (
    ClusterError,
    on_scheduler,
    on_workers,
    start_watchdog,
    wait_seconds,
)
from daskdenoise.runtime.workers import no_workers, talking_to
from daskdenoise.store import files
from daskdenoise.store.locations import is_remote

_MOST_NAMED = 8
_SHARE = (
    "Give an output, and any Zarr input, on storage that all workers share, such as a network "
    "file system or S3, and give the workers the rights to it."
)


def check_cluster(client: Any, workspace: str, input_url: str | None) -> Admit:
    """Raise `ClusterError` naming each worker that has another version or cannot reach the data.

    Returns the same check for tasks to make, since workers may join later.
    """
    # A name never used before: a folder of the same name on a worker's own disk must not pass.
    probe = f"{workspace}/probe-{uuid.uuid4().hex}"
    input_mark = _read_by_workers(input_url)
    with files.writing(workspace):
        _touch(f"{probe}/caller")
    with talking_to(client):
        versions = {"the scheduler": on_scheduler(client, _version_probe())}
        _check_versions(versions, __version__)
        start_watchdog(client)  # For every run: the scheduler may have been restarted.
        _await_a_worker(client)
        _check_versions(on_workers(client, _version_probe()), __version__)
        _refuse(on_workers(client, _reach, probe, input_mark), _SHARE)
    return functools.partial(_admit, __version__, probe, input_mark)


@functools.lru_cache(maxsize=64)
def _admit(version: str, probe: str, input_mark: str | None) -> None:
    from distributed import get_worker

    name = get_worker().address
    _check_versions({name: _version_probe()()}, version)
    _refuse({name: _find_fault(probe, input_mark)}, _SHARE)


def _check_versions(found: dict[str, str | None], wanted: str) -> None:
    others = {name: version for name, version in found.items() if version != wanted}
    _refuse(
        {name: f"daskdenoise {version or 'is not installed'}" for name, version in others.items()},
        f"Install daskdenoise {wanted}, as here, on the scheduler and on every worker.",
    )


def _await_a_worker(client: Any) -> None:
    if client.nthreads():
        return
    # A task, because an adaptive cluster starts workers only when there is work.
    future = client.submit(int, pure=False)
    try:
        future.result(timeout=wait_seconds())
    except TimeoutError:
        raise no_workers(client) from None
    finally:
        future.release()


def _version_probe() -> Callable[[], str | None]:
    # A nested function travels by value, so it also runs where the package is missing.
    def installed_version() -> str | None:
        try:
            import daskdenoise

            return daskdenoise.__version__
        except (ImportError, AttributeError):
            return None

    return installed_version


def _read_by_workers(input_url: str | None) -> str | None:
    """Return the metadata file of a Zarr input. Any other input is read by the caller alone."""
    if input_url is None or input_url.startswith(("http://", "https://")):
        return None
    marks = (f"{input_url}/{name}" for name in ("zarr.json", ".zarray"))
    return next(filter(files.exists, marks), None)


def _touch(url: str) -> None:
    if not is_remote(url):
        os.makedirs(os.path.dirname(url), exist_ok=True)
    files.write_bytes(url, b"here")


async def _reach(probe: str, input_mark: str | None) -> str | None:
    # Off the event loop, or slow storage would make the worker miss its heartbeats.
    return await asyncio.to_thread(_find_fault, probe, input_mark)


def _find_fault(probe: str, input_mark: str | None) -> str | None:
    output = probe.rpartition("/")[0]
    attempts: list[tuple[str, Callable[[], object]]] = [
        (f"read the working folder {output}", lambda: _read(f"{probe}/caller")),
        (f"write to the working folder {output}", lambda: _touch(f"{probe}/{uuid.uuid4().hex}")),
    ]
    if input_mark is not None:
        attempts.append((f"read the input {input_mark}", lambda: _read(input_mark)))
    for what, attempt in attempts:
        try:
            attempt()
        except Exception as error:  # The clients of object stores raise types of their own.
            return f"cannot {what} ({error})"
    return None


def _read(url: str) -> None:
    if files.read_bytes(url) is None:
        raise FileNotFoundError("not found there")


def _refuse(faults: dict[str, str | None], remedy: str) -> None:
    names = defaultdict(list)
    for name, fault in sorted(faults.items()):
        if fault is not None:
            names[fault].append(name)
    lines = [
        f"  {', '.join(some[:_MOST_NAMED])}"
        + (f" and {len(some) - _MOST_NAMED} more" if len(some) > _MOST_NAMED else "")
        + f": {fault}"
        for fault, some in names.items()
    ]
    if lines:
        raise ClusterError("\n".join(["the cluster cannot take this run:", *lines, remedy]))
