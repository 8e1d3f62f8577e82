"""Blocks of a local Zarr array, read straight from its chunk files.

Zarr copies each chunk twice and always reads all of it. A mapped chunk is not copied at all, and
only the rows that a pass uses are touched. One in Zarr's default codec is decoded into place.
"""

import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from daskdenoise.store.arrays import NoLostChunks
from daskdenoise.store.local_arrays import checksum


def is_mappable(array: zarr.Array) -> bool:
    """Whether each chunk is a local file that holds its values in C order, and nothing else."""
    return not array.compressors and is_direct(array)


def is_direct(array: zarr.Array) -> bool:
    """The same, but the file may be compressed with Zstandard, and may end with a checksum."""
    codecs = [type(codec) for codec in array.compressors]
    usual = codecs in ([], [ZstdCodec], [Zstd], [Crc32cCodec], [ZstdCodec, Crc32cCodec])
    if not (isinstance(_store(array), LocalStore) and usual) or array.filters:
        return False
    if array.metadata.zarr_format == 2:
        return array.order == "C"
    return array.shards is None and isinstance(array.serializer, BytesCodec)


def _store(array: zarr.Array) -> Any:
    return array.store.inner if isinstance(array.store, NoLostChunks) else array.store


def read_mapped(array: zarr.Array, rows: range, cols: range) -> np.ndarray:
    """Return a block, which may be a read-only view of a file."""
    pieces = list(product(_cuts(rows, array.chunks[0]), _cuts(cols, array.chunks[1])))
    block = np.empty((len(rows), len(cols)), array.dtype)
    for (i, from_rows, to_rows), (j, from_cols, to_cols) in pieces:
        piece = _chunk(array, i, j)[from_rows, from_cols]
        if len(pieces) == 1:
            return piece
        block[to_rows, to_cols] = piece
    return block


def _cuts(span: range, edge: int) -> list[tuple[int, slice, slice]]:
    """Return each chunk that a span meets, with the shared part in the chunk and in the span."""
    cuts = []
    for index in range(span.start // edge, -(-span.stop // edge)):
        start, stop = max(span.start, index * edge), min(span.stop, (index + 1) * edge)
        inside = slice(start - index * edge, stop - index * edge)
        cuts.append((index, inside, slice(start - span.start, stop - span.start)))
    return cuts


def _chunk(array: zarr.Array, i: int, j: int) -> np.ndarray:
    path = Path(_store(array).root, array.path, array.metadata.encode_chunk_key((i, j)))
    dtype = np.dtype(array.dtype)
    if isinstance(array.serializer, BytesCodec) and (endian := array.serializer.endian):
        dtype = dtype.newbyteorder(">" if getattr(endian, "value", endian) == "big" else "<")
    try:
        size = os.path.getsize(path)
    except FileNotFoundError:
        if isinstance(array.store, NoLostChunks):
            raise FileNotFoundError(f"chunk c/{i}/{j} is lost") from None
        return np.broadcast_to(np.array(array.fill_value or 0, dtype), array.chunks)
    stored = np.asarray(np.memmap(path, np.uint8, "r")) if size else np.zeros(0, np.uint8)
    for codec in array.compressors[::-1] if size else ():
        if not isinstance(codec, Crc32cCodec):
            stored = np.frombuffer(Zstd().decode(stored), np.uint8)
        elif stored[-4:].tobytes() != checksum(stored := stored[:-4]):
            raise ValueError(f"chunk {path} does not match its checksum")
    if len(stored) != dtype.itemsize * array.chunks[0] * array.chunks[1]:
        raise ValueError(
            f"chunk {path} has {len(stored):,} bytes, which is not the size of a chunk"
        )
    return stored.view(dtype).reshape(array.chunks)
