"""A graph as a square Zarr array: our own, or a user's, which is read in place."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr

from daskdenoise.kernels.tiles import DenseTile
from daskdenoise.model.records import record
from daskdenoise.store.arrays import create_array, open_array, open_store, reading
from daskdenoise.store.graph import as_array, as_slice, spans

# Smaller chunks read up to three times slower; larger ones leave too few tasks.
TILE_EDGE = 2048
# In an array of bytes, this value means not measured. The attribute marks such an array.
MISSING_BYTE = 255
MISSING_ATTRIBUTE = "daskdenoise_missing"


def tile_edge(n: int) -> int:
    """Return the chunk edge that splits `n` vertices into equal runs of at most `TILE_EDGE`."""
    return -(-n // -(-n // TILE_EDGE))


def fits_bytes(values: np.ndarray) -> bool:
    """Whether every measured value is a whole number that a byte array can hold."""
    return not (((values < 0) | (values >= MISSING_BYTE)) | (np.floor(values) < values)).any()


def create_dense(url: str, n: int, as_bytes: bool = False, edge: int | None = None) -> "DenseGraph":
    """Create an empty graph. Every tile of `DenseGraph.stripes` squared must then be written."""
    edge = min(n, edge or tile_edge(n))
    create_array(
        url,
        (n, n),
        (edge, edge),
        np.uint8 if as_bytes else np.float32,
        compress=as_bytes,
        fill_value=MISSING_BYTE if as_bytes else np.nan,
        attributes={MISSING_ATTRIBUTE: MISSING_BYTE if as_bytes else "nan"},
        dimension_names=("row", "column"),
    )
    return DenseGraph(url, n, (edge, edge))


@record
class DenseGraph:
    """A square array. Tiles are as stored: the survey finds out whether they are symmetric."""

    url: str
    n: int
    chunks: tuple[int, int]
    ours: bool = True  # In a user's array, an absent chunk is legal and holds the fill value.

    def open(self) -> zarr.Array:
        if self.ours:
            return open_array(self.url)
        with reading(self.url):
            return zarr.open_array(open_store(self.url), mode="r")

    def write(self, rows: range, cols: range, values: np.ndarray) -> None:
        """Write whole chunks from floats, with NaN for not measured."""
        array = open_array(self.url, writable=True)
        if array.dtype == np.uint8:
            values = np.where(np.isnan(values), MISSING_BYTE, values).astype(np.uint8)
        array[as_slice(rows), as_slice(cols)] = values

    def read(self, rows: range, cols: range, array: Any = None) -> np.ndarray:
        """Return a block as float32, with NaN for not measured."""
        array = self.open() if array is None else array
        with reading(self.url):
            stored = np.asarray(array[as_slice(rows), as_slice(cols)])
        values = np.ascontiguousarray(stored, np.float32)
        if array.attrs.get(MISSING_ATTRIBUTE) == MISSING_BYTE:
            values[stored == MISSING_BYTE] = np.nan
        return values

    def stripes(self) -> list[range]:
        return spans(self.n, self.chunks[1])

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        array = self.open()
        for rows in spans(self.n, self.chunks[0]):
            tile = DenseTile(as_array(rows), as_array(stripe), self.read(rows, stripe, array))
            yield tile.take(sources)
