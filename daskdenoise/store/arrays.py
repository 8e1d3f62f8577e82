"""Opening and creating Zarr nodes, at a local path or a URL, so that damage cannot go unseen."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from daskdenoise.config.errors import StoreError
from daskdenoise.store import files
from daskdenoise.store.locations import filesystem, is_remote
from daskdenoise.store.locations import locate as locate


def open_store(url: str, writable: bool = False) -> Store:
    """Return the store at `url`. Zarr itself is never given a name: it would parse it."""
    if not is_remote(url):
        return LocalStore(url, read_only=not writable)
    system, path = filesystem(url, asynchronous=True)
    if not system.async_impl:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

        system = AsyncFileSystemWrapper(filesystem(url)[0], asynchronous=True)
    store = FsspecStore(system, read_only=not writable, path=path)
    return _ExactDeletes(store, url) if writable else store


class _ExactDeletes(WrapperStore[Store]):
    """Zarr deletes from an object store by pattern, so that `run[1]` would take `run1` along."""

    def __init__(self, store: Store, url: str) -> None:
        super().__init__(store)
        self._url = url

    def _with_store(self, store: Store) -> "_ExactDeletes":
        return _ExactDeletes(store, self._url)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(files.remove, f"{self._url}/{key}".rstrip("/"))

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    async def clear(self) -> None:
        await self.delete("")


class _NoLostChunks(WrapperStore[Store]):
    """Zarr reads a lost chunk as the fill value. We write every chunk, so that is damage."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return _unless_lost(key, await super().get(key, prototype, byte_range))

    def get_sync(self, key: str, **options: Any) -> Any:
        """The way in of the fused pipeline, from Zarr 3.4."""
        return _unless_lost(key, self._store.get_sync(key, **options))  # type: ignore[attr-defined]


def _unless_lost(key: str, value: Any) -> Any:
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
