"""What a run keeps in the memory of its processes, and gives back at its end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from daskdenoise.config import jit
from daskdenoise.runtime import memo
from daskdenoise.runtime.allocator import reuse_memory
from daskdenoise.runtime.watchdog import COMPILING
from daskdenoise.runtime.workers import tell_workers


@contextmanager
def resident(client: Any) -> Iterator[None]:
    _everywhere(client, True)
    try:
        yield
    finally:
        _everywhere(client, False)


def _everywhere(client: Any, running: bool) -> None:
    _here(running)
    if client is not None:
        tell_workers(client, _here, running)


def _here(running: bool, dask_worker: Any = None) -> None:
    if not running:
        memo.forget()
    if dask_worker is None:
        return
    if dask_worker.nanny:
        reuse_memory(running)
    # The caller's display learns from the heartbeats that this worker is compiling.
    before = jit.compilations
    dask_worker.metrics[COMPILING] = lambda _: running and jit.compilations > before
