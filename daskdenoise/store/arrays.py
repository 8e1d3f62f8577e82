"""Opening and creating Zarr nodes, at a local path or a URL, so that damage cannot go unseen."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from daskdenoise.config.errors import StoreError
from daskdenoise.store import files, local_arrays
from daskdenoise.store.locations import filesystem, is_remote
from daskdenoise.store.locations import locate as locate

# An array is compressed if that leaves under this share, judging by some values in its middle.
WORTH_COMPRESSING = 0.8
TRIED_VALUES = 8192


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


class NoLostChunks(WrapperStore[Store]):
    """Zarr reads a lost chunk as the fill value. We write every chunk, so that is damage."""

    @property
    def inner(self) -> Store:
        return self._store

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
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, ImportError) as error:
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
        compressors=[ZstdCodec(level=local_arrays.ZSTD_LEVEL), Crc32cCodec()]
        if compress
        else [Crc32cCodec()],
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
        return zarr.open_array(NoLostChunks(open_store(url)), mode="r", zarr_format=3)


def save_array(
    url: str, values: np.ndarray, chunk_bytes: int = 2**23, compress: bool = False, **options: Any
) -> None:
    """Write a whole array, chunked along its first axis. `compress` applies only if it shrinks."""
    rows = -(-len(values) // max(1, -(-values.nbytes // chunk_bytes)))  # No half-empty last chunk.
    rows, compress = max(1, rows), compress and _shrinks(values)
    if local_arrays.is_plain(values) and options.keys() <= {"attributes"} and not is_remote(url):
        local_arrays.write(url, values, rows, compress, options.get("attributes", {}))
        return
    chunks = rows, *values.shape[1:]
    create_array(url, values.shape, chunks, values.dtype, compress=compress, **options)[...] = (
        values
    )


def _shrinks(values: np.ndarray) -> bool:
    middle = values.flat[max(values.size // 2 - TRIED_VALUES, 0) : values.size // 2 + TRIED_VALUES]
    packed = Zstd(local_arrays.ZSTD_LEVEL).encode(middle.tobytes() or b" ")
    return len(packed) < WORTH_COMPRESSING * middle.nbytes


def load_with_attributes(url: str) -> tuple[np.ndarray, dict[str, Any]]:
    with reading(url):
        if not is_remote(url) and (found := local_arrays.read(url)):
            return found
        array = open_array(url)
        return np.asarray(array[...]), dict[str, Any](array.attrs)


def load_array(url: str) -> np.ndarray:
    return load_with_attributes(url)[0]


def create_group(url: str) -> None:
    """Make a folder a group with no attributes. Any arrays in it stay."""
    if is_remote(url):
        zarr.open_group(open_store(url, writable=True), mode="a", zarr_format=3)
    else:
        local_arrays.write_group(url)
