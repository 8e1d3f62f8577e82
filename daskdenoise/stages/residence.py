"""What a run keeps in the memory of its processes, and gives back at its end."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from daskdenoise.stages import memo
from daskdenoise.stages.allocator import reuse_memory
from daskdenoise.stages.workers import tell_workers


@contextmanager
def resident(client: Any) -> Iterator[None]:
    _everywhere(client, True)
    try:
        yield
    finally:
        _everywhere(client, False)


def _everywhere(client: Any, running: bool) -> None:
    _here(running)
    if client is not None:
        tell_workers(client, _here, running)


def _here(running: bool) -> None:
    if not running:
        memo.forget()
    reuse_memory(running)
