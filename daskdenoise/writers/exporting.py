"""Choosing an export's format by its name, and putting it in place only once it is complete."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_choice
from daskdenoise.store.arrays import is_remote, locate
from daskdenoise.writers import binary, delimited, genome
from daskdenoise.writers.content import MATRICES, TABLES, Exportable, Request, tables

_TEXT = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_TABLE_FORMATS = (*_TEXT, ".parquet")
_BEDPE = (".bedpe", ".bedpe.gz")
_MATRIX_WRITERS = {
    ".npy": binary.write_npy,
    ".zarr": binary.write_zarr,
    ".cool": genome.write_cooler,
}
_MATRIX_FORMATS = (*_MATRIX_WRITERS, *_TABLE_FORMATS)
_TREE_FORMATS = (".nwk", ".newick")
# No format takes much less per entry of the matrix: Parquet stores half of them as float32.
_LEAST_BYTES = 2


def export(
    result: Exportable,
    path: str | os.PathLike[str],
    what: str | None = None,
    k: int | None = None,
    overwrite: bool = False,
    dimensions: int | None = None,
    count: int | None = None,
    aim: str | None = None,
    align: Any = None,
    among: Any = None,
) -> tuple[str, Any]:
    """Write `what` to `path`. Return what that was, and the coordinates or the tree, if any."""
    ending = os.fspath(path).lower()
    if what is None:
        what = "expected" if ending.endswith(".cool") and result._similarity else "distances"
    check_choice("what", what, (*MATRICES, *TABLES, "tree"))
    if what == "distances" and ending.endswith(_TREE_FORMATS):
        what = "tree"
    request = Request(what, k, dimensions, count, aim, align, among)
    request.check()
    if is_remote(locate(path)):
        raise InputError(f"{path} is a URL. Export to a local path, and copy the file from there.")
    target = Path(locate(path))
    suffix = _format(target, what)
    with _reporting(target):
        _check_target(target, overwrite)
        if what in MATRICES:
            _check_room(target, result.n)
        with _replacing(target) as draft:
            return what, _write(result, request, draft, suffix)


def export_text(text: str, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a file as UTF-8. It takes the place of an earlier one only once it is complete."""
    target = Path(path)
    with _reporting(target):
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file.")
        _check_target(target, overwrite)
        # A pipe or a device has nothing to lose, and must stay what it is. So must a link.
        stream = target.exists() and not target.is_file()
        with nullcontext(target) if stream else _replacing(Path(os.path.realpath(path))) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")


@contextmanager
def _reporting(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror or error}). Choose another place."
        ) from error


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    """Yield a path to fill, which then takes the place of `target`."""
    with TemporaryDirectory(prefix=".export-", dir=target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        if target.is_dir() or (draft.is_dir() and target.exists()):
            target.rename(Path(folder, "replaced"))
        elif target.exists():
            with suppress(OSError):  # Not every file system has permissions.
                shutil.copymode(target, draft)
        draft.replace(target)


def _write(result: Exportable, request: Request, path: Path, suffix: str) -> Any:
    what = request.what
    if what == "tree":
        tree = result.tree()
        path.write_text(f"{tree}\n", encoding="utf-8", errors="replace", newline="")
        return tree
    if suffix in _BEDPE:
        genome.write_bedpe(result, request, path)
        return None
    if what in MATRICES and suffix != ".parquet":
        _MATRIX_WRITERS.get(suffix, delimited.write_matrix)(result, what, path)
        return None
    rows, drawing = tables(result, request)
    write = binary.write_parquet if suffix == ".parquet" else delimited.write_table
    write(rows, result.labels, path)
    return drawing


def _format(target: Path, what: str) -> str:
    allowed = _MATRIX_FORMATS if what in MATRICES else _TABLE_FORMATS
    allowed += _BEDPE * (what in (*MATRICES, *genome.SCORES))
    allowed = _TREE_FORMATS if what == "tree" else allowed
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
