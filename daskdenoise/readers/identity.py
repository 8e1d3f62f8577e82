"""Where an input lives and whether it has changed, so that a run knows if it may resume."""

import hashlib
import os
import sys
from collections.abc import Iterator
from typing import Any
from uuid import uuid4

import numpy as np
import scipy.sparse
import zarr

from daskdenoise.readers.files import blaming, describe_path, filesystem_of
from daskdenoise.readers.zarr_arrays import location_of
from daskdenoise.store.arrays import is_remote, locate

# What the file systems of fsspec call a file's size, age and checksum.
_STAMPS = ("size", "mtime", "created", "ino", "ETag", "etag", "LastModified", "updated", "md5Hash")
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
    entries = {location: describe_path(location)}
    if entries[location]["type"] == "directory":
        filesystem, path = filesystem_of(location)
        with blaming(location):
            entries = filesystem.find(path, detail=True)
    for name, entry in sorted(entries.items()):
        stamps = [entry.get(key) for key in _STAMPS]
        if is_remote(location) and not any(stamps[1:]):
            yield uuid4()  # A size alone does not show a change.
        yield name, stamps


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
