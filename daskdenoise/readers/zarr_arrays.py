"""A user's Zarr array, version 2 or 3, alone or in a group. It is read in place if it can be."""

from base64 import b64decode
from contextlib import suppress
from dataclasses import replace
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.zip import ZipFileSystem
from zarr.storage import FsspecStore, LocalStore

from daskdenoise.config.budget import TILE_EDGE
from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_slice
from daskdenoise.readers.arrays import is_stack_of_vectors, read_array
from daskdenoise.readers.dense import check_square, finish_dense, read_blocks
from daskdenoise.readers.files import ZARR_MARKS, Source, blaming, filesystem_of
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.names import as_names, match_columns
from daskdenoise.readers.values import check_dtype
from daskdenoise.store.arrays import locate, open_store
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.locations import is_chain

# Tiny chunks are read several at a time, so that an axis has about this many runs at most.
MOST_RUNS = 16


def location_of(node: Any) -> str | None:
    """Return where a worker can open this array or group with no more than its address."""
    store = node.store
    if isinstance(store, LocalStore):
        return locate(store.root / node.path)
    if not isinstance(store, FsspecStore):
        return None
    system = getattr(store.fs, "sync_fs", store.fs)
    # Other options hold credentials, or the archive or cache that the store lies behind.
    if not set(system.storage_options) <= {"asynchronous", "auto_mkdir"}:
        return None
    url = system.unstrip_protocol(f"{store.path}/{node.path}")
    return None if url.startswith("memory://") else locate(url)


def read_zarr_folder(location: str, intake: Intake) -> Reading:
    with blaming("the Zarr store"):
        node = zarr.open(store=open_store(location), mode="r")
    # What lies behind an archive or a cache may be out of a worker's reach.
    return read_zarr(node, intake, None if is_chain(location) else location)


def read_zarr_zip(source: Source, intake: Intake) -> Reading:
    with source.open() as stream:
        with blaming("the Zarr store"):
            system = ZipFileSystem(stream, skip_instance_cache=True)
            marks = [name.rpartition("/") for name in system.zip.namelist()]
            root = min((folder for folder, _, name in marks if name in ZARR_MARKS), key=len)
            wrapped = AsyncFileSystemWrapper(system, asynchronous=True)
            node = zarr.open(store=FsspecStore(wrapped, read_only=True, path=root), mode="r")
        return read_zarr(node, intake, None)


def _reopened(array: Any) -> Any:
    """Open an array by its own metadata. Its group's consolidated copy of that may be stale."""
    return zarr.open_array(array.store_path, zarr_format=array.metadata.zarr_format)


def _arrays(group: Any) -> dict[str, Any]:
    """Return the arrays that are there now or, if the store cannot list them, that were."""
    unconsolidated = replace(group.metadata, consolidated_metadata=None)
    with suppress(OSError, NotImplementedError, ValueError):
        if found := dict(zarr.Group(zarr.AsyncGroup(unconsolidated, group.store_path)).arrays()):
            return found
    return {name: _reopened(array) for name, array in group.arrays()}


def _check_codecs(array: Any) -> None:
    metadata = array.metadata.to_dict()
    if "pickle" in str([metadata.get(key) for key in ("filters", "compressor", "codecs")]):
        raise InputError(
            f"the array {shown(array.name)} is stored as pickles, and loading those could run "
            "code. Save it without the pickle codec."
        )


def read_zarr(node: Any, intake: Intake, location: str | None) -> Reading:
    names, order = None, None
    if isinstance(node, zarr.Group):
        with blaming("the Zarr group"):
            arrays = _arrays(node)
            square = [key for key, a in arrays.items() if a.ndim == 2 and len(set(a.shape)) == 1]
            key = intake.choose_member("square array", square, sorted(arrays))
            node, location = arrays[key], location and f"{location}/{key}"
            rows, columns = _coordinates(node, arrays)
        names, order = match_columns(rows, columns, intake)
    else:
        with blaming("the Zarr array"):
            node = _reopened(node)
    _check_codecs(node)
    intake.summary["format"] = f"Zarr {node.metadata.zarr_format}"
    check_dtype(node.dtype)
    packing = _packing(node)
    if node.ndim in (1, 3) or is_stack_of_vectors(node.shape):
        return read_array(_Decoded(node, packing), intake)
    n = check_square(node.shape)
    check_vertices(n, dense=True)
    _report_absent_chunks(node, location, packing, intake)
    decoded = _Decoded(node, packing)
    if order is not None:
        return read_blocks(lambda r, c: decoded[as_slice(r), order[as_slice(c)]], n, intake, names)
    if location is None or packing != _Packing(node.dtype):
        return read_array(decoded, intake, names)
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
    for axis in arrays.keys() & set(axes):
        _check_codecs(arrays[axis])
    return [
        as_names(arrays[axis][...]) if axis in arrays and arrays[axis].shape == (size,) else None
        for axis, size in zip(axes, array.shape, strict=True)
    ]


class _Packing(NamedTuple):
    """How the CF attributes, which xarray writes, turn stored numbers into values."""

    dtype: np.dtype  # What the stored bits mean.
    gaps: tuple[Any, ...] = ()
    scale: float = 1
    offset: float = 0


def _packing(array: Any) -> _Packing:
    attributes, dtype = array.attrs, array.dtype
    if " since " in str(attributes.get("units")):
        check_dtype(np.dtype("datetime64"))
    with blaming("the array's attributes"):
        fill = attributes.get("_FillValue")
        if isinstance(fill, str):  # xarray writes a float as its eight bytes, in base 64.
            fill = np.frombuffer(b64decode(fill), "<f8")[0]
        elif array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
            fill = array.metadata.fill_value
        gaps = [np.asarray(fill).item(), *np.ravel(attributes.get("missing_value", [])).tolist()]
        if dtype.kind == "i" and dtype.itemsize == 8 and "units" in attributes:
            gaps.append(np.iinfo(np.int64).min)  # NaT, among durations.
        kind = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
        if kind and dtype.kind in "iu":
            dtype = np.dtype(f"{dtype.str[0]}{kind}{dtype.itemsize}")
        return _Packing(
            dtype,
            tuple(gap for gap in gaps if isinstance(gap, Real) and gap == gap),
            float(attributes.get("scale_factor", 1)),
            float(attributes.get("add_offset", 0)),
        )


class _Decoded:
    """An array that gives its values as xarray would, with NaN for the gaps."""

    def __init__(self, array: Any, packing: _Packing) -> None:
        self.array, self.packing = array, packing
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, where: Any) -> np.ndarray:
        with blaming("a chunk of the Zarr array"):
            stored = self.array.oindex[where]
        if self.packing == _Packing(self.dtype):
            return stored
        dtype, gaps, scale, offset = self.packing
        values = stored.astype(dtype)
        missing = np.zeros(values.shape, bool)
        with np.errstate(over="ignore"):
            for gap in gaps:  # Under `_Unsigned`, a gap may be given with either sign.
                missing |= (stored == gap) | (values == gap)
        return np.where(missing, np.nan, values.astype(np.float64)) * scale + offset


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


def _report_absent_chunks(
    array: Any, location: str | None, packing: _Packing, intake: Intake
) -> None:
    """Zarr leaves out a chunk that holds only the fill value, so a lost one looks the same."""
    with blaming("the Zarr array"):
        total, absent = _count_chunks(array, location)
    if absent <= 0:
        return
    fill = array.fill_value or 0
    text = f"{absent:,} of the array's {total:,} chunks are not stored, and read as {fill}."
    if np.isnan(fill) or (fill == 0 and intake.absent == "zero") or fill in packing.gaps:
        intake.note(text)
    else:
        intake.warn(f"{text} If those pairs were not measured, the fill value should be NaN.")
