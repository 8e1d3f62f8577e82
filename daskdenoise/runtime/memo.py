"""What a process has already loaded during the current run, so that each task need not."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from daskdenoise.store.checkpoint import Checkpoint

T = TypeVar("T")
_LOCK = threading.RLock()
_HELD: dict[str, tuple[str, Any]] = {}


def remembered(slot: str, checkpoint: Checkpoint, load: Callable[[], T] | None = None) -> Any:
    """Return the checkpoint's value, or `load()`. A slot holds only what was last asked of it.

    A checkpoint is written once, in a folder with a fresh name, so its address identifies it.
    """
    with _LOCK:
        if slot not in _HELD or _HELD[slot][0] != checkpoint.url:
            _HELD.pop(slot, None)
            _HELD[slot] = checkpoint.url, (load or checkpoint.load)()
        return _HELD[slot][1]


def forget() -> None:
    with _LOCK:
        _HELD.clear()
