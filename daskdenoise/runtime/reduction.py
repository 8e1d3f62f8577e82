"""Ways to bring many tasks together."""

from collections.abc import Callable
from typing import Any

from dask.delayed import Delayed

from daskdenoise.runtime.runner import Runner

FAN_IN = 8


def tree(
    runner: Runner, name: str, combine: Callable[..., Any], parts: list[Delayed], *args: Any
) -> Delayed:
    """Apply ``combine(neighbours, *args)`` level by level, so that no task holds all the parts."""
    while len(parts) > 1:
        groups = [parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN)]
        parts = [runner.task(name, combine, group, *args) for group in groups]
    return parts[0]


def after(runner: Runner, name: str, parts: list[Delayed], value: Any) -> Delayed:
    """Return a task that gives `value` once all the parts have run."""
    return runner.task(name, _second, parts, value)


def _second(_: Any, value: Any) -> Any:
    return value
