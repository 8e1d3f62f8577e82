"""A run in the background, which can be polled, awaited and cancelled."""

import asyncio
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future, wait
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass
class Control:
    """What a job and the runner inside it share."""

    cancelled: threading.Event = field(default_factory=threading.Event)
    step: str | None = None

    def raise_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError("the run was cancelled")


CONTROL: ContextVar[Control] = ContextVar("control")


class Job(Generic[T]):
    """A run that goes on while the caller does something else. `await job` gives its result."""

    def __init__(self, function: Callable[[], T]) -> None:
        self._control = Control()
        self._future: Future[T] = Future()
        self._future.set_running_or_notify_cancel()
        # The copied context carries the caller's current Dask client and notebook cell.
        run = copy_context().run
        threading.Thread(target=run, args=(self._run, function), daemon=True).start()

    def _run(self, function: Callable[[], T]) -> None:
        CONTROL.set(self._control)
        try:
            self._future.set_result(function())
        except BaseException as error:
            self._future.set_exception(error)

    @property
    def status(self) -> str:
        """One of 'running', 'finished', 'cancelled' and 'failed'."""
        if not self.done():
            return "running"
        error = self._future.exception()
        if error is None:
            return "finished"
        return "cancelled" if isinstance(error, CancelledError) else "failed"

    @property
    def step(self) -> str | None:
        """The name of the step that began last."""
        return self._control.step

    def done(self) -> bool:
        return self._future.done()

    def result(self, timeout: float | None = None) -> T:
        """Wait for the result. Raises the run's own error, `CancelledError` or `TimeoutError`."""
        return self._future.result(timeout)

    def cancel(self) -> bool:
        """Stop the run and wait for its running tasks. Returns False if it had already ended.

        Finished steps stay in the output, so the same call resumes from them.
        """
        self._control.cancelled.set()
        wait([self._future])
        return self.status == "cancelled"

    def __await__(self) -> Generator[Any, None, T]:
        return asyncio.wrap_future(self._future).__await__()

    def __repr__(self) -> str:
        place = f" at {self.step}" if self.step and self.status != "finished" else ""
        return f"<Job {self.status}{place}>"
