"""What a costly function has returned, stored so that nothing is paid for twice.

While a round is open, each task appends every call's values to a log of its own. Closing the round
turns the logs into Zarr arrays.
"""

import os
import re
import struct
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.graph.pairs import pair_keys
from daskdenoise.store import files
from daskdenoise.store.arrays import load_array, reading, save_array
from daskdenoise.store.locations import is_remote
from daskdenoise.store.notes import read_notes, write_notes

# An object store cannot append, so there a task writes a new object this often.
REMOTE_SECONDS = 1.0
_FOLDER = re.compile(r"paid-[0-9a-f]{8}")
_ROUND = re.compile(r"(round|log)-(\d{4,})-([a-z]+)-(\d+)")
# Before each call's columns and values: its row, its width, and their CRC-32, begun at the row.
_HEADER = struct.Struct("<iII")


class Paid(NamedTuple):
    """Pairs, as `pair_keys`, and their values. NaN is a pair that could not be measured."""

    keys: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Return each pair once, in rising order, with its first value."""
        keys = np.concatenate([np.zeros(0, np.int64), *(part.keys for part in parts)])
        values = np.concatenate([np.zeros(0, np.float32), *(part.values for part in parts)])
        keys, first = np.unique(keys, return_index=True)
        return cls(keys, values[first])

    def holds(self, keys: np.ndarray) -> np.ndarray:
        """Mark which of some pairs are among these, which are `joined`."""
        return np.append(self.keys, -1)[np.searchsorted(self.keys, keys)] == keys

    def at(self, keys: np.ndarray) -> Self:
        """Return those of some pairs that are among these, which are `joined`."""
        keys = keys[self.holds(keys)]
        return type(self)(keys, self.values[np.searchsorted(self.keys, keys)])

    def matrix(self, n: int) -> csr_array:
        """Return the values as a symmetric matrix, with NaN stored like any other."""
        u, v = (ends.astype(np.int32) for ends in np.divmod(self.keys, n))
        return csr_array((np.tile(self.values, 2), (np.append(v, u), np.append(u, v))), (n, n))


class Round(NamedTuple):
    """Its place among the rounds, what it was for, and the budget of the run that began it."""

    number: int
    purpose: str
    budget: int

    def name(self, prefix: str) -> str:
        return f"{prefix}-{self.number:04}-{self.purpose}-{self.budget}"


class Account(NamedTuple):
    """Whose answers a store holds, and whether the run with this `budget` came to its end."""

    n: int
    function: str
    budget: int
    finished: bool
    folder: str

    @classmethod
    def read(cls, url: str) -> Self | None:
        notes = read_notes(url) or {}
        whole = all(isinstance(notes.get(name), kind) for name, kind in cls.__annotations__.items())
        if not (whole and _FOLDER.fullmatch(notes["folder"])):
            return None
        return cls(*(notes[name] for name in cls._fields))

    def write(self, url: str) -> None:
        write_notes(url, self._asdict())


def new_folder() -> str:
    """A new name, because workers may still be writing the logs of a run that was killed."""
    return f"paid-{uuid.uuid4().hex[:8]}"


def holds_answers(url: str) -> bool:
    account = Account.read(url)
    return account is not None and not Answers(f"{url}/{account.folder}", account.n).is_empty()


@dataclass(frozen=True)
class Answers:
    """A handle on the rounds in one folder, for `n` vertices."""

    url: str
    n: int

    def closed(self) -> list[Round]:
        return [one for one in self._listed("round") if self.is_closed(one)]

    def unclosed(self) -> list[Round]:
        return [one for one in self._listed("log") if not self.is_closed(one)]

    def is_closed(self, which: Round) -> bool:
        return files.exists(f"{self._url(which, 'round')}/zarr.json")

    def is_empty(self) -> bool:
        return not (self.closed() or any(len(self.logged(one).keys) for one in self.unclosed()))

    def spent(self) -> int:
        """Return the number of values that the closed rounds have paid for."""
        return sum(map(self._paid, self.closed()))

    def of(self, *purposes: str) -> Paid:
        """Return the answers of the closed rounds with any of these purposes; by default, all."""
        wanted = [one for one in self.closed() if not purposes or one.purpose in purposes]
        return Paid.joined([self._load(one) for one in wanted])

    def logged(self, which: Round, task: str = "") -> Paid:
        """Return what an open round has been told so far, or only one of its tasks."""
        folder, parts = self._url(which, "log"), list[Paid]()
        for own in [task] if task else files.names_in(folder):
            for name in files.names_in(f"{folder}/{own}"):
                parts.append(_parse(files.read_bytes(f"{folder}/{own}/{name}") or b"", self.n))
        return Paid.joined(parts)

    @contextmanager
    def logging(self, which: Round, task: str) -> Iterator[Callable[..., None]]:
        """Yield ``log(row, columns, values)``, which outlives the process once it has returned."""
        folder = f"{self._url(which, 'log')}/{task}"
        with (_objects if is_remote(folder) else _appending)(folder) as write:
            yield lambda row, columns, values: write(_frame(row, columns, values))

    def close(self, which: Round, known: Paid | None = None) -> None:
        """Store a round's logged answers, and any that it takes over from earlier rounds."""
        if not self.is_closed(which):
            new = self.logged(which)
            self.store(which, Paid.joined([new, known]) if known else new, len(new.keys))
        files.remove(self._url(which, "log"))

    def store(self, which: Round, answers: Paid, paid: int) -> None:
        """Write a closed round, which has `paid` for this many of its answers."""
        url = self._url(which, "round")
        save_array(f"{url}/pairs", np.stack(np.divmod(answers.keys, self.n), 1).astype(np.int32))
        save_array(f"{url}/values", answers.values)
        write_notes(url, {"paid": paid})

    def _listed(self, prefix: str) -> list[Round]:
        found = filter(None, map(_ROUND.fullmatch, files.names_in(self.url)))
        return sorted(Round(int(x[2]), x[3], int(x[4])) for x in found if x[1] == prefix)

    def _url(self, which: Round, prefix: str) -> str:
        return f"{self.url}/{which.name(prefix)}"

    def _paid(self, which: Round) -> int:
        with reading(url := self._url(which, "round")):
            return int((read_notes(url) or {})["paid"])

    def _load(self, which: Round) -> Paid:
        url = self._url(which, "round")
        u, v = load_array(f"{url}/pairs").T
        return Paid(pair_keys(u, v, self.n), load_array(f"{url}/values"))


def _frame(row: int, columns: np.ndarray, values: np.ndarray) -> bytes:
    body = columns.astype("<i4").tobytes() + values.astype("<f4", copy=False).tobytes()
    return _HEADER.pack(row, len(columns), zlib.crc32(body, row)) + body


def _parse(log: bytes, n: int) -> Paid:
    """A log ends at its first frame that is cut short or damaged. The rest is asked for again."""
    at, rows, widths, columns, values = 0, [], [], [], []
    while at + _HEADER.size <= len(log):
        row, width, check = _HEADER.unpack_from(log, at)
        start, at = at + _HEADER.size, at + _HEADER.size + 8 * width
        if at > len(log) or zlib.crc32(log[start:at], row) != check:
            break
        rows.append(row)
        widths.append(width)
        columns.append(log[start : start + 4 * width])
        values.append(log[start + 4 * width : at])
    ends = np.repeat(np.array(rows, np.int64), widths), np.frombuffer(b"".join(columns), "<i4")
    return Paid(pair_keys(*ends, n), np.frombuffer(b"".join(values), "<f4"))


@contextmanager
def _appending(folder: str) -> Iterator[Callable[[bytes], Any]]:
    os.makedirs(folder, exist_ok=True)
    with open(f"{folder}/{uuid.uuid4().hex}", "xb") as file:

        def write(frame: bytes) -> None:
            file.write(frame)
            file.flush()

        yield write


@contextmanager
def _objects(folder: str) -> Iterator[Callable[[bytes], Any]]:
    frames, written = list[bytes](), time.monotonic()

    def flush() -> None:
        nonlocal written
        if frames:
            files.write_bytes(f"{folder}/{uuid.uuid4().hex}", b"".join(frames))
        frames.clear()
        written = time.monotonic()

    def write(frame: bytes) -> None:
        frames.append(frame)
        if time.monotonic() - written > REMOTE_SECONDS:
            flush()

    try:
        yield write
    finally:
        flush()
