"""Our own Zarr arrays on a local disk, written and read straight from their files.

A run saves dozens of small arrays, and Zarr takes milliseconds over each. It also copies a large
one several times. The files are those of Zarr's format 3, and Zarr reads them like any other.
"""

import json
import os
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd

from daskdenoise.store import files

ZSTD_LEVEL = 1
_TYPES = ["bool", "float16", "float32", "float64"]
_TYPES += [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)]
_GROUP = {"attributes": {}, "zarr_format": 3, "node_type": "group"}


def is_plain(values: np.ndarray) -> bool:
    """Whether Zarr's name for the type is NumPy's, and its bytes are as they stand in memory."""
    return values.dtype.name in _TYPES and values.dtype.str[0] != ">"


def write_group(url: str) -> None:
    _write(Path(url, "zarr.json"), json.dumps(_GROUP).encode())


def write(url: str, values: np.ndarray, rows: int, compress: bool, attributes: Any) -> None:
    """Replace any array at `url`, in chunks of so many `rows`. The metadata comes last."""
    files.remove(url)

    def write_chunk(start: int) -> None:
        part = np.ascontiguousarray(values[start : start + rows]).reshape(-1).view(np.uint8)
        if spare := max(start + rows - len(values), 0):  # The last chunk has its full size too.
            part = np.append(part, np.zeros(spare * values[:1].nbytes, np.uint8))
        content = Zstd(ZSTD_LEVEL).encode(part) if compress else part
        _write(_chunk(url, start // rows, values.ndim), content, checksum(content))

    _for_each(write_chunk, range(0, len(values) if values.size else 0, rows))
    metadata = _metadata(values.shape, values.dtype, rows, compress) | {"attributes": attributes}
    _write(Path(url, "zarr.json"), json.dumps(metadata, allow_nan=False).encode())


def read(url: str) -> tuple[np.ndarray, dict[str, Any]] | None:
    """Return the values and the attributes, or None for an array that `write` would not make."""
    stored = dict(json.loads(Path(url, "zarr.json").read_bytes()))
    attributes, shape, dtype = stored.pop("attributes", {}), stored["shape"], stored["data_type"]
    rows = stored["chunk_grid"]["configuration"]["chunk_shape"][0]
    compress = len(stored["codecs"]) > 2
    if dtype not in _TYPES or stored != _metadata(shape, np.dtype(dtype), rows, compress):
        return None
    chunks = np.empty((-(-shape[0] // rows), rows, *shape[1:]), dtype)

    def read_chunk(index: int) -> None:
        path, part = _chunk(url, index, len(shape)), chunks[index].reshape(-1).view(np.uint8)
        if not path.exists():
            raise FileNotFoundError(f"chunk {path.relative_to(url)} is lost")
        content = np.empty(max(path.stat().st_size - 4, 0), np.uint8) if compress else part
        with open(path, "rb") as file:
            file.readinto(content.data)
            if file.read() != checksum(content):
                raise ValueError(f"chunk {path.relative_to(url)} does not match its checksum")
        if compress:
            part[:] = np.frombuffer(Zstd().decode(content), np.uint8).reshape(part.shape)

    _for_each(read_chunk, range(len(chunks) if chunks.size else 0))
    return chunks.reshape(len(chunks) * rows, *shape[1:])[: shape[0]], attributes


def _metadata(shape: Any, dtype: np.dtype, rows: int, compress: bool) -> dict[str, Any]:
    order = {"configuration": {"endian": "little"}} if dtype.itemsize > 1 else {}
    zstd = {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}}
    chunk = [rows, *(max(1, edge) for edge in shape[1:])]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype.name,
        "fill_value": dtype.type(0).item(),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [{"name": "bytes", **order}, *[zstd] * compress, {"name": "crc32c"}],
    }


def _chunk(url: str, index: int, axes: int) -> Path:
    return Path(url, "c", str(index), *"0" * (axes - 1))


def checksum(content: Any) -> bytes:
    """Return the four bytes with which a chunk ends."""
    return int(google_crc32c.value(content)).to_bytes(4, "little")


def _write(path: Path, *parts: Any) -> None:
    """Write atomically. A file that is left by a kill has the name that Zarr would give it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with open(draft, "wb") as file:
            file.writelines(parts)
        os.replace(draft, path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def _for_each(function: Callable[[int], None], items: range) -> None:
    """Many chunks are those of a whole model. All else waits for that, so it gets threads."""
    if len(items) <= 2:
        list(map(function, items))
        return
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "daskdenoise-chunks") as threads:
        list(threads.map(function, items))
