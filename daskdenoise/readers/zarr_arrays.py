"""A user's Zarr array, version 2 or 3, alone or in a group. It is read in place if it can be."""

from base64 import b64decode
from math import prod
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore

from daskdenoise.model.budget import TILE_EDGE
from daskdenoise.readers.dense import check_square, finish_dense, read_array, read_blocks
from daskdenoise.readers.files import blaming, filesystem_of
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import as_names, match_columns
from daskdenoise.readers.values import check_dtype
from daskdenoise.store.arrays import locate, open_store
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.graph import as_slice

# Tiny chunks are read several at a time, so that an axis has about this many runs at most.
MOST_RUNS = 16


def location_of(node: Any) -> str | None:
    """Return where a worker can open this array or group with no more than its address."""
    store = node.store
    if isinstance(store, LocalStore):
        return locate(store.root / node.path)
    if isinstance(store, FsspecStore) and set(store.fs.storage_options) <= {"asynchronous"}:
        url = store.fs.unstrip_protocol(f"{store.path}/{node.path}")
        return None if url.startswith("memory://") else locate(url)
    return None


def read_zarr_folder(location: str, intake: Intake) -> Reading:
    with blaming("the Zarr store"):
        node = zarr.open(store=open_store(location), mode="r")
    return read_zarr(node, intake, location)


def read_zarr(node: Any, intake: Intake, location: str | None) -> Reading:
    names, order = None, None
    if isinstance(node, zarr.Group):
        with blaming("the Zarr group"):
            arrays = dict(node.arrays())
            square = [key for key, a in arrays.items() if a.ndim == 2 and len(set(a.shape)) == 1]
            key = intake.choose_member("square array", square, sorted(arrays))
            node, location = arrays[key], location and f"{location}/{key}"
            rows, columns = _coordinates(node, arrays)
        names, order = match_columns(rows, columns, intake)
    intake.summary["format"] = f"Zarr {node.metadata.zarr_format}"
    check_dtype(node.dtype)
    if node.ndim == 1:
        return read_array(node, intake)
    n = check_square(node.shape)
    check_vertices(n, dense=True)
    _report_absent_chunks(node, location, intake)
    if location is None or order is not None or _encoding(node):
        return read_blocks(lambda r, c: _decoded(node, r, c, order), n, intake, names)
    intake.summary["in_place"] = True
    chunks = _run_length(node.chunks[0], n), _run_length(node.chunks[1], n)
    return finish_dense(DenseGraph(location, n, chunks, ours=False), intake, names)


def _run_length(chunk: int, n: int) -> int:
    wanted = min(TILE_EDGE // 2, -(-n // MOST_RUNS))
    return min(n, 2 * TILE_EDGE, chunk * -(-wanted // chunk))


def _coordinates(array: Any, arrays: dict[str, Any]) -> list[list[str] | None]:
    """Return the labels of the rows and of the columns, as xarray stores them."""
    axes = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    if array.ndim != 2 or not axes:
        return [None, None]
    return [
        as_names(arrays[axis][...]) if axis in arrays and arrays[axis].shape == (size,) else None
        for axis, size in zip(axes, array.shape, strict=True)
    ]


def _encoding(array: Any) -> dict[str, float]:
    """Return the CF attributes by which xarray packs values and marks the missing ones."""
    found = {key: array.attrs.get(key) for key in ("scale_factor", "add_offset", "missing_value")}
    fill = array.attrs.get("_FillValue")
    if isinstance(fill, str):  # xarray writes a float as its eight bytes, in base 64.
        with blaming("the _FillValue attribute"):
            fill = np.frombuffer(b64decode(fill), "<f8")[0]
    elif array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs:
        fill = array.metadata.fill_value
    found["_FillValue"] = fill
    numbers = {key: float(v) for key, v in found.items() if isinstance(v, int | float | np.number)}
    return {key: value for key, value in numbers.items() if not np.isnan(value)}


def _decoded(array: Any, rows: range, cols: range, order: np.ndarray | None) -> np.ndarray:
    with blaming("a chunk of the Zarr array"):
        columns = as_slice(cols) if order is None else order[as_slice(cols)]
        values = array.oindex[as_slice(rows), columns]
    if not (encoding := _encoding(array)):
        return values
    gaps = [encoding[key] for key in ("_FillValue", "missing_value") if key in encoding]
    values = np.where(np.isin(values, np.array(gaps).astype(values.dtype)), np.nan, values)
    return values * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)


def _count_chunks(array: Any, location: str | None) -> tuple[int, int]:
    """Return how many chunks, or shards of them, the array has, and how many are not stored."""
    if location is None:
        return array.nchunks, array.nchunks - array.nchunks_initialized
    # Zarr's own count takes time that grows with the square of the number.
    filesystem, path = filesystem_of(location)
    stored = sum(name[-1].isdigit() for name in filesystem.find(path))
    edges = array.shards or array.chunks
    total = prod(-(-size // edge) for size, edge in zip(array.shape, edges, strict=True))
    return total, total - stored


def _report_absent_chunks(array: Any, location: str | None, intake: Intake) -> None:
    """Zarr leaves out a chunk that holds only the fill value, so a lost one looks the same."""
    with blaming("the Zarr array"):
        total, absent = _count_chunks(array, location)
    if absent <= 0:
        return
    fill = array.fill_value or 0
    text = f"{absent:,} of the array's {total:,} chunks are not stored, and read as {fill}."
    if (
        np.isnan(fill)
        or (fill == 0 and intake.absent == "zero")
        or "_FillValue" in _encoding(array)
    ):
        intake.note(text)
    else:
        intake.warn(f"{text} If those pairs were not measured, the fill value should be NaN.")
