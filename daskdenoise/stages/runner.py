"""Runs steps in order, each as one Dask graph, and skips those that an earlier run finished."""

import itertools
import time
import uuid
from collections.abc import Callable
from typing import Any

import dask
from dask.delayed import Delayed
from threadpoolctl import threadpool_limits

from daskdenoise.store.checkpoint import Checkpoint


class Runner:
    """Builds named tasks, and computes them on a client, or on threads without one."""

    def __init__(self, workspace: str, client: Any = None) -> None:
        self.workspace = workspace
        self.client = client
        self.seconds: dict[str, float] = {}
        # A key that was used before can return a stale result.
        self._run = uuid.uuid4().hex
        self._serial = itertools.count()

    def task(self, name: str, function: Callable[..., Any], *args: Any) -> Delayed:
        """Return a task that the dashboard shows under `name`, which has no hyphen."""
        key = (f"{name}-{self._run}", next(self._serial))
        return dask.delayed(function, pure=False)(*args, dask_key_name=key)

    def step(self, name: str, build: Callable[[], Delayed]) -> Checkpoint:
        """Compute `build()` and save its value, unless the step of this name is already done."""
        checkpoint = Checkpoint(f"{self.workspace}/{name}")
        if not checkpoint.exists():
            started = time.perf_counter()
            self._compute(self.task("save", checkpoint.save, build()))
            self.seconds[name] = time.perf_counter() - started
        return checkpoint

    def _compute(self, graph: Delayed) -> None:
        if self.client is not None:
            self.client.compute(graph, optimize_graph=False).result()
            return
        with threadpool_limits(1):
            graph.compute(scheduler="threads", optimize_graph=False)
