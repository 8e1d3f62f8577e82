"""Plain file operations that behave alike on a disk and in an object store."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

from daskdenoise.model.errors import InputError, StoreError
from daskdenoise.store.arrays import is_remote

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def filesystem(url: str) -> tuple[Any, str]:
    """Return a file system and the path in it. Other processes write too, so nothing is cached."""
    try:
        return fsspec.url_to_fs(
            url if is_remote(url) else f"file://{url}", use_listings_cache=False
        )
    except ImportError as error:
        raise StoreError(
            f"{url} needs a package that is not installed ({error}). For S3, install s3fs."
        ) from error
    except ValueError as error:
        raise StoreError(f"{url} is not a location that can be opened ({error}).") from error


def exists(url: str) -> bool:
    system, path = filesystem(url)
    return bool(system.exists(path))


def read_bytes(url: str) -> bytes | None:
    """Return the content of a file, or None if there is no such file."""
    system, path = filesystem(url)
    try:
        return bytes(system.cat_file(path))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def write_bytes(url: str, content: bytes, mode: str = "overwrite") -> None:
    """Write a file. With mode 'create', raise `FileExistsError` rather than replace one."""
    system, path = filesystem(url)
    system.pipe_file(path, content, mode=mode)


def names_in(url: str) -> list[str]:
    """List a folder. An absent folder is empty."""
    system, path = filesystem(url)
    try:
        found = [name.rstrip("/") for name in system.ls(path, detail=False)]
    except FileNotFoundError:
        return []
    return [name.rpartition("/")[2] for name in found if name != path.rstrip("/")]


def is_file(url: str) -> bool:
    system, path = filesystem(url)
    return bool(system.isfile(path))


def size(url: str) -> int:
    """Return the bytes in a file, or below a folder."""
    system, path = filesystem(url)
    return int((system.size(path) if system.isfile(path) else system.du(path)) or 0)


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""
    system, path = filesystem(url)
    with suppress(FileNotFoundError):
        if not is_remote(url):
            # fsspec would expand brackets and stars in the name.
            _remove_local(url)
        elif found := system.find(path):
            system.rm(found)


def _remove_local(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        os.unlink(path)


def contains(outer: str, inner: str) -> bool:
    """Tell whether `inner` is `outer` or lies below it, once links are followed."""
    if is_remote(outer) or is_remote(inner):
        return f"{inner.rstrip('/')}/".startswith(f"{outer.rstrip('/')}/")
    return Path(inner).resolve().is_relative_to(Path(outer).resolve())


def is_write_failure(error: BaseException) -> bool:
    """Tell whether a disk is full or read-only, or S3 has gone out of reach."""
    from_s3 = type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore")
    return from_s3 or (isinstance(error, OSError) and error.errno in (*_FULL, errno.EROFS))


def write_failure(url: str, error: BaseException) -> StoreError:
    if getattr(error, "errno", None) in _FULL:
        return StoreError(
            f"there is no room left to write {url} ({error}). Any earlier result is intact. "
            "Free some space and run the same command again, or choose another output."
        )
    return StoreError(
        f"cannot write to {url} ({error}). Check the location and your rights to it, "
        "or choose another output."
    )


@contextmanager
def writing(url: str) -> Iterator[None]:
    """Turn a failure of file operations on `url` into a `StoreError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The clients of object stores raise types of their own.
        raise write_failure(url, error) from error
