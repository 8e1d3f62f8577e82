"""One run at a time on an output. A hold ends with the process that took it."""

import errno
import hashlib
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Protocol

import locket
import psutil

from daskdenoise.config.errors import StoreError
from daskdenoise.store import files
from daskdenoise.store.locations import is_remote

LOCK_NAME = "daskdenoise.lock"
LEASE_NAME = "daskdenoise.lease"
# Ten missed renewals, so that a slow request or a busy interpreter does not lose a lease.
LEASE_SECONDS = 30.0
RENEW_SECONDS = 3.0
# How cluster file systems that are mounted without locks say so. Cray's DVS lets the kernel's
# own ENOTSUPP through, for which `errno` has no name.
_ENOTSUPP = 524
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, _ENOTSUPP)


class Hold(Protocol):
    def confirm(self) -> None:
        """Raise `StoreError` if another run has taken the output over."""

    def release(self) -> None: ...


def hold(url: str) -> Hold:
    """Take the folder at `url`, or raise `StoreError` if a live run has it."""
    if not is_remote(url):
        try:
            return FileLock(url)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            files.remove(f"{url}/{LOCK_NAME}")
    return Lease(url)


def _in_use(url: str, holder: str = "another run") -> StoreError:
    return StoreError(
        f"{url} is in use by {holder}. Wait for that run, stop it, or choose another output."
    )


class FileLock:
    """A lock that the operating system drops when its process ends."""

    def __init__(self, url: str) -> None:
        self._url, self._path = url, f"{url}/{LOCK_NAME}"
        self._lock = locket.lock_file(self._path, timeout=0)
        try:
            self._lock.acquire()
        except locket.LockError:
            raise _in_use(url) from None
        self._file = self._identify()

    def _identify(self) -> int | None:
        try:
            return os.stat(self._path).st_ino
        except FileNotFoundError:
            return None

    def confirm(self) -> None:
        if self._file is None or self._identify() != self._file:
            raise StoreError(f"{self._url} was deleted or taken over during the run. Run again.")

    def release(self) -> None:
        with suppress(OSError, StoreError):
            self.confirm()
            os.unlink(self._path)
        self._lock.release()


class Lease:
    """A file that its holder keeps rewriting. One that stops changing is free to take.

    No two clocks are compared, so machines need not agree on the time.
    """

    def __init__(self, url: str) -> None:
        self._url, self._path = url, f"{url}/{LEASE_NAME}"
        self._holder = {
            "token": uuid.uuid4().hex,
            "host": socket.gethostname(),
            "pid": os.getpid(),
        }
        self._released = threading.Event()
        self._writing = threading.Lock()  # On a disk, a file that is being rewritten reads empty.
        self._take()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def _take(self) -> None:
        """Create the lease, or replace a dead one.

        Replacing is not atomic, so a run first creates a claim, named after the dead file. Only
        one can. A claim whose maker died is outlasted and claimed in its turn.
        """
        path, dead = self._path, dict[str, bytes]()
        while (seen := files.read_bytes(path)) is not None:
            if self._outlast(path, seen):
                dead[path] = seen
                path = f"{self._path}-{hashlib.sha256(seen + bytes(len(dead))).hexdigest()[:16]}"
        try:
            self._write(path, "create")
        except FileExistsError:
            raise _in_use(self._url) from None
        if not dead:
            return
        try:
            if files.read_bytes(self._path) != dead[self._path]:
                raise _in_use(self._url)
            self._write(self._path)
        finally:
            for claim in {path, *dead} - {self._path}:
                files.remove(claim)

    def _outlast(self, path: str, seen: bytes) -> bool:
        """Return True if the file's holder is dead, and False if it gave the file up."""
        holder = _parse(seen)
        host, pid = holder.get("host"), holder.get("pid")
        if host == self._holder["host"] and isinstance(pid, int) and not psutil.pid_exists(pid):
            return True
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 3)
            now = files.read_bytes(path)
            if now is None:
                return False
            if now != seen:
                raise _in_use(self._url, f"process {pid} on {host}")
        return True

    def _write(self, path: str, mode: str = "overwrite") -> None:
        content = json.dumps(self._holder | {"renewal": uuid.uuid4().hex})
        files.write_bytes(path, content.encode(), mode)

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            # A failed renewal is tried again; a lost lease is reported before anything is replaced.
            with suppress(Exception):
                self.confirm()
                with self._writing:
                    self._write(self._path)

    def confirm(self) -> None:
        with self._writing:
            holder = _parse(files.read_bytes(self._path) or b"")
        if holder.get("token") != self._holder["token"]:
            raise StoreError(
                f"another run took {self._url} over while this one was stalled. "
                "Wait for that run, or choose another output."
            )

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # A lease that cannot be removed runs out by itself.
            self.confirm()
            files.remove(self._path)


def _parse(content: bytes) -> dict[str, object]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}
