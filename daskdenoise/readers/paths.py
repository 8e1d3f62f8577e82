"""Choosing the reader for a file by its first bytes: its name is often wrong, or says nothing."""

import zipfile

from daskdenoise.model.errors import InputError
from daskdenoise.readers.cooler_files import read_cooler
from daskdenoise.readers.files import (
    MAGIC_BYTES,
    ZIP_MAGIC,
    Source,
    blaming,
    describe_path,
    filesystem_of,
    zip_format,
)
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.matrix_market import BANNER, read_matrix_market
from daskdenoise.readers.numpy_files import read_npy, read_npz
from daskdenoise.readers.parquet import read_parquet
from daskdenoise.readers.tables.layout import read_table
from daskdenoise.readers.tables.text import read_text
from daskdenoise.readers.workbook import read_workbook
from daskdenoise.readers.zarr_arrays import read_zarr_folder

_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1\x15": "Parquet", b"\x89HDF\r\n": "cooler"}
_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "xlsx": read_workbook,
    "cooler": read_cooler,
    "Parquet": lambda source, intake: read_parquet([source], intake),
    "Matrix Market": lambda source, intake: read_text(source, intake, read_matrix_market),
    "text": lambda source, intake: read_text(source, intake, read_table),
}
# Files that people may well bring, and that would otherwise fail as puzzling text.
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as plain .xlsx or CSV",
    b"\x80\x02": "a pickle, and loading one could run code. Save the data as .npy or CSV",
    b"MATLAB 5.0": "a MATLAB file. Load it with scipy.io.loadmat, and pass the matrix in Python",
    b"HIC\0": "a Juicer .hic file. Convert it to a cooler file",
    b"%PDF": "a PDF. Give the table as text",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
    b"<?xml": "XML. Save the data as an edge list or a matrix",
    b"<!DOCTYPE": "a web page. Download the raw file",
    b"<!doctype": "a web page. Download the raw file",
    b'{"': "JSON. Save the data as an edge list or a matrix",
    b'[{"': "JSON. Save the data as an edge list or a matrix",
    b"[[0": "JSON or a printed array. Save it with numpy.save or numpy.savetxt",
    b"{\n": "JSON. Save the data as an edge list or a matrix",
    b"[\n": "JSON. Save the data as an edge list or a matrix",
}
_UNREAD |= dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), _UNREAD[b"\x80\x02"])


def read_path(location: str, intake: Intake) -> Reading:
    entry = describe_path(location)
    try:
        if entry["type"] == "directory":
            return _read_folder(location, intake)
        source = Source(location, entry["size"] or 0, intake)
        intake.summary["format"] = found = _format_of(source)
        return _READERS[found](source, intake)
    except InputError as error:
        if location in str(error):
            raise
        raise type(error)(f"{location}: {error}") from error.__cause__


def _format_of(source: Source) -> str:
    with source.open() as stream, blaming("the file"):
        start = stream.read(MAGIC_BYTES)
        packaged = start.startswith(ZIP_MAGIC) and zip_format(zipfile.ZipFile(stream).namelist())
    if packaged == "document":
        raise InputError("this is an office document, but not .xlsx. Save it as .xlsx or CSV.")
    for signature, problem in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"this is {problem}.")
    known = (name for signature, name in _SIGNATURES.items() if start.startswith(signature))
    # Dropping the bytes of marks and wide characters finds the banner in any encoding.
    banner = start.replace(b"\0", b"").decode("ascii", "ignore").lstrip().lower().startswith(BANNER)
    return packaged or next(known, "Matrix Market" if banner else "text")


def _read_folder(location: str, intake: Intake) -> Reading:
    filesystem, path = filesystem_of(location)
    with blaming("the folder"):
        if any(filesystem.exists(f"{path}/{name}") for name in ("zarr.json", ".zarray", ".zgroup")):
            entries = None
        else:
            entries = filesystem.ls(path, detail=True)
    if entries is None:
        return read_zarr_folder(location, intake)
    sizes = {entry["name"].rstrip("/").rpartition("/")[2]: entry["size"] for entry in entries}
    names = sorted((name for name in sizes if name[0] not in "._"), key=lambda n: (len(n), n))
    if not (names and all(name.startswith("part") and name.endswith(".parquet") for name in names)):
        raise InputError(
            "this folder is neither a Zarr store nor the parts of one Parquet table. Give a file."
        )
    intake.summary["format"] = "Parquet"
    return read_parquet([Source(f"{location}/{n}", sizes[n], intake) for n in names], intake)
