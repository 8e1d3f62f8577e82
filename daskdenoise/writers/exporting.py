"""Choosing an export's format by its name, and putting it in place only once it is complete."""

import json
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from daskdenoise.model.errors import InputError
from daskdenoise.model.settings import check_choice, check_whole
from daskdenoise.store.arrays import is_remote, locate
from daskdenoise.writers import binary, delimited
from daskdenoise.writers.content import Exportable, tables

_MATRICES = ("distances", "expected")
_TEXT = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_TABLE_FORMATS = (*_TEXT, ".parquet")
_MATRIX_FORMATS = (".npy", ".zarr", *_TABLE_FORMATS)
# No format takes much less per entry of the matrix: Parquet stores half of them as float32.
_LEAST_BYTES = 2


def export(
    result: Exportable,
    path: str | os.PathLike[str],
    what: str = "distances",
    k: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write distances, expected values, the `k` nearest neighbours (10) or clusters to `path`."""
    check_choice("what", what, (*_MATRICES, "neighbours", "clusters"))
    if k is not None and what != "neighbours":
        raise InputError(
            f"k counts neighbours, but {what} were asked for. Drop it, or ask for those."
        )
    k = min(10, result.n - 1) if k is None else k
    check_whole("k", k, 1)
    if is_remote(locate(path)):
        raise InputError(f"{path} is a URL. Export to a local path, and copy the file from there.")
    target = Path(locate(path))
    suffix = _format(target, what)
    try:
        _check_target(target, overwrite)
        if what in _MATRICES:
            _check_room(target, result.n)
        with TemporaryDirectory(prefix=".export-", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            _write(result, what, k, draft, suffix)
            if target.is_dir() or (draft.is_dir() and target.exists()):
                target.rename(Path(folder, "replaced"))
            draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror or error}). Choose another place."
        ) from error


def _write(result: Exportable, what: str, k: int, path: Path, suffix: str) -> None:
    if suffix == ".npy":
        binary.write_npy(result, what, path)
    elif suffix == ".zarr":
        binary.write_zarr(result, what, path)
    elif suffix == ".parquet":
        binary.write_parquet(tables(result, what, k), result.labels, path)
    elif what in _MATRICES:
        delimited.write_matrix(result, what, path)
    else:
        delimited.write_table(tables(result, what, k), result.labels, path)


def _format(target: Path, what: str) -> str:
    allowed = _MATRIX_FORMATS if what in _MATRICES else _TABLE_FORMATS
    for suffix in allowed:
        if target.name.lower().endswith(suffix):
            return suffix
    raise InputError(
        f"{target.name!r} names no format for {what}. End it with one of {', '.join(allowed)}."
    )


def _check_target(target: Path, overwrite: bool) -> None:
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist. Create it first.")
    if target.is_dir() and not _is_export(target):
        raise InputError(f"{target} is a folder that no export made. Choose another name.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Replace it with --overwrite (overwrite=True).")


def _is_export(folder: Path) -> bool:
    try:
        metadata = json.loads((folder / "zarr.json").read_bytes())
        return binary.EXPORT_ATTRIBUTE in metadata["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _check_room(target: Path, n: int) -> None:
    needed, free = _LEAST_BYTES * int(n) ** 2, shutil.disk_usage(target.parent).free
    if needed > free:
        raise InputError(
            f"all pairs of {n:,} vertices take over {needed / 1e9:,.1f} GB, and {target.parent} "
            f"has {free / 1e9:,.1f} GB free. Export --what neighbours, or use another disk."
        )
