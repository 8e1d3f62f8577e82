"""Deleting the work of a large run by tasks, since freeing a gigabyte takes a quarter second."""

import os
from contextlib import suppress

from daskdenoise.graph.tiles import slices
from daskdenoise.runtime.reduction import after
from daskdenoise.runtime.runner import Runner
from daskdenoise.store import files
from daskdenoise.store.locations import is_remote

LARGE_BYTES = 2**21
FILES_PER_TASK = 32


def remove_large_files(runner: Runner) -> None:
    """Delete most of the workspace, if it is large. Any failure just leaves more to the caller."""
    with suppress(Exception):
        folders = () if is_remote(runner.workspace) else os.walk(runner.workspace)
        paths = [os.path.join(folder, name) for folder, _, names in folders for name in names]
        large = [path for path in paths if os.path.getsize(path) >= LARGE_BYTES]
        if len(large) > FILES_PER_TASK:
            parts = [
                runner.task("tidy", _remove, large[at]) for at in slices(len(large), FILES_PER_TASK)
            ]
            runner.step("tidy", lambda: after(runner, "tidy", parts, None))


def _remove(paths: list[str]) -> None:
    for path in paths:
        files.remove(path)
