"""Queries on a finished run."""

import copy
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from daskdenoise.kernels.census import LARGEST_VALUE
from daskdenoise.kernels.place import distances_of_new
from daskdenoise.model.budget import size_text
from daskdenoise.model.errors import InputError
from daskdenoise.model.link import Link
from daskdenoise.model.settings import check_whole
from daskdenoise.store.graph import as_slice, spans
from daskdenoise.store.result import Contents

if TYPE_CHECKING:
    import dask.array
    from matplotlib.figure import Figure

# Pairs worked out at once, which bounds the temporaries of any query.
BLOCK_PAIRS = 2**20
# One answer may take this share of the machine's memory.
LARGEST_ANSWER = 0.25


class Result:
    """Denoised distances, held in O(n + K^2) memory. `denoise` and `open` return one.

    `rows` and `cols` are positions in input order: a number, a sequence, a slice, a boolean mask,
    or None for all. Answers are always two-dimensional.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._answer = contents.answer

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self._answer.n

    @property
    def labels(self) -> list[str]:
        """The vertex names, in input order."""
        return self._contents.labels

    @property
    def report(self) -> dict[str, Any]:
        """What was read and chosen, how well it fits, warnings and timings, as plain data."""
        return copy.deepcopy(self._contents.report)

    @property
    def link(self) -> Link | None:
        """The link that was given or learnt; None for noisy distances."""
        curve = self._answer.estimate.curve
        window = bool(self._contents.report["settings"]["window"])
        if curve is None:
            return None
        return Link.from_table(curve.distances, self._answer.rule.unlogged(curve.values), window)

    @property
    def assignment(self) -> np.ndarray:
        """The number of each vertex's cluster; -1 for a vertex with no measurement."""
        return self._answer.home.copy()

    def distances(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return distances: NaN for an unmeasured vertex, inf between parts that nothing joins."""
        return self._block(self._answer.distances, rows, cols)

    def expected(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the denoised observations, in the input's units and with any vertex effects."""
        return self._block(self._answer.expected, rows, cols)

    def stderr(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the standard errors of the distances."""
        return self._block(self._answer.stderr, rows, cols)

    def certified(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return True for pairs whose distance comes from the link itself, not from a chain."""
        return self._block(self._answer.certified, rows, cols, bool)

    def cluster(self, v: int) -> np.ndarray:
        """Return the positions in U_v, the cluster of vertex `v`, which holds `v`."""
        if np.ndim(v) or v is None or isinstance(v, slice):
            raise InputError(f"v is {v!r}. Give the position of one vertex.")
        (vertex,) = self._positions(v, "v")
        home = self._answer.home[vertex]
        members = self._answer.sets[:, [home]].nonzero()[0] if home >= 0 else []
        return np.union1d(members, [vertex]).astype(int)

    def neighbours(self, k: int, rows: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions and distances of each row's `k` nearest others, nearest first.

        Where fewer than `k` are at a finite distance, the rest have position -1 and distance inf.
        """
        from daskdenoise.kernels.neighbours import nearest

        check_whole("k", k, 1)
        if k >= self.n:
            raise InputError(
                f"k is {k}, but each vertex has {self.n - 1} others. Give a smaller k."
            )
        rows = self._positions(rows, "rows")
        _check_size(len(rows), k, 16)
        return nearest(self._answer, rows, k)

    def neighbour_graph(self, k: int) -> csr_matrix:
        """Return a symmetric sparse matrix of distances, for tools that take them as precomputed.

        It holds the diagonal, and each pair of which one is among the other's `k` nearest.
        """
        from daskdenoise.kernels.neighbours import as_graph

        return as_graph(*self.neighbours(k))

    def to_dask(self, chunks: int = 2048) -> "dask.array.Array":
        """Return all distances as a lazy Dask array with square chunks."""
        from daskdenoise.stages.lazy import lazy_distances

        check_whole("chunks", chunks, 1)
        return lazy_distances(self._answer, chunks)

    def place(self, values: ArrayLike) -> np.ndarray:
        """Return distances from new vertices to the known ones, without a refit.

        `values` has a row for each new vertex, or is one such row, with a measurement for each
        known vertex and NaN where there is none.
        """
        table: np.ma.MaskedArray = np.ma.asarray(values)
        if table.dtype.kind not in "biuf" or table.ndim not in (1, 2) or table.shape[-1] != self.n:
            raise InputError(
                f"values has shape {table.shape} and type {table.dtype}. Give {self.n} numbers for "
                "each new vertex, in the order of labels, with NaN where not measured."
            )
        with np.errstate(over="ignore"):
            rows = np.ma.filled(table.astype(np.float32), np.nan).reshape(-1, self.n)
        if (refused := np.abs(rows) > LARGEST_VALUE).any():
            row, col = np.argwhere(refused)[0]
            raise InputError(
                f"values[{row}, {col}] is infinite, or beyond {LARGEST_VALUE:.0e}. "
                "Write NaN where not measured."
            )
        placed = np.empty(rows.shape)
        for span in spans(len(rows), max(1, 8 * BLOCK_PAIRS // self.n)):
            placed[as_slice(span)] = distances_of_new(self._answer, rows[as_slice(span)])
        return placed.reshape(table.shape)

    def export(
        self,
        path: str | os.PathLike[str],
        what: str = "distances",
        k: int | None = None,
        overwrite: bool = False,
    ) -> None:
        """Stream distances, means, neighbours or clusters to a file; see docs/data.md."""
        from daskdenoise.writers import export

        export(self, path, what=what, k=k, overwrite=overwrite)

    def plot(self, what: str = "matrices") -> "Figure":
        """Return a Matplotlib figure: 'matrices', 'link', 'map', 'fit' or 'timings'."""
        from daskdenoise.report.plots import plot

        return plot(self._contents, what)

    def to_html(self) -> str:
        """Return the report as one self-contained page."""
        from daskdenoise.report.page import page

        return page(self._contents)

    def _repr_html_(self) -> str:
        from daskdenoise.report.page import card

        return card(self._contents)

    def __repr__(self) -> str:
        report = self._contents.report
        warnings = len(report["warnings"])
        return (
            f"<Result: {self.n:,} vertices, {report['choices']['clusters']:,} clusters, "
            f"{warnings} warning{'s' * (warnings != 1)}>"
        )

    def _block(
        self, query: Callable[..., np.ndarray], rows: Any, cols: Any, dtype: type = float
    ) -> np.ndarray:
        rows, cols = self._positions(rows, "rows"), self._positions(cols, "cols")
        _check_size(len(rows), len(cols), np.dtype(dtype).itemsize)
        block: np.ndarray = np.empty((len(rows), len(cols)), dtype)
        width = max(1, min(len(cols), max(BLOCK_PAIRS // max(len(rows), 1), 2048), 65536))
        for down in map(as_slice, spans(len(rows), BLOCK_PAIRS // max(width, 64))):
            for across in map(as_slice, spans(len(cols), width)):
                block[down, across] = query(rows[down], cols[across])
        return block

    def _positions(self, given: Any, name: str) -> np.ndarray:
        if given is None or isinstance(given, slice):
            return np.arange(self.n)[given or slice(None)]
        positions = np.atleast_1d(np.asarray(given))
        if positions.dtype == bool and positions.shape == (self.n,):
            return np.flatnonzero(positions)
        if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
            raise InputError(
                f"{name} holds {positions.dtype} in shape {positions.shape}. Give positions as "
                "whole numbers; labels.index(name) finds the position of a name."
            )
        outside = positions[(positions < -self.n) | (positions >= self.n)]
        if len(outside):
            raise InputError(f"{name} holds {outside[0]}. Give positions from 0 to {self.n - 1}.")
        return positions.astype(np.int64) % self.n


def _check_size(rows: int, cols: int, itemsize: int) -> None:
    size, limit = rows * cols * itemsize, LARGEST_ANSWER * psutil.virtual_memory().total
    if size > limit:
        raise InputError(
            f"{rows:,} x {cols:,} values take {size_text(size)}, over the {size_text(limit)} "
            "allowed here. Ask for fewer rows, or use neighbours(), to_dask() or export()."
        )
