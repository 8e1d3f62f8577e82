"""Saved steps that stay in memory, for a run that no other process takes part in.

Writing each small step to Zarr, and reading it back, takes a quarter of a small run's time. A run
that may be resumed still writes them.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# Per run. What does not fit goes to the disk as usual.
ROOM = 64 * 2**20

_LOCK = threading.Lock()
_SHELVES: dict[str, dict[str, tuple[np.ndarray, dict[str, Any]]]] = {}
_RESUMABLE: set[str] = set()


@contextmanager
def shelved(folder: str, resumable: bool = False) -> Iterator[None]:
    """Keep what is saved below `folder` in memory, until the block ends."""
    with _LOCK:
        _SHELVES[folder] = {}
        if resumable:
            _RESUMABLE.add(folder)
    try:
        yield
    finally:
        with _LOCK:
            del _SHELVES[folder]
            _RESUMABLE.discard(folder)


def put(url: str, packed: np.ndarray, notes: dict[str, Any]) -> bool:
    """Keep an item if `url` is on a shelf that has room. Return True if it need not be written."""
    with _LOCK:
        if (shelf := _shelf_of(url)) is None:
            return False
        shelf.pop(url, None)
        if packed.nbytes + sum(held.nbytes for held, _ in shelf.values()) <= ROOM:
            shelf[url] = packed, notes
        return url in shelf and not any(url.startswith(f"{folder}/") for folder in _RESUMABLE)


def get(url: str) -> tuple[np.ndarray, dict[str, Any]] | None:
    with _LOCK:
        return (_shelf_of(url) or {}).get(url)


def _shelf_of(url: str) -> dict[str, tuple[np.ndarray, dict[str, Any]]] | None:
    return next((s for folder, s in _SHELVES.items() if url.startswith(f"{folder}/")), None)
