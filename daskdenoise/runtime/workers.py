"""Computing a step on the workers of a Dask client. Imports `distributed` only once one is used."""

import asyncio
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from dask.delayed import Delayed

from daskdenoise.config import jit
from daskdenoise.config.budget import Capacity
from daskdenoise.config.errors import InputError
from daskdenoise.runtime import cancellation as guard
from daskdenoise.runtime.pulse import (
    WAIT_KEY,
    ClusterError,
    on_workers,
    pulse,
    pulses,
    wait_seconds,
)
from daskdenoise.runtime.threads import Threads, Watch


def choose_client(client: Any) -> Any:
    """Return the given client, else the active one, else None."""
    distributed = sys.modules.get("distributed")
    if client is None and distributed is not None:
        with suppress(ValueError):  # There is no active client.
            client = distributed.Client.current()
        if client is not None and _inside_task(distributed, client):
            return None
    if client is None:
        return None
    if distributed is None or not isinstance(client, distributed.Client):
        raise InputError(
            f"client is a {type(client).__name__}. Give a distributed.Client, "
            "such as Client(address) or Client(cluster)."
        )
    if client.asynchronous:
        raise InputError("the client is asynchronous. Give a blocking one; submit() is awaitable.")
    if client.status != "running":
        raise ClusterError(f"the client is {client.status}. Connect a new one.")
    return client


def _inside_task(distributed: Any, client: Any) -> bool:
    """Whether a worker is waiting for this run, which must then stay on the worker's own threads.

    The client there may still be connecting, and tasks that waited for more tasks could take up
    every thread of the cluster. A task in `worker_client()` has given its thread back, and may.
    """
    holds_thread = getattr(distributed.threadpoolexecutor.thread_state, "proceed", None)
    if holds_thread is None:  # Not a worker's thread, but a task may have started it.
        return str(getattr(client, "id", "")).startswith("Client-worker-")
    return bool(holds_thread)


@contextmanager
def talking_to(client: Any) -> Iterator[None]:
    """Turn the loss of the scheduler into a `ClusterError`."""
    from distributed.client import FutureCancelledError
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if isinstance(error, FutureCancelledError | CommClosedError) or client.status != "running":
            raise ClusterError(
                "the connection to the scheduler was lost, or the tasks were cancelled there. "
                "Once the cluster is back, run the same command again to resume."
            ) from error
        raise


class Workers:
    def __init__(self, client: Any) -> None:
        self.client = client

    def capacity(self) -> Capacity:
        with talking_to(self.client):
            sizes = pulse(self.client)["sizes"]
        unlimited = Threads().capacity().memory
        memory = min((limit or unlimited for _, limit in sizes), default=unlimited)
        return Capacity(max(1, len(sizes)), max((count for count, _ in sizes), default=1), memory)

    def compute(self, graph: Delayed, run: str, watch: Watch) -> None:
        from distributed import KilledWorker

        with talking_to(self.client):
            future = self.client.compute(graph, optimize_graph=False)
            total = sum(run in str(key) for key in graph.dask)
            try:
                self._follow(future, run, watch, total)
                # Only to raise: a value would be fetched from its worker, which may freeze.
                if future.status not in ("finished", "lost"):
                    future.result()
                watch(total, total)
            except KilledWorker as error:
                raise ClusterError(
                    "one task killed several workers in turn, most likely for lack of memory. "
                    "Give each worker more memory, then run the same command again to resume."
                ) from error
            finally:
                future.release()

    def _follow(self, future: Any, run: str, watch: Watch, total: int) -> None:
        ended: Future[None] = Future()
        future.add_done_callback(lambda _: ended.set_result(None))
        staffed = time.monotonic()
        for report in pulses(self.client, ended, run):
            if future.done():
                return
            watch(total - report["left"] if report["left"] else 0, total)
            if report["compiling"]:
                jit.announce_compiling()
            if report["able"]:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > wait_seconds():
                raise no_workers(self.client)

    def drain(self, run: str) -> None:
        tell_workers(self.client, _drain, run)


def tell_workers(client: Any, function: Callable[..., Any], *args: Any) -> None:
    """Call `function` on the workers that can be reached. The others have nothing to tidy."""
    # A client that has lost its scheduler would spend the whole wait on the call.
    if client.status == "running":
        with suppress(Exception):
            on_workers(client, function, *args)


def no_workers(client: Any) -> ClusterError:
    return ClusterError(
        f"the scheduler at {client.scheduler.address} has had no workers for "
        f"{wait_seconds():g} s, or only workers paused for lack of memory. Start some, give them "
        f"more memory, or wait longer with --wait (in Python, the Dask setting {WAIT_KEY!r})."
    )


async def _drain(run: str) -> None:
    # Off the event loop, or the worker would miss its heartbeats.
    await asyncio.to_thread(guard.drain, run)
