"""A graph as a square Zarr array: our own, or a user's, which is read in place."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from daskdenoise.config.budget import TILE_EDGE
from daskdenoise.config.records import record
from daskdenoise.graph.protocol import as_array, as_slice, spans
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.store.arrays import create_array, open_array, open_store, reading
from daskdenoise.store.mapped import is_direct, is_mappable, read_mapped

# A tile of a user's array with long, thin chunks holds about this many values.
LONG_TILE = 2**24
# Smaller compressed chunks are left to Zarr, which decodes many at once.
LARGE_CHUNK = 2**18
# From this many vertices on, tiles are cut into a few stripes, to make about this many in all.
NARROWED_FROM = 30_000
STRIPES = 100
MOST_PER_TILE = 4
# In an array of bytes, this value means not measured. The attribute marks such an array.
MISSING_BYTE = 255
MISSING_ATTRIBUTE = "daskdenoise_missing"


def tile_edge(n: int) -> int:
    """Return the chunk edge that splits `n` vertices into equal runs of at most `TILE_EDGE`."""
    return -(-n // -(-n // TILE_EDGE))


def fits_bytes(values: np.ndarray) -> bool:
    """Whether every measured value is a whole number that a byte array can hold."""
    return not (((values < 0) | (values >= MISSING_BYTE)) | (np.floor(values) < values)).any()


def stripes_per_tile(n: int) -> int:
    """A stripe is one task. A large graph has narrow ones, so that many workers each get some."""
    return 1 if n < NARROWED_FROM else round(np.clip(STRIPES * TILE_EDGE / n, 1, MOST_PER_TILE))


def create_dense(
    url: str, n: int, as_bytes: bool = False, edge: int | None = None, narrow: bool = False
) -> "DenseGraph":
    """Create an empty graph. Every square tile of `chunks[0]` rows must then be written.

    If `narrow`, each tile has `stripes_per_tile` chunks. That suits a symmetric graph only.
    """
    parts = stripes_per_tile(n) if narrow else 1
    width = -(-min(n, edge or tile_edge(n)) // parts)
    chunks = width * parts, width
    create_array(
        url,
        (n, n),
        chunks,
        np.uint8 if as_bytes else np.float32,
        compress=as_bytes,
        fill_value=MISSING_BYTE if as_bytes else np.nan,
        attributes={MISSING_ATTRIBUTE: MISSING_BYTE if as_bytes else "nan"},
        dimension_names=("row", "column"),
    )
    return DenseGraph(url, n, chunks)


@record
class DenseGraph:
    """A square array. Tiles are as stored: the survey finds out whether they are symmetric."""

    url: str
    n: int
    chunks: tuple[int, int]
    ours: bool = True  # In a user's array, an absent chunk is legal and holds the fill value.
    turned: bool = False  # Read the transpose, whose columns are the array's long chunks.
    sides: tuple[str, ...] = ()  # Which of `tiles.SIDES` are stored beside the values.

    def side(self, name: str) -> "DenseGraph":
        return DenseGraph(f"{self.url}_{name}", self.n, self.chunks)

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

    def aligned(self) -> "DenseGraph":
        """Return the graph with tiles that suit a user's chunks: none is decoded twice."""
        array = self.open()
        short, long = sorted(min(edge, self.n) for edge in array.chunks)
        if not self.ours and is_mappable(array):  # Any part of a chunk is read alone.
            return replace(
                self, chunks=(self.chunks[0], -(-self.chunks[1] // stripes_per_tile(self.n)))
            )
        if self.ours or long <= 2 * TILE_EDGE:
            return self
        width = short * max(1, min(TILE_EDGE, LONG_TILE // long) // short)
        return replace(self, chunks=(long, width), turned=array.chunks[1] > array.chunks[0])

    def read(self, rows: range, cols: range, array: Any = None) -> np.ndarray:
        """Return a block as float32, with NaN for not measured. It may be read-only."""
        array = self.open() if array is None else array
        rows, cols = (cols, rows) if self.turned else (rows, cols)
        with reading(self.url):
            if is_mappable(array) or (is_direct(array) and np.prod(array.chunks) >= LARGE_CHUNK):
                stored = read_mapped(array, rows, cols)
            else:
                stored = np.asarray(array[as_slice(rows), as_slice(cols)])
        stored = stored.T if self.turned else stored
        with np.errstate(over="ignore"):  # The survey reports the infinities.
            values = np.ascontiguousarray(stored, np.float32)
        if array.attrs.get(MISSING_ATTRIBUTE) == MISSING_BYTE and stored.dtype == np.uint8:
            np.copyto(values, np.nan, where=stored == MISSING_BYTE)
        return values

    def stripes(self) -> list[range]:
        return spans(self.n, self.chunks[1])

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        array = self.open()
        for rows in spans(self.n, self.chunks[0]):
            yield self.tile(rows, stripe, array).take(sources)

    def tile(self, rows: range, cols: range, array: Any = None) -> DenseTile:
        sides: dict[str, Any] = {name: self.side(name).read(rows, cols) for name in self.sides}
        if "bounds" in sides:
            sides["bounds"] = np.nan_to_num(sides["bounds"]).astype(np.int8)
        return DenseTile(as_array(rows), as_array(cols), self.read(rows, cols, array), **sides)
