"""The scheduler's side of a run: it answers the caller's pulse, and drops frozen workers.

A worker that misses its heartbeats may be frozen, or merely busy in code that holds the GIL. Only
another process on its machine can tell which. That witness is its nanny, or else the scheduler.
"""

import asyncio
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

# The name under which a worker's heartbeat says that it has had to compile.
COMPILING = "daskdenoise_compiling"
# How long a witness watches a process, and how long a nanny has to answer.
_WATCH_SECONDS, _ANSWER_SECONDS = 1.0, 10.0
_TICK_SECONDS = 0.1
_UNFINISHED = ("waiting", "queued", "no-worker", "processing")


def install(dask_scheduler: Any) -> None:
    """Add a handler for the pulse. `run_on_scheduler` would write a line to the log each time."""
    dask_scheduler.handlers.setdefault("daskdenoise_pulse", _Watchdog(dask_scheduler).pulse)


class _Watchdog:
    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._examined: dict[str, asyncio.Task[None]] = {}
        self._notices: dict[str, list[str]] = {}

    def pulse(self, client: str, run: str, patience: float) -> dict[str, Any]:
        """Report on the run and the workers, and examine those silent for `patience` seconds."""
        scheduler, workers = self._scheduler, list(self._scheduler.workers.values())
        self._examined = {name: task for name, task in self._examined.items() if not task.done()}
        for worker in workers:
            if time.time() - worker.last_seen > patience and worker.address not in self._examined:
                self._examined[worker.address] = asyncio.create_task(self._examine(worker))
        self._notices = {c: held for c, held in self._notices.items() if c in scheduler.clients}
        notices, self._notices[client] = self._notices.get(client, []), []
        groups = [group for name, group in scheduler.task_groups.items() if name.endswith(run)]
        return {
            "left": sum(group.states[state] for group in groups for state in _UNFINISHED),
            # A worker that paused for lack of memory, with no task to finish, stays paused.
            "able": sum(w.status.name == "running" or bool(w.executing) for w in workers),
            "sizes": [(w.nthreads, w.memory_limit or 0) for w in workers],
            "compiling": any(w.metrics.get(COMPILING) for w in workers),
            "notices": notices,
        }

    async def _examine(self, worker: Any) -> None:
        seen = worker.last_seen
        if worker.nanny:
            active = await self._ask_nanny(worker, _is_active)
        else:
            active = await _is_active(worker.pid) if _is_here(worker) else None
        if active is None:
            self._tell(
                f"The worker at {worker.address} is not answering, and no nanny can say whether "
                "it is busy or frozen. The run waits for it; end it to go on without it."
            )
        while active is None and worker.last_seen == seen and worker.status.name != "closed":
            await asyncio.sleep(_WATCH_SECONDS)
        if active is not False or worker.last_seen != seen:
            return
        self._tell(f"The worker at {worker.address} stopped answering. The run goes on without it.")
        await self._scheduler.remove_worker(worker.address, stimulus_id=f"frozen-{time.time()}")
        if worker.nanny:
            await self._ask_nanny(worker, _replace)

    async def _ask_nanny(self, worker: Any, function: Callable[..., Any]) -> bool | None:
        """Return `function(pid)` from the nanny: False if it is silent too, None if that fails."""
        from distributed.core import rpc

        async def ask() -> bool | None:
            async with rpc(worker.nanny, connection_args=self._scheduler.connection_args) as nanny:
                args = pickle.dumps((worker.pid,))
                return (await nanny.run(function=pickle.dumps(function), args=args))["result"]

        asked = asyncio.create_task(ask())
        # Counted in ticks, so that a pause of this process does not count against the nanny.
        for _ in range(round(_ANSWER_SECONDS / _TICK_SECONDS)):
            if not asked.done():
                await asyncio.wait([asked], timeout=_TICK_SECONDS)
        if asked.cancel() or isinstance(asked.exception(), OSError):
            return False
        return None if asked.exception() else asked.result()

    def _tell(self, notice: str) -> None:
        for held in self._notices.values():
            held.append(notice)


def _is_here(worker: Any) -> bool:
    """Tell whether the worker's process number means that worker on this machine too."""
    with suppress(psutil.Error):
        process = psutil.Process(worker.pid)
        own = (f"{c.laddr.ip}:{c.laddr.port}" for c in process.net_connections("tcp") if c.laddr)
        return worker.address.partition("://")[2] in own
    return False


async def _is_active(pid: int) -> bool:
    """Tell whether a process computes. Even a thread that waits for the GIL wakes every 5 ms."""
    try:
        process = psutil.Process(pid)
        before = process.cpu_times(), process.num_ctx_switches()
        await asyncio.sleep(_WATCH_SECONDS)
        moved = (process.cpu_times(), process.num_ctx_switches()) != before
        return moved or process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
    except psutil.NoSuchProcess:
        return False


def _replace(pid: int, dask_worker: Any) -> None:
    """End a nanny's worker, so that it starts another. Here `dask_worker` is the nanny."""
    if dask_worker.pid == pid:
        psutil.Process(pid).kill()
