"""The saved output of one step: any nest of records, arrays and plain values."""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from daskdenoise.store import files
from daskdenoise.store import memory_checkpoints as shelf
from daskdenoise.store.arrays import create_group, load_with_attributes, reading, save_array
from daskdenoise.store.flattening import flatten, rebuild

_ALIGNMENT = 64


@dataclass(frozen=True)
class Checkpoint:
    """A Zarr group with one array of bytes, unless it is on a shelf.

    The group's metadata, written last, marks it done.
    """

    url: str

    def exists(self) -> bool:
        return shelf.get(self.url) is not None or files.exists(f"{self.url}/zarr.json")

    def save(self, value: Any) -> None:
        arrays: list[np.ndarray] = []
        tree = flatten(value, arrays)
        starts = [0, *accumulate(-(-a.nbytes // _ALIGNMENT) * _ALIGNMENT for a in arrays)]
        packed = np.zeros(starts[-1], np.uint8)
        layout = [(at, a.dtype.str, a.shape) for at, a in zip(starts, arrays, strict=False)]
        for array, place in zip(arrays, layout, strict=True):
            _view(packed, *place)[...] = array
        notes = {"tree": tree, "layout": layout}
        if not shelf.put(self.url, packed, notes):
            save_array(f"{self.url}/bytes", packed, attributes=notes)
            create_group(self.url)

    def load(self) -> Any:
        with reading(self.url):
            if held := shelf.get(self.url):
                packed, notes = held[0].copy(), held[1]
            else:
                packed, notes = load_with_attributes(f"{self.url}/bytes")
            return rebuild(notes["tree"], [_view(packed, *place) for place in notes["layout"]])


def _view(packed: np.ndarray, start: int, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    # Through a buffer, or SciPy would copy what it takes for a small part of a large array.
    return np.frombuffer(packed.data, dtype, math.prod(shape), start).reshape(shape)
