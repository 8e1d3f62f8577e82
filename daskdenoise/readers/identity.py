"""Where an input lives and whether it has changed, so that a run knows if it may resume."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from uuid import uuid4

import numpy as np
import scipy.sparse
import zarr

from daskdenoise.readers.files import blaming, describe_path, split_member
from daskdenoise.readers.zarr_arrays import location_of
from daskdenoise.store.locations import filesystem, is_remote, locate

# What the file systems of fsspec call a file's size, age and checksum.
_STAMPS = ("size", "mtime", "created", "ino", "ETag", "etag", "LastModified", "updated", "md5Hash")
# About 4 MB of a local input are read, in blocks spread evenly over its files.
_BLOCK, _SAMPLED_BLOCKS, _SAMPLED_FILES = 2**14, 256, 64
# Values hashed at once, which bounds the copy of an array that is not contiguous.
_HASHED_VALUES = 2**22


def input_location(data: Any) -> str | None:
    """Return the path or URL of the input, if it has one."""
    if isinstance(data, str | os.PathLike):
        return locate(data)
    return location_of(data) if isinstance(data, zarr.Array | zarr.Group) else None


def fingerprint(data: Any) -> str:
    """Return text that changes when the input does."""
    digest = hashlib.sha256()
    location = input_location(data)
    for part in _stamps(location) if location else _content(data):
        digest.update(part if isinstance(part, memoryview) else ascii(part).encode())
    return digest.hexdigest()


def _stamps(location: str) -> Iterator[Any]:
    yield location
    location, _ = split_member(location)
    entry = describe_path(location)
    with blaming(location):
        yield from _remote_stamps(location, entry) if is_remote(location) else _stats(location)


def _remote_stamps(location: str, entry: dict[str, Any]) -> Iterator[Any]:
    entries = {location: entry}
    if entry["type"] == "directory":
        system, path = filesystem(location)
        entries = system.find(path, detail=True)
    for name, entry in sorted(entries.items()):
        stamps = [entry.get(key) for key in _STAMPS]
        if not any(stamps[1:]):
            yield uuid4()  # A size alone does not show a change.
        yield name, stamps


def _stats(location: str) -> Iterator[Any]:
    """Yield each file's size and age, and a sample of bytes: `cp -p` and `tar` keep the age."""
    found = list(_files(location, frozenset()))
    for path, status in found:
        yield path, status.st_size, status.st_mtime_ns, status.st_ino
    sampled = found[:: len(found) // _SAMPLED_FILES + 1]
    for path, status in sampled:
        stride = max(_BLOCK, status.st_size * len(sampled) // _SAMPLED_BLOCKS)
        # A file that may not be read fails in the reader, if the reader needs it.
        with suppress(PermissionError), open(path, "rb") as file:
            for start in range(0, status.st_size, stride):
                file.seek(start)
                yield memoryview(file.read(_BLOCK))


def _files(path: str, above: frozenset[str]) -> Iterator[tuple[str, os.stat_result]]:
    """Yield the files at or below `path`, through links as a reader goes, but not round a loop."""
    if os.path.isfile(path):
        yield path, os.stat(path)
    elif os.path.isdir(path) and (real := os.path.realpath(path)) not in above:
        with suppress(PermissionError):
            for name in sorted(os.listdir(path)):
                yield from _files(os.path.join(path, name), above | {real})


def _content(data: Any) -> Iterator[Any]:
    pandas = sys.modules.get("pandas")
    if isinstance(data, np.ma.MaskedArray):
        yield from _content(data.data)
        yield from _content(np.ma.getmaskarray(data))
    elif isinstance(data, np.ndarray) and data.dtype.kind in "biuf" and data.ndim:
        yield data.shape, data.dtype.str
        step = max(1, _HASHED_VALUES // max(1, data[:1].size))
        for start in range(0, len(data), step):
            yield np.ascontiguousarray(data[start : start + step]).ravel().view(np.uint8).data
    elif scipy.sparse.issparse(data):
        stored = data if data.format in ("csr", "csc", "coo") else data.tocoo()
        yield data.format, data.shape
        places = stored.coords if stored.format == "coo" else (stored.indptr, stored.indices)
        for array in (*places, stored.data):
            yield from _content(array)
    elif pandas and isinstance(data, pandas.DataFrame):
        yield list(data.columns), list(data.index.names), list(data.dtypes)
        try:
            yield from _content(pandas.util.hash_pandas_object(data).to_numpy())
        except (TypeError, ValueError):
            yield uuid4()
    else:
        # A lazy array can change behind its name, and the like. Such a run starts afresh.
        yield uuid4()
