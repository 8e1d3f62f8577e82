"""Runs steps in order, each as one Dask graph, and skips those that an earlier run finished."""

import itertools
import time
import uuid
from collections.abc import Callable
from typing import Any

import dask
from dask.delayed import Delayed

from daskdenoise.model.budget import Capacity
from daskdenoise.model.errors import StoreError
from daskdenoise.stages.guard import Admit, Guarded
from daskdenoise.stages.jobs import CONTROL, Control
from daskdenoise.stages.progress import Observer
from daskdenoise.stages.threads import Threads
from daskdenoise.stages.workers import Workers
from daskdenoise.store import files
from daskdenoise.store.checkpoint import Checkpoint


class Runner:
    """Builds named tasks, and computes them on a client, or on threads without one."""

    def __init__(self, workspace: str, client: Any = None, observer: Observer | None = None):
        self.workspace = workspace
        self.client = client
        self.seconds: dict[str, float] = {}
        self.admit: Admit | None = None
        self._engine = Threads() if client is None else Workers(client)
        self._observer = observer or Observer()
        self._control = CONTROL.get(Control())
        self._finished: set[str] = set()
        # A key that was used before can return a stale result.
        self._run = uuid.uuid4().hex
        self._serial = itertools.count()

    def task(self, name: str, function: Callable[..., Any], *args: Any) -> Delayed:
        """Return a task that the dashboard shows under `name`, which has no hyphen."""
        key = (f"{name}-{self._run}", next(self._serial))
        guarded = dask.delayed(Guarded(self._run, function, self.admit), name=name, pure=False)
        return guarded(*args, dask_key_name=key)

    def step(self, name: str, build: Callable[[], Delayed]) -> Checkpoint:
        """Compute `build()` and save its value, unless the step of this name is already done."""
        return self._once(name, lambda to: self._compute(name, self.task("save", to.save, build())))

    def local_step(self, name: str, function: Callable[[], Any]) -> Checkpoint:
        """Like `step`, for work that only the caller's process can do."""
        return self._once(name, lambda to: to.save(function()))

    def capacity(self) -> Capacity:
        return self._engine.capacity()

    def note(self, name: str, value: Any) -> None:
        """Tell the progress display something, such as 'input' and the summary of what was read."""
        self._observer.note(name, value)

    def _once(self, name: str, fill: Callable[[Checkpoint], None]) -> Checkpoint:
        checkpoint = Checkpoint(f"{self.workspace}/{name}")
        if name in self._finished:
            return checkpoint
        self._control.raise_if_cancelled()
        self._control.step = name
        if _is_whole(checkpoint):
            self._observer.reused(name)
        else:
            self._observer.started(name)
            started = time.perf_counter()
            fill(checkpoint)
            self.seconds[name] = time.perf_counter() - started
            self._observer.finished(name)
        self._finished.add(name)
        return checkpoint

    def _compute(self, name: str, graph: Delayed) -> None:
        def watch(done: int, total: int) -> None:
            self._control.raise_if_cancelled()
            self._observer.advanced(name, done, total)

        try:
            self._engine.compute(graph, self._run, watch)
        except BaseException:
            self._engine.drain(self._run)
            self._run = uuid.uuid4().hex
            raise


def _is_whole(checkpoint: Checkpoint) -> bool:
    """Tell whether an earlier run saved the step. A damaged one is deleted, to be done again."""
    if not checkpoint.exists():
        return False
    try:
        checkpoint.load()
    except StoreError:
        files.remove(checkpoint.url)
        return False
    return True
