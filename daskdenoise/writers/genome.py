"""Exports for vertices that are places in a genome: cooler and BEDPE files.

The cooler schema is at https://cooler.readthedocs.io/en/latest/schema.html.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daskdenoise._version import __version__
from daskdenoise.config.errors import InputError
from daskdenoise.config.extras import require
from daskdenoise.config.loci import Loci, is_locus, loci_of
from daskdenoise.writers.content import MATRICES, Exportable, Request, Table, pairs, tables
from daskdenoise.writers.delimited import open_text, texts

MAX_GRID_BINS = 5_000_000  # A human genome in bins of 1 kb has 3.1 million.
MAX_ENUM_BYTES = 2**15  # HDF5 keeps an enum's names in a header of 64 kB.
PIXELS_PER_CHUNK = 2**16
# The column of each table that becomes BEDPE's score.
SCORES = {"neighbours": "distance", "suspects": "score", "next_pairs": "distance"}
_BEDPE_HEADER = "#chrom1 start1 end1 chrom2 start2 end2 name score strand1 strand2"
# Printable ASCII. BEDPE has no quoting, and takes a line that begins with # for a comment.
_CHROMOSOME = {".cool": re.compile(r"[ -~]+"), ".bedpe": re.compile(r'(?!#|.*")[!-~]+')}


def write_bedpe(result: Exportable, request: Request, path: Path) -> None:
    what, loci = request.what, _loci(result.labels, ".bedpe")
    places = zip(loci.chromosome.tolist(), loci.start.tolist(), loci.end.tolist(), strict=True)
    cells = [f"{loci.names[at]}\t{start}\t{end}" for at, start, end in places]
    rows = _known(result, what, loci.order) if what in MATRICES else tables(result, request).rows
    with open_text(path, loci.names) as file:
        for at, table in enumerate(rows):
            columns = {name: texts(name, column, cells) for name, column in table.items()}
            needed = [columns.pop(key) for key in ("source", "target", SCORES.get(what, "value"))]
            if at == 0:
                file.write("\t".join([*_BEDPE_HEADER.split(), *columns]) + "\n")
            for source, target, score, *more in zip(*needed, *columns.values(), strict=True):
                rest = "".join("\t" + (cell.strip('"') or ".") for cell in more)
                file.write(f"{source}\t{target}\t.\t{score or '.'}\t.\t.{rest}\n")


def write_cooler(result: Exportable, what: str, path: Path) -> None:
    h5py, loci = require("h5py", "hic"), _loci(result.labels, ".cool")
    bins, width, bin_of = _bins(loci, result.labels)
    given = result.report["input"]
    whole_cooler = given.get("format") == "cooler" and "excluded vertices" not in given.get(
        "dropped", {}
    )
    if whole_cooler and len(bins.start) > result.n:  # Its own gaps stay, so that its bins do.
        bins = Loci(loci.names, *(x[loci.order] for x in (loci.chromosome, loci.start, loci.end)))
        width, bin_of = None, np.argsort(loci.order)
    chromosome_offset = np.searchsorted(bins.chromosome, np.arange(len(bins.names) + 1))
    position = np.int32 if bins.end.max() < 2**31 else np.int64
    numbers = {name: at for at, name in enumerate(bins.names)}
    few = sum(len(name) + 12 for name in numbers) < MAX_ENUM_BYTES
    with h5py.File(path, "w") as file:
        pixels_per_bin, total = _write_pixels(file, result, what, loci.order, bin_of)
        for name, column in {
            "chroms/name": np.array(bins.names, "S"),
            "chroms/length": bins.end[chromosome_offset[1:] - 1].astype(position),
            "bins/chrom": bins.chromosome.astype(h5py.enum_dtype(numbers, "i4") if few else "i4"),
            "bins/start": bins.start.astype(position),
            "bins/end": bins.end.astype(position),
            "indexes/chrom_offset": chromosome_offset,
            "indexes/bin1_offset": np.append(0, pixels_per_bin.cumsum()),
        }.items():
            file.create_dataset(name, data=column, compression="gzip")
        file["bins/chrom"].attrs["enum_path"] = "/chroms/name"
        file.attrs.update(
            {
                "format": "HDF5::Cooler",
                "format-version": 3,
                "generated-by": f"daskdenoise-{__version__}",
                "metadata": f'{{"what": "{what}"}}',
                "storage-mode": "symmetric-upper",
                "bin-type": "fixed" if width else "variable",
                "bin-size": width or "null",
                "nchroms": len(bins.names),
                "nbins": len(bins.start),
                "nnz": pixels_per_bin.sum(),
                "sum": total,
            }
        )


def _write_pixels(
    file: Any, result: Exportable, what: str, order: np.ndarray, bin_of: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the number of pixels in each bin's row, and the sum of their values."""
    layout = {"maxshape": (None,), "chunks": (PIXELS_PER_CHUNK,), "compression": "gzip"}
    columns = [
        file.create_dataset(f"pixels/{name}", (0,), dtype, shuffle=True, **layout)
        for name, dtype in (("bin1_id", np.int64), ("bin2_id", np.int64), ("count", np.float32))
    ]
    # A pixel that is left out counts as no contact, but a distance of 0 is a value.
    sparse = result._similarity and what in ("expected", "measured")
    pixels_per_bin, total = np.zeros(bin_of.max() + 1, np.int64), 0.0
    for table in _known(result, what, order):
        kept = table["value"] != 0 if sparse else slice(None)
        rows, cols = bin_of[table["source"][kept]], bin_of[table["target"][kept]]
        for column, new in zip(columns, (rows, cols, table["value"][kept]), strict=True):
            column.resize((len(column) + len(new),))
            column[len(column) - len(new) :] = new
        np.add.at(pixels_per_bin, rows, 1)
        total += float(table["value"].sum(dtype=float))
    return pixels_per_bin, total


def _known(result: Exportable, what: str, order: np.ndarray) -> Iterator[Table]:
    for table in pairs(result, what, "value", order):
        known = ~np.isnan(table["value"])
        yield {name: column[known] for name, column in table.items()}


def _loci(labels: list[str], suffix: str) -> Loci:
    if (loci := loci_of(labels)) is None:
        odd = next(label for label in labels if not is_locus(label))
        raise InputError(
            f"a {suffix} file needs places in a genome, and a vertex is named {odd!r}. Name the "
            "input's vertices as in chr1:0-10000, or export to .parquet or .csv."
        )
    if (empty := loci.end <= loci.start).any():
        raise InputError(
            f"the vertex {labels[empty.argmax()]!r} does not end after its start. "
            "Correct its name in the input."
        )
    for name in loci.names:
        if not _CHROMOSOME[suffix].fullmatch(name):
            raise InputError(
                f"a {suffix} file cannot hold the chromosome name {name!r}. Rename it in the "
                "input, with ASCII letters and digits, or export to .parquet."
            )
    return loci


def _bins(loci: Loci, labels: list[str]) -> tuple[Loci, int | None, np.ndarray]:
    """Return bins that tile each chromosome, their width if it is fixed, and each vertex's bin.

    Cooler finds a position's bin by counting from the chromosome's start, so gaps must be filled:
    with more bins of the same width if all lie on one grid, and otherwise with one bin each.
    """
    order = loci.order
    chromosome, start, end = loci.chromosome[order], loci.start[order], loci.end[order]
    last = np.append(np.diff(chromosome) != 0, True)
    if (overlaps := ~last[:-1] & (start[1:] < end[:-1])).any():
        first, second = (labels[vertex] for vertex in order[overlaps.argmax() :][:2])
        raise InputError(
            f"the bins of a .cool file cannot overlap, as {first!r} and {second!r} do. "
            "Put the input on one set of bins, or export to .bedpe."
        )
    width = int((end - start).max())
    fixed = not (start % width).any() and (last | (end - start == width)).all()
    fixed = fixed and (end[last] / width).sum() <= max(MAX_GRID_BINS, len(order))
    edges, bin_of, before = [], np.empty(len(order), np.int64), 0
    for own in np.split(order, np.flatnonzero(last[:-1]) + 1):
        grid = np.arange(0, loci.end[own[-1]], width) if fixed else [0]
        edges.append(np.unique(np.concatenate([grid, loci.start[own], loci.end[own]])))
        bin_of[own] = before + np.searchsorted(edges[-1], loci.start[own])
        before += len(edges[-1]) - 1
    bins = Loci(
        loci.names,
        np.repeat(np.arange(len(edges)), [len(own) - 1 for own in edges]),
        np.concatenate([own[:-1] for own in edges]),
        np.concatenate([own[1:] for own in edges]),
    )
    return bins, width if fixed else None, bin_of
