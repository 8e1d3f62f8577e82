"""Opening and creating Zarr nodes, at a local path or a URL, so that damage cannot go unseen."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from daskdenoise.model.errors import StoreError


def is_remote(url: str) -> bool:
    return "://" in url


def locate(path: str | os.PathLike[str]) -> str:
    """Return a URL, or an absolute path, that means the same in a worker's folder."""
    text = os.fspath(path).removeprefix("file://")
    return text.rstrip("/") if is_remote(text) else str(Path(text).expanduser().absolute())


def open_store(url: str, writable: bool = False) -> Store:
    if is_remote(url):
        return FsspecStore.from_url(url, read_only=not writable)
    return LocalStore(url, read_only=not writable)


class _NoLostChunks(WrapperStore[Store]):
    """Zarr reads a lost chunk as the fill value. We write every chunk, so that is damage."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        if value is None and key.split("/")[0] == "c":
            raise FileNotFoundError(f"chunk {key} is lost")
        return value


@contextmanager
def reading(url: str) -> Iterator[None]:
    """Turn any failure to read the node at `url` into a `StoreError`."""
    try:
        yield
    except StoreError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, ImportError) as error:
        raise StoreError(
            f"{url} is damaged or cannot be read ({error}). "
            "Restore it from a copy, or make it again."
        ) from error


def create_array(
    url: str,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: Any,
    *,
    compress: bool = False,
    **options: Any,
) -> zarr.Array:
    """Create an array with a checksum on each chunk, replacing any other at `url`."""
    return zarr.create_array(
        open_store(url, writable=True),
        shape=shape,
        chunks=tuple(max(1, int(edge)) for edge in chunks),
        dtype=dtype,
        compressors=[ZstdCodec(level=1), Crc32cCodec()] if compress else [Crc32cCodec()],
        config={"write_empty_chunks": True},
        overwrite=True,
        **options,
    )


def open_array(url: str, writable: bool = False) -> zarr.Array:
    """Open one of our own arrays. Read it inside `reading`; write only whole chunks."""
    with reading(url):
        if writable:
            array = zarr.open_array(open_store(url, writable=True), mode="r+", zarr_format=3)
            return array.with_config({"write_empty_chunks": True})
        return zarr.open_array(_NoLostChunks(open_store(url)), mode="r", zarr_format=3)


def save_array(url: str, values: np.ndarray, chunk_bytes: int = 2**23, **options: Any) -> None:
    """Write a whole array, chunked along its first axis."""
    rows = -(-len(values) // max(1, -(-values.nbytes // chunk_bytes)))  # No half-empty last chunk.
    create_array(url, values.shape, (rows, *values.shape[1:]), values.dtype, **options)[...] = (
        values
    )


def load_array(url: str) -> np.ndarray:
    with reading(url):
        return np.asarray(open_array(url)[...])
