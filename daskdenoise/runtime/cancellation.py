"""Stopping a run's tasks. Dask lets the siblings of a failed task run on, and they write files."""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

Admit = Callable[[], None]

# These describe the process they live in: a worker, or the caller when tasks run on threads.
_changed = threading.Condition()
_running: Counter[str] = Counter()
_stopped: set[str] = set()
_current = threading.local()


class Guarded:
    """A task's function, which does not start once its run is stopped, or if `admit` raises."""

    def __init__(self, run: str, function: Callable[..., Any], admit: Admit | None) -> None:
        self.run, self.function, self.admit = run, function, admit

    def __call__(self, *args: Any) -> Any:
        with _changed:
            _current.run = self.run
            raise_if_stopped()
            _running[self.run] += 1
        try:
            if self.admit is not None:
                self.admit()
            return self.function(*args)
        finally:
            with _changed:
                _running[self.run] -= 1
                if not _running[self.run]:
                    del _running[self.run]
                    _changed.notify_all()


def raise_if_stopped() -> None:
    """A task that may take long calls this between its parts."""
    if _current.run in _stopped:
        raise CancelledError("the run was stopped")


def drain(run: str) -> None:
    """Let no further task of `run` start in this process, and wait for those that have."""
    with _changed:
        _stopped.add(run)
        _changed.wait_for(lambda: run not in _running)
