"""Computing a step on Dask's threads, in the caller's process."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import dask.local
import dask.threaded
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from daskdenoise.config.budget import Capacity
from daskdenoise.runtime import cancellation as guard
from daskdenoise.runtime.memory_limit import memory_limit

# Called with the tasks done and the tasks in all. It stops the step by raising.
Watch = Callable[[int, int], None]


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the libraries takes longer than a small step, so it is done once."""
    import scipy.linalg  # noqa: F401  # SciPy has a BLAS of its own, which must be found too.

    return ThreadpoolController()


class _OneBlasThread:
    """The limit is process-wide, so runs that overlap must share it or they restore it wrongly."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools().limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


_one_blas_thread = _OneBlasThread()


class Threads:
    """If `alone`, the tasks run one by one in the caller's own thread."""

    def __init__(self, alone: bool = False) -> None:
        self._get = dask.local.get_sync if alone else dask.threaded.get

    def capacity(self) -> Capacity:
        threads = dask.config.get("num_workers", None) or CPU_COUNT
        return Capacity(1, threads, memory_limit())

    def compute(self, graph: Delayed, run: str, watch: Watch) -> None:
        def after_task(key: Any, result: Any, tasks: Any, state: Any, worker: Any) -> None:
            done = len(state["finished"])
            watch(done, done + sum(len(state[name]) for name in ("waiting", "ready", "running")))

        with _one_blas_thread():
            # Delayed.compute would spend a second importing distributed, to look for a client.
            callbacks = [(None, None, None, after_task, None)]
            self._get(dict(graph.dask), graph.key, callbacks=callbacks)

    def drain(self, run: str) -> None:
        guard.drain(run)
