"""Numbering byte strings in order of first appearance.

A dictionary does the same, but each lookup waits for memory several times once its names outgrow
the processor's cache. This table is smaller, and its waits overlap.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from daskdenoise.config.jit import kernel

# Room is made for this many new names at a time, so that the table stays near the size it needs.
_PIECE = 4096
# Slots per name, at least, so that most names are in the first slot tried.
_SPARE = 4


class NameTable:
    def __init__(self) -> None:
        self.count = 0
        self._text, self._bounds = np.empty(0, np.uint8), np.zeros(1, np.int64)
        self._slots = np.full(1, -1, np.int32)

    def number(self, text: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Return the number of each name ``text[bounds[i]:bounds[i + 1]]``."""
        # Writable, so that the kernel is compiled for one signature.
        text, bounds = np.require(text, np.uint8, "W"), np.require(bounds, np.int64, "W")
        numbers = np.empty(len(bounds) - 1, np.int32)
        for start in range(0, len(numbers), _PIECE):
            piece = bounds[start : start + _PIECE + 1]
            self._make_room(len(piece), piece[-1] - piece[0])
            held = self._text, self._bounds, self._slots
            self.count = _number(text, piece, *held, self.count, numbers[start:])
        return numbers

    def names(self, first: int) -> list[bytes]:
        """Return the names from the number `first` on."""
        bounds = self._bounds[first : self.count + 1].tolist()
        return [self._text[a:b].tobytes() for a, b in pairwise(bounds)]

    def _make_room(self, names: int, size: int) -> None:
        if (needed := self._bounds[self.count] + size + 1) > len(self._text):
            self._text = np.pad(self._text, (0, needed))
        if (needed := self.count + names) > len(self._bounds):
            self._bounds = np.pad(self._bounds, (0, needed))
        if _SPARE * needed > len(self._slots):
            self._slots = np.full(1 << (_SPARE * needed).bit_length(), -1, np.int32)
            # Entering the names again writes each over itself.
            own, numbers = (self._text, self._bounds), np.empty(self.count, np.int32)
            _number(self._text, self._bounds[: self.count + 1], *own, self._slots, 0, numbers)


def interleaved(*columns: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the text and bounds of the names of several columns, taken row by row."""
    sizes = np.column_stack([np.diff(bounds) for _, bounds in columns])
    joined = np.zeros(sizes.size + 1, np.int64)
    np.cumsum(sizes, out=joined[1:])
    text = np.empty(joined[-1], np.uint8)
    for at, (own, bounds) in enumerate(columns):
        _spread(own, bounds, text, joined[at :: len(columns)])
    return text, joined


@kernel
def _spread(own: np.ndarray, bounds: np.ndarray, text: np.ndarray, starts: np.ndarray) -> None:
    for i in range(len(bounds) - 1):
        start, to = np.uint64(bounds[i]), np.uint64(starts[i])
        for at in range(np.uint64(bounds[i + 1] - bounds[i])):
            text[to + at] = own[start + at]


@kernel
def _number(
    text: np.ndarray,
    bounds: np.ndarray,
    held: np.ndarray,
    held_bounds: np.ndarray,
    slots: np.ndarray,
    count: int,
    numbers: np.ndarray,
) -> int:
    """Open addressing: a name is in the first slot from its hash on that holds it, or is empty."""
    # Unsigned positions spare each access a test for counting from the end.
    word: Any = np.uint64
    one = word(1)
    homes, mask = np.empty(len(bounds) - 1, np.uint64), word(len(slots) - 1)
    for i in range(len(homes)):
        mixed = one
        for at in range(word(bounds[i]), word(bounds[i + 1])):
            mixed = (mixed << word(7) | mixed >> word(57)) + word(text[at])
            if (at - word(bounds[i])) & word(7) == word(7):
                mixed *= word(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> word(32)) * word(0x9E3779B97F4A7C15)
        homes[i] = mixed >> word(32) & mask
    # Only to fetch what the search will read. Without branches, many fetches run at once.
    for i in range(len(homes)):
        numbers[i] = max(slots[homes[i]], 0)
    for i in range(len(homes)):
        numbers[i] = held[word(held_bounds[word(numbers[i])])]
    for i in range(len(homes)):
        slot, start, size = homes[i], word(bounds[i]), word(bounds[i + 1] - bounds[i])
        while slots[slot] >= 0:
            other = word(held_bounds[word(slots[slot])])
            if word(held_bounds[word(slots[slot]) + one]) - other == size:
                at = word(0)
                while at < size and text[start + at] == held[other + at]:
                    at += one
                if at == size:
                    break
            slot = (slot + one) & mask
        if slots[slot] < 0:
            for at in range(size):
                held[word(held_bounds[count]) + at] = text[start + at]
            held_bounds[count + 1] = held_bounds[count] + np.int64(size)
            slots[slot] = count
            count += 1
        numbers[i] = slots[slot]
    return count
