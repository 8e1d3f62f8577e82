"""Numbering byte strings in order of first appearance.

A dictionary does the same, but each lookup waits for memory several times once its names outgrow
the processor's cache. This table is smaller, and its waits overlap.
"""

from itertools import pairwise

import numpy as np

from daskdenoise.kernels.jit import kernel

# Room is made for so many new names at a time, so that the table stays near the size it needs.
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
    homes, mask = np.empty(len(bounds) - 1, np.int64), len(slots) - 1
    for i in range(len(homes)):
        mixed = np.uint64(1)
        for at in range(bounds[i], bounds[i + 1]):
            mixed = (mixed ^ np.uint64(text[at])) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
        homes[i] = np.int64(mixed & np.uint64(mask))
    # Only to fetch what the search will read. Without branches, many fetches run at once.
    for i in range(len(homes)):
        numbers[i] = max(slots[homes[i]], 0)
    for i in range(len(homes)):
        numbers[i] = held[held_bounds[numbers[i]]]
    for i in range(len(homes)):
        slot, start, size = homes[i], bounds[i], bounds[i + 1] - bounds[i]
        while slots[slot] >= 0:
            other = held_bounds[slots[slot]]
            if held_bounds[slots[slot] + 1] - other == size:
                differences = 0
                for at in range(size):
                    differences |= text[start + at] ^ held[other + at]
                if not differences:
                    break
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            for at in range(size):
                held[held_bounds[count] + at] = text[start + at]
            held_bounds[count + 1] = held_bounds[count] + size
            slots[slot] = count
            count += 1
        numbers[i] = slots[slot]
    return count
