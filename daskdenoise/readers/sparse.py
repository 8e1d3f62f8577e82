"""SciPy's sparse matrices. A stored zero is a value, and a repeated entry is a repeated pair."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.readers.dense import check_square
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_vertices
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.spill import BATCH_ENTRIES
from daskdenoise.readers.values import check_dtype


def read_sparse(matrix: Any, intake: Intake, names: list[str] | None = None) -> Reading:
    n = check_square(matrix.shape)
    check_vertices(n)
    check_dtype(matrix.dtype)
    intake.summary["layout"] = "sparse matrix"
    return read_pairs(_batches(matrix), names or n, intake)


def _batches(matrix: Any) -> Iterator[Batch]:
    padded = matrix.format in ("bsr", "dia")  # Their zeros only fill out blocks and diagonals.
    if matrix.format not in ("csr", "csc", "coo"):
        matrix = matrix.tocoo(copy=True)
    if padded:
        matrix.eliminate_zeros()
    for span in spans(matrix.nnz, BATCH_ENTRIES):
        part = as_slice(span)
        if matrix.format == "coo":
            rows, cols = matrix.row[part], matrix.col[part]
        else:
            first, last = np.searchsorted(matrix.indptr, [span.start, span.stop - 1], "right") - 1
            ends = matrix.indptr[first : last + 2].clip(span.start, span.stop)
            major = np.repeat(np.arange(first, last + 1), np.diff(ends))
            minor = matrix.indices[part]
            rows, cols = (major, minor) if matrix.format == "csr" else (minor, major)
        yield rows, cols, matrix.data[part]
