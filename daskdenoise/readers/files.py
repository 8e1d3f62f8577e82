"""Opening a file at a path or URL, and unpacking it by its content rather than its name."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.readers.intake import Intake
from daskdenoise.readers.limits import check_unpacked
from daskdenoise.store.locations import filesystem as filesystem_of
from daskdenoise.store.locations import is_chain, is_remote

ZIP_MAGIC = b"PK\x03\x04"
ZARR_MARKS = frozenset({"zarr.json", ".zarray", ".zgroup"})
# Enough to hold any archive's signature; tar's is the farthest in.
MAGIC_BYTES = 512
# As in data.tar.gz holding data.csv.gz.
MAX_LAYERS = 3


@contextmanager
def blaming(what: str, errors: Any = Exception) -> Iterator[None]:
    """Report a library's failure as bad input. Parsers raise all kinds of error on damage."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except errors as error:
        raise InputError(
            f"{what} cannot be read ({type(error).__name__}: {error}). "
            "Check that it is complete and that you may read it, or save it again."
        ) from error


def split_member(location: str) -> tuple[str, str | None]:
    """Split `maps.mcool::/resolutions/10` into a file and a member, unless a file has that name."""
    outer, marks, member = location.rpartition("::")
    if not marks or not member or is_chain(location):
        return location, None
    filesystem, path = filesystem_of(location)
    with blaming(location):
        inside = not filesystem.exists(path) and filesystem.isfile(filesystem_of(outer)[1])
    return (outer, member) if inside else (location, None)


def describe_path(location: str) -> dict[str, Any]:
    """Return the file system's entry for an input that exists."""
    filesystem, path = filesystem_of(location)
    with blaming(location):
        try:
            entry = filesystem.info(path if is_remote(location) else os.path.realpath(path))
        except (FileNotFoundError, NotADirectoryError):
            entry = None
    if entry is None and (is_remote(location) or not os.path.exists(location)):
        raise InputError(f"{location} does not exist. Check the path.")
    if entry is None or entry["type"] not in ("file", "directory"):
        raise InputError(f"{location} is a pipe or a device. Save the data to a file first.")
    return entry


class Source:
    """A file that can be read again from its start, without its layers of compression."""

    def __init__(self, location: str, size: int, intake: Intake) -> None:
        self.location, self.size, self.intake = location, size, intake
        self.packed = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        filesystem, path = filesystem_of(self.location)
        with ExitStack() as stack:
            with blaming("the file"):
                opener = filesystem.open if is_remote(self.location) else open
                stream = stack.enter_context(opener(path, "rb"))
                for _ in range(MAX_LAYERS):
                    if (inner := self._unpack(stream, stack)) is None:
                        break
                    stream, self.packed = stack.enter_context(inner), True
            yield io.BufferedReader(_Guarded(stream, self.size)) if self.packed else stream

    def _unpack(self, stream: IO[bytes], stack: ExitStack) -> Any:
        magic = stream.read(MAGIC_BYTES)
        stream.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=stream)
        if magic.startswith(b"BZh") and magic[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
            return bz2.BZ2File(stream)
        if magic.startswith(b"\xfd7zXZ\0"):
            return lzma.LZMAFile(stream)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            return _zstd().ZstdFile(stream)
        if magic[257:263] in (b"ustar\0", b"ustar ") and b"\0" in magic[:100]:
            bundle = stack.enter_context(tarfile.TarFile(fileobj=stream))
            return bundle.extractfile(self._choose([m.name for m in bundle if m.isfile()]))
        if magic.startswith(ZIP_MAGIC):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            check_unpacked(sum(member.file_size for member in archive.infolist()), self.size)
            if zip_format(archive.namelist()) is None:
                return archive.open(self._choose(archive.namelist()))
            stream.seek(0)
        return None

    def _choose(self, names: list[str]) -> str:
        files = [name for name in names if os.path.basename(name)[:1] not in ("", ".")]
        data = [f for f in files if not os.path.basename(f).upper().startswith(("README", "LICEN"))]
        return self.intake.choose_member("file", data, files)


def zip_format(names: list[str]) -> str | None:
    """Name the format that a zip archive with these members is, if it is one."""
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "[Content_Types].xml" in names or "mimetype" in names:
        return "document"
    if not ZARR_MARKS.isdisjoint(map(os.path.basename, names)):
        return "zarr"
    return "npz" if all(name.endswith(".npy") for name in names) else None


def _zstd() -> Any:
    try:
        return require("compression.zstd", "zstd")  # In the standard library from Python 3.14.
    except InputError:
        return require("backports.zstd", "zstd")


class _Guarded(io.RawIOBase):
    """An unpacking stream that stops at the size limit, and reports damage as bad input."""

    def __init__(self, stream: Any, packed: int) -> None:
        self._stream, self._packed = stream, packed

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        with blaming("the compressed file"):
            return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with blaming("the compressed file"):
            size = self._stream.readinto(buffer)
        check_unpacked(self._stream.tell(), self._packed)
        return size
