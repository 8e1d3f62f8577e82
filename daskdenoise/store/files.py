"""Plain file operations that behave alike on a disk and in an object store."""

import errno
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from daskdenoise.config.errors import InputError, StoreError
from daskdenoise.store.locations import filesystem, is_remote

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Objects are deleted and copied one request each, so several go at once to hide the latency.
_REQUESTS = 16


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
    if is_remote(url):
        system, path = filesystem(url)
        system.pipe_file(path, content, mode=mode)
    else:  # fsspec tests for the file and then opens it, so two could both create it.
        with open(url, "xb" if mode == "create" else "wb") as file:
            file.write(content)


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
    if is_remote(url):
        system, path = filesystem(url)

        def remove_object(name: str) -> None:
            with suppress(FileNotFoundError):
                system.rm_file(name)  # `rm` would take the name for a pattern.

        with suppress(FileNotFoundError), ThreadPoolExecutor(_REQUESTS) as pool:
            list(pool.map(remove_object, system.find(path)))
        return
    with suppress(FileNotFoundError):
        if os.path.isdir(url) and not os.path.islink(url):
            shutil.rmtree(url)
        else:
            os.unlink(url)


def move_node(source: str, target: str) -> None:
    """Give a Zarr node a name that is free. It cannot be opened there until it is whole."""
    if not is_remote(source):
        os.rename(source, target)
        return
    (system, old), (_, new) = filesystem(source), filesystem(target)
    mark = f"{old}/zarr.json"

    def copy(name: str) -> None:
        system.cp_file(name, new + name.removeprefix(old))

    with ThreadPoolExecutor(_REQUESTS) as pool:
        list(pool.map(copy, set(system.find(old)) - {mark}))
    copy(mark)
    remove(source)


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
