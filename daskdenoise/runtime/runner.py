"""Runs steps in order, each as one Dask graph, and skips those that an earlier run finished."""

import copy
import itertools
import time
import uuid
from collections.abc import Callable
from typing import Any, Self

from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from daskdenoise.config.budget import Capacity
from daskdenoise.config.errors import StoreError
from daskdenoise.runtime.cancellation import Admit, Guarded
from daskdenoise.runtime.jobs import CONTROL, Control
from daskdenoise.runtime.progress import Observer
from daskdenoise.runtime.threads import Threads
from daskdenoise.runtime.workers import Workers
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
        self._suffix = ""

    def again(self) -> Self:
        """Return a runner on which the same steps can be made once more, for other data."""
        other = copy.copy(self)
        other.workspace, other._suffix = f"{self.workspace}/again", f"{self._suffix}_again"
        return other

    def for_short_tasks(self) -> Self:
        """Return a runner that uses no further threads: they would only queue for the GIL."""
        other = copy.copy(self)
        other._engine = Threads(alone=True) if self.client is None else self._engine
        return other

    def task(self, name: str, function: Callable[..., Any], *args: Any) -> Delayed:
        """Return a task that the dashboard shows under `name`, which has no hyphen."""
        key = (f"{name}-{self._run}", next(self._serial))
        graph: dict[Any, Task] = {}
        linked = [_linked(arg, graph) for arg in args]
        graph[key] = Task(key, Guarded(self._run, function, self.admit), *linked)
        return Delayed(key, graph)

    def step(
        self, name: str, build: Callable[[], Delayed], kind: type[Checkpoint] = Checkpoint
    ) -> Checkpoint:
        """Compute `build()` and save its value, unless the step of this name is already done."""

        def fill(to: Checkpoint) -> None:
            self._compute(name, self.task("save", to.save, build()))

        return self._once(name, fill, kind)

    def local_step(self, name: str, function: Callable[[], Any]) -> Checkpoint:
        """Like `step`, for work that only the caller's process can do."""
        return self._once(name, lambda to: to.save(function()))

    def compute(self, name: str, task: Delayed) -> Any:
        """Return a task's value. For the `local_step` of this name, if it needs many graphs."""
        scratch = Checkpoint(f"{self.workspace}/{name}_scratch")
        files.remove(scratch.url)
        self._compute(name, self.task("save", scratch.save, task))
        return scratch.load()

    def capacity(self) -> Capacity:
        return self._engine.capacity()

    def note(self, name: str, value: Any) -> None:
        """Tell the progress display something, such as 'input' and the summary of what was read."""
        self._observer.note(name, value)

    def _once(
        self, name: str, fill: Callable[[Checkpoint], None], kind: type[Checkpoint] = Checkpoint
    ) -> Checkpoint:
        checkpoint, name = kind(f"{self.workspace}/{name}"), name + self._suffix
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
            self._observer.advanced(name + self._suffix, done, total)

        try:
            self._engine.compute(graph, self._run, watch)
        except BaseException:
            self._engine.drain(self._run)
            self._run = uuid.uuid4().hex
            raise


def _holds_tasks(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_tasks, value))
    return isinstance(value, Delayed)


def _linked(value: Any, graph: dict[Any, Task]) -> Any:
    """Return an argument as a task takes it, and add the tasks that it waits for to `graph`.

    `dask.delayed` does the same, but searches every field of a record for tasks, and gives each
    task a layer of its own. That takes a millisecond a task, during which no worker has work.
    """
    if isinstance(value, Delayed):
        graph.update(value.dask)
        return TaskRef(value.key)
    return List([_linked(item, graph) for item in value]) if _holds_tasks(value) else value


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
