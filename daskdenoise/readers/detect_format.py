"""Choosing the reader for a file by its first bytes: its name is often wrong, or says nothing."""

from dataclasses import replace

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import (
    ZARR_MARKS,
    Source,
    blaming,
    describe_path,
    filesystem_of,
    split_member,
)
from daskdenoise.readers.formats import FORMATS, TEXT, Format, parquet
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.zarr_arrays import read_zarr_folder

# Such a folder keeps the files of earlier versions of its table, and a log of which are current.
_TABLE_LOGS = {"_delta_log": "a Delta Lake table", ".hoodie": "a Hudi table"}
# Files that people may well bring, and that would otherwise fail as puzzling text.
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as plain .xlsx or CSV",
    b"\x80\x02": "a pickle, and loading one could run code. Save the data as .npy or CSV",
    b"HIC\0": "a Juicer .hic file. Convert it to a cooler file",
    b"%PDF": "a PDF. Give the table as text",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
    b"<?xml": "XML, but not GraphML. Save the data as that, an edge list or a matrix",
    b"<!DOCTYPE": "a web page. Download the raw file",
    b"<!doctype": "a web page. Download the raw file",
}
_UNREAD |= dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), _UNREAD[b"\x80\x02"])


def read_path(location: str, intake: Intake) -> Reading:
    location, member = split_member(location)
    if member is not None:
        if intake.options.member not in (None, member):
            raise InputError(f"the path names the member {member!r}, so leave out --member.")
        intake.options = replace(intake.options, member=member)
    entry = describe_path(location)
    try:
        if entry["type"] == "directory":
            return _read_folder(location, intake)
        source = Source(location, entry["size"] or 0, intake)
        found = _format_of(Opening(source, intake.options))
        intake.summary["format"] = found.name
        return found.read(source, intake)
    except InputError as error:
        if location in str(error):
            raise
        raise type(error)(f"{location}: {error}") from error.__cause__


def _format_of(file: Opening) -> Format:
    if found := next((each for each in FORMATS if each.recognises(file)), None):
        return found
    if file.package == "document":
        raise InputError("this is an office document, but not .xlsx. Save it as .xlsx or CSV.")
    for signature, problem in _UNREAD.items():
        if file.raw.startswith(signature):
            raise InputError(f"this is {problem}.")
    return TEXT


def _read_folder(location: str, intake: Intake) -> Reading:
    filesystem, path = filesystem_of(location)
    with blaming("the folder"):
        if any(filesystem.exists(f"{path}/{name}") for name in ZARR_MARKS):
            entries = None
        else:
            entries = filesystem.ls(path, detail=True)
    if entries is None:
        return read_zarr_folder(location, intake)
    sizes = {entry["name"].rstrip("/").rpartition("/")[2]: entry["size"] for entry in entries}
    for log in _TABLE_LOGS.keys() & sizes.keys():
        raise InputError(
            f"this folder is {_TABLE_LOGS[log]}, whose files may hold rows that were since deleted "
            "or replaced. Load its current version, and save that as one Parquet file."
        )
    names = sorted((name for name in sizes if name[0] not in "._"), key=lambda n: (len(n), n))
    if not (names and all(name.startswith("part") and name.endswith(".parquet") for name in names)):
        raise InputError(
            "this folder is neither a Zarr store nor the parts of one Parquet table. Give a file."
        )
    intake.summary["format"] = "Parquet"
    return parquet.read_parts([Source(f"{location}/{n}", sizes[n], intake) for n in names], intake)
