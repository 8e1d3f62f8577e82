"""Hi-C contact maps in the cooler format: every bin is a vertex, and values are raw counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_unpacked, check_vertices
from daskdenoise.readers.names import as_names, check_distinct
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.spill import BATCH_ENTRIES


def read(source: Source, intake: Intake) -> Reading:
    h5py = require("h5py", "hic")
    with source.open() as stream:
        with blaming("the HDF5 file"):
            file = h5py.File(stream, "r")
        with file:
            with blaming("the cooler file"):
                cooler = _choose(file, intake)
                names = _bin_names(cooler)
                pixels = [cooler["pixels"][key] for key in ("bin1_id", "bin2_id", "count")]
                square = as_names([cooler.attrs.get("storage-mode")]) == ["square"]
                check_unpacked(sum(column.nbytes for column in pixels), source.size)
            if "weight" in cooler["bins"]:
                intake.note("The raw counts were read, without the file's balancing weights.")
            intake.summary["layout"] = "contact map"
            batches, empty = _batches(pixels, len(names)), _empty(pixels, len(names))
            if not intake.similarity:
                batches = (_without_endless(batch, intake) for batch in batches)
            if not square or intake.absent != "zero":
                return read_pairs(batches, names, intake, empty)
            intake.options = replace(intake.options, repeats="sum")
            reading = read_pairs(map(_with_zeros_opposite, batches), names, intake, empty)
            reading.summary["repeated"] = 0
            return reading


def _without_endless(batch: Batch, intake: Intake) -> Batch:
    """An export of distances holds inf between parts that nothing joins."""
    rows, cols, values = batch[:3]
    if np.inf in intake.missing_numbers() or not (endless := np.isposinf(values)).any():
        return batch
    intake.warn("'inf' was read as not measured. Confirm that with --missing=inf (missing=).")
    return rows, cols, np.where(endless, np.nan, values)


def _with_zeros_opposite(batch: Batch) -> Batch:
    """A square map stores each direction apart, so one that it leaves out counts zero."""
    rows, cols, counts = batch[:3]
    apart = rows != cols
    zeros = np.zeros_like(counts[apart])
    return np.append(rows, cols[apart]), np.append(cols, rows[apart]), np.append(counts, zeros)


def _empty(pixels: list[Any], n: int) -> list[int]:
    """Return the bins without any contact: no read maps there, so they were not measured."""
    empty = np.ones(n, bool)
    for rows, cols, counts in _batches(pixels, n):
        empty[rows[counts != 0]] = empty[cols[counts != 0]] = False
    return np.flatnonzero(empty).tolist()


def _choose(file: Any, intake: Intake) -> Any:
    # The path of a group, as in maps.mcool::/resolutions/10.
    path = intake.options.member or "/"
    if f"{path.rstrip('/')}/pixels" in file:
        if intake.options.member:
            intake.choose_member("group", [path], [path])
        return file[path]
    if "pixels" in file:
        return file[intake.choose_member("group", [], ["/"])]
    for collection, what in ("resolutions", "resolution"), ("cells", "cell"):
        if collection in file:
            members = sorted(file[collection], key=lambda name: (len(name), name))
            return file[collection][intake.choose_member(what, members, members)]
    raise InputError(
        "this HDF5 file is not a cooler file. Load its matrix with h5py, and pass that in Python."
    )


def _bin_names(cooler: Any) -> list[str]:
    bins = cooler["bins"]
    check_vertices(max(len(bins["start"]), len(cooler["chroms/name"])))
    chromosomes = as_names(cooler["chroms/name"][:])
    columns = (bins[key][:].tolist() for key in ("chrom", "start", "end"))
    names = [f"{chromosomes[at]}:{start}-{end}" for at, start, end in zip(*columns, strict=True)]
    check_distinct(names, "bins")
    return names


def _batches(pixels: list[Any], n: int) -> Iterator[Batch]:
    for span in spans(max(map(len, pixels)), BATCH_ENTRIES):
        with blaming("the cooler file"):
            rows, cols, counts = (column[as_slice(span)] for column in pixels)
        whole = len(rows) == len(cols) == len(counts)
        if not whole or np.min([rows, cols]) < 0 or np.max([rows, cols]) >= n:
            raise InputError("the cooler file's pixels do not match its bins. Make it again.")
        yield rows, cols, counts
