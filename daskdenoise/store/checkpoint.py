"""The saved output of one step: any nest of records, arrays and plain values."""

from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
import zarr

from daskdenoise.model.records import flatten, rebuild
from daskdenoise.store.arrays import open_array, open_store, reading, save_array

_ALIGNMENT = 64


@dataclass(frozen=True)
class Checkpoint:
    """A Zarr group with one array of bytes. The group's metadata, written last, marks it done."""

    url: str

    def exists(self) -> bool:
        filesystem, path = fsspec.url_to_fs(self.url, use_listings_cache=False)
        return bool(filesystem.exists(f"{path}/zarr.json"))

    def save(self, value: Any) -> None:
        arrays: list[np.ndarray] = []
        tree = flatten(value, arrays)
        starts = np.cumsum([0, *(-(-a.nbytes // _ALIGNMENT) * _ALIGNMENT for a in arrays)]).tolist()
        packed = np.zeros(starts[-1], np.uint8)
        layout = [(at, a.dtype.str, a.shape) for at, a in zip(starts, arrays, strict=False)]
        for array, place in zip(arrays, layout, strict=True):
            _view(packed, *place)[...] = array
        save_array(f"{self.url}/bytes", packed, attributes={"tree": tree, "layout": layout})
        zarr.open_group(open_store(self.url, writable=True), mode="a", zarr_format=3)

    def load(self) -> Any:
        with reading(self.url):
            array = open_array(f"{self.url}/bytes")
            packed, notes = np.asarray(array[...]), dict[str, Any](array.attrs)
            return rebuild(notes["tree"], [_view(packed, *place) for place in notes["layout"]])


def _view(packed: np.ndarray, start: int, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(packed.data, dtype, int(np.prod(shape)), start).reshape(shape)
