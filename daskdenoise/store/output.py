"""The life of an output store: claimed by one run, worked in, then switched to its new result.

The root's attributes name the current result folder. They are one small file, rewritten last and
atomically, so a reader finds the old result or the new one and never a mixture.
"""

import json
import os
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from daskdenoise.config.errors import StoreError
from daskdenoise.store import files, locks
from daskdenoise.store.answers import holds_answers
from daskdenoise.store.locations import check_writable_name, contains, is_remote, locate
from daskdenoise.store.notes import read_notes, write_notes

FORMAT_VERSION = 3
ANSWERS = "answers"  # The folder of what a run with a budget has paid for.
_RESULT = re.compile(r"result-[0-9a-f]{8}")
_STEPS = re.compile(r"steps-[0-9a-f]{8}")
# What a run that was killed before it wrote the root may have left.
_DEBRIS = re.compile(rf"{locks.LOCK_NAME}|{locks.LEASE_NAME}(-[0-9a-f]+)?|zarr\.[0-9a-f]+\.partial")


def locate_output(out: Any) -> str:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise StoreError(f"the store is given as {out!r}. Give a path or a URL.")
    return locate(out)


def result_url(path: str | os.PathLike[str]) -> str:
    """Return the folder of the current result of the store at `path`."""
    url = locate_output(path)
    root = _read_root(url)
    if root is None:
        found = "is not a daskdenoise result, or its zarr.json is damaged"
        found = found if files.exists(url) else "does not exist"
        raise StoreError(f"{url} {found}. Give the output of a finished run.")
    if root["result"] is None:
        raise StoreError(
            f"{url} is unfinished. Wait for its run, or run the same command again to resume it."
        )
    return f"{url}/{root['result']}"


def is_output(url: str) -> bool:
    """Whether a run has made this store, finished or not."""
    with suppress(StoreError):
        return "format_version" in (read_notes(url) or ())
    return False


def _read_root(url: str) -> dict[str, Any] | None:
    root = read_notes(url)
    if root is None:
        return None
    version, result = root.get("format_version"), root.get("result", "")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StoreError(
            f"{url} has format version {version}, which is newer than this daskdenoise knows "
            f"({FORMAT_VERSION}). Upgrade daskdenoise."
        )
    if version not in range(1, FORMAT_VERSION + 1) or not (
        result is None or _RESULT.fullmatch(str(result))
    ):
        raise StoreError(
            f"{url}/zarr.json is damaged. Restore it from a copy, or choose another output."
        )
    return root


def check_output(url: str, input_url: str | None, overwrite: bool) -> None:
    """Refuse an output that a run must not touch. Changes nothing."""
    check_writable_name(url)
    if input_url is not None and (contains(url, input_url) or contains(input_url, url)):
        raise StoreError(
            f"the output {url} and the input {input_url} overlap, and the input is never changed. "
            "Choose an output elsewhere."
        )
    root = _read_root(url)
    if root is None:
        with files.writing(url):
            foreign = files.is_file(url) or not all(map(_DEBRIS.fullmatch, files.names_in(url)))
        if foreign:
            raise StoreError(
                f"{url} exists and is not a daskdenoise store, so not even --overwrite touches it. "
                "Choose another output, or remove it yourself."
            )
    elif root["result"] is not None and not overwrite:
        raise StoreError(
            f"{url} already holds a finished result. Choose another output, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )
    elif not overwrite and holds_answers(f"{url}/{ANSWERS}"):
        raise StoreError(
            f"{url} holds the answers that an unfinished run with a budget has paid for. Repeat "
            "that run to resume it, or discard them with --overwrite (in Python, overwrite=True)."
        )


class Output:
    """An output store that this run holds, from construction until `close`."""

    def __init__(self, url: str, input_url: str | None, overwrite: bool) -> None:
        check_output(url, input_url, overwrite)
        self.url, self.work, self.answers = url, f"{url}/work", f"{url}/{ANSWERS}"
        self.resumed = False
        self._overwrite = overwrite
        self._made_folder = not is_remote(url) and not os.path.exists(url)
        with files.writing(url):
            if self._made_folder:
                os.makedirs(url, exist_ok=True)
            self._hold = locks.hold(url)
        try:
            check_output(url, input_url, overwrite)  # Another run may have finished meanwhile.
        except BaseException:
            self.close()
            raise

    def begin(self, identity: dict[str, Any]) -> str:
        """Return the folder for this run's steps: that of an earlier run, if it is the same."""
        identity = json.loads(json.dumps(identity))
        earlier = read_notes(self.work) or {}
        if _STEPS.fullmatch(str(earlier.get("steps"))) and isinstance(earlier.get("run"), dict):
            changes = _differences(earlier["run"], identity)
            if not changes:
                self.resumed = True
                return f"{self.work}/{earlier['steps']}"
            if not self._overwrite:
                raise StoreError(
                    f"{self.url} holds an unfinished run that differs from this one: "
                    f"{'; '.join(changes)}. Repeat that run to resume it, or start afresh with "
                    "--overwrite (in Python, overwrite=True)."
                )
        # A new name, because workers may still be finishing the tasks of a run that was killed.
        steps = f"steps-{uuid.uuid4().hex[:8]}"
        with files.writing(self.url):
            if _read_root(self.url) is None:
                self._point_to(None)
            self._remove_work()
            write_notes(self.work, {"run": identity, "steps": steps})
        return f"{self.work}/{steps}"

    def publish(self, write: Callable[[str], None], keep_answers: bool = False) -> None:
        """Have `write` fill a fresh folder, then make that the current result."""
        name = f"result-{uuid.uuid4().hex[:8]}"
        try:
            with files.writing(self.url):
                write(f"{self.url}/{name}")
                self._hold.confirm()
                self._point_to(name)
                if not keep_answers:
                    self.discard_answers()
        finally:
            with suppress(StoreError), files.writing(self.url):  # The next run clears what is left.
                self._remove_other_results()

    def discard_work(self, begin: Callable[[], None] | None = None) -> None:
        """Delete the saved steps, and the store itself if it has no result and no answers.

        `begin` may delete any of the steps' files, if it has a quicker way.
        """
        with suppress(StoreError), files.writing(self.url):
            self._hold.confirm()
            self._remove_work(begin)
            root = _read_root(self.url)
            if root is not None and root["result"] is None and not holds_answers(self.answers):
                self._remove_other_results()
                self.discard_answers()
                files.remove(f"{self.url}/zarr.json")

    def discard_answers(self) -> None:
        files.remove(f"{self.answers}/zarr.json")  # As with the work, the mark goes first.
        files.remove(self.answers)

    def close(self) -> None:
        self._hold.release()
        if self._made_folder:
            with suppress(OSError):  # Only an empty folder goes.
                os.rmdir(self.url)

    def _point_to(self, result: str | None) -> None:
        write_notes(self.url, {"format_version": FORMAT_VERSION, "result": result})

    def _remove_work(self, begin: Callable[[], None] | None = None) -> None:
        # The mark goes first, so that half-deleted work is never resumed.
        files.remove(f"{self.work}/zarr.json")
        if begin is not None:
            begin()
        files.remove(self.work)

    def _remove_other_results(self) -> None:
        self._hold.confirm()
        root = _read_root(self.url)
        for name in files.names_in(self.url):
            if root is not None and _RESULT.fullmatch(name) and name != root["result"]:
                files.remove(f"{self.url}/{name}")


def _differences(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = []
    for name in sorted(earlier.keys() | now.keys()):
        before, after = (json.dumps(run.get(name), sort_keys=True) for run in (earlier, now))
        if before != after:
            # Fingerprints and tables say nothing to a reader.
            legible = max(len(before), len(after)) <= 30 and name != "input"
            changes.append(f"{name} was {before}, now {after}" if legible else f"{name} changed")
    return changes
