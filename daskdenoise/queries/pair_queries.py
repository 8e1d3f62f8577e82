"""The queries of a result that look up pairs. `Queries` adds those about the whole."""

import warnings
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from scipy.sparse import csr_matrix

from daskdenoise.config.errors import DataWarning, InputError
from daskdenoise.config.extras import require
from daskdenoise.config.settings import check_choice, check_whole
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.queries.blocks import Query, block, check_size, lazy_matrix
from daskdenoise.queries.neighbours import as_graph, nearest
from daskdenoise.queries.place import place, too_few
from daskdenoise.queries.place_errors import stderr_of_new
from daskdenoise.queries.vertices import Vertices, names_of_new

if TYPE_CHECKING:
    import dask.array

# Measurements of new vertices that are placed at once.
_PLACED_PAIRS = 2**23


class PairQueries:
    def __init__(self, answer: Answer, labels: list[str]) -> None:
        self._answer = answer
        self._vertices = Vertices(labels)

    @property
    def n(self) -> int:
        """The number of vertices."""
        return self._answer.n

    def distances(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the distances between `rows` and `cols`, as a two-dimensional array.

        They are NaN for a vertex with no measurement, and inf between parts that nothing joins.

        Examples
        --------
        >>> result.distances("km3", ["km5", "km20"]).round()
        array([[ 2., 17.]])
        """
        return self._block(self._answer.distances, rows, cols)

    def stderr(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the standard error of each distance, in the same units and shape.

        Examples
        --------
        >>> result.stderr("km3", "km20").item() < 0.2  # Surer than one measurement.
        True
        """
        return self._block(self._answer.stderr, rows, cols)

    def expected(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return the denoised measurements, in the input's units and with any vertex effects.

        Examples
        --------
        >>> result.expected("km3", "km20").round()
        array([[17.]])
        """
        return self._block(self._answer.expected, rows, cols)

    def certified(self, rows: Any = None, cols: Any = None) -> np.ndarray:
        """Return True where a distance comes from the link itself, not from a chain of short ones.

        Examples
        --------
        >>> result.certified("km3", ["km5", "km20"])
        array([[ True,  True]])
        """
        return self._block(self._answer.certified, rows, cols, bool)

    def neighbours(
        self, k: int, rows: Any = None, among: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions and the distances of each row's `k` nearest others, nearest first.

        Only the vertices in `among`, given as `rows` are, can be neighbours; by default all can.
        Where fewer than `k` are at a finite distance, the rest have position -1 and distance inf.

        Examples
        --------
        >>> positions, distances = result.neighbours(2, "km0")
        >>> [result.labels[at] for at in positions[0]]
        ['km1', 'km2']
        >>> result.neighbours(1, ["km3", "km18"], among=["km0", "km10", "km20"])[0].tolist()
        [[0], [20]]
        """
        check_whole("k", k, 1)
        if k >= self.n:
            raise InputError(
                f"k is {k}, but each vertex has {self.n - 1} others. Give a smaller k."
            )
        rows = self._vertices.positions(rows, "rows")
        check_size(len(rows), k, 16)
        if among is not None and not len(among := self._vertices.positions(among, "among")):
            raise InputError("among holds no vertex. Name some, or leave it out for all.")
        return nearest(self._answer, rows, k, among)

    def neighbour_graph(self, k: int) -> csr_matrix:
        """Return a symmetric sparse matrix of distances, for tools that take them as precomputed.

        It holds the diagonal, and each pair of which one is among the other's `k` nearest.

        Examples
        --------
        >>> result.neighbour_graph(2)[0].indices.tolist()
        [0, 1, 2]
        """
        return as_graph(*self.neighbours(k))

    def to_dask(self, chunks: int = 2048) -> "dask.array.Array":
        """Return all distances as a lazy Dask array with square chunks.

        Examples
        --------
        >>> round(result.to_dask().max().compute())
        29
        """
        check_whole("chunks", chunks, 1)
        return lazy_matrix(self._answer.distances, self.n, chunks)

    @overload
    def place(self, values: Any, *, stderr: Literal[False] = False) -> np.ndarray: ...
    @overload
    def place(self, values: Any, *, stderr: Literal[True]) -> tuple[Any, Any]: ...

    def place(self, values: Any, *, stderr: bool = False) -> np.ndarray | tuple[Any, Any]:
        """Find the distances from new vertices to the known ones, without a refit.

        A `DataWarning` names the new vertices that have too few measurements.

        Parameters
        ----------
        values
            Measurements to known vertices: a row for each new vertex, or one such row. A
            DataFrame, Series or dict is matched by name, and may leave vertices out. A plain
            array follows `labels`, with NaN where not measured.
        stderr
            Return labelled distances and their standard errors. It needs the extra ``pandas``.

        Returns
        -------
        numpy.ndarray
            A row of n distances for each row of `values`, in the order of `labels`.
        tuple
            With `stderr`: distances and errors as two DataFrames, or Series for one vertex.

        Examples
        --------
        >>> new = {f"km{at}": abs(at - 12) for at in range(0, 30, 2)}
        >>> result.place(new)[[3, 25]].round()
        array([ 9., 13.])
        >>> distances, errors = result.place(new, stderr=True)
        >>> round(distances["km25"]), bool(errors["km25"] < 0.2)
        (13, True)
        """
        check_choice("stderr", stderr, (False, True))
        pandas: Any = require("pandas", "pandas") if stderr else None
        table = self._vertices.measurements(values)
        rows, names = table.reshape(-1, self.n), names_of_new(values)
        found = self._place(rows, names, stderr).reshape(1 + stderr, *table.shape)
        if not stderr:
            return found[0]
        known = pandas.Index(self._vertices.labels, name="target")
        if table.ndim == 1:
            distances, errors = (pandas.Series(x, known, name=names and names[0]) for x in found)
        else:
            new = pandas.Index(range(len(rows)) if names is None else names, name="source")
            distances, errors = (pandas.DataFrame(x, new, known) for x in found)
        return distances, errors

    def _place(self, rows: np.ndarray, names: list[Any] | None, stderr: bool) -> np.ndarray:
        """Return a stack of the distances and, if asked for, their standard errors."""
        found = np.empty((1 + stderr, *rows.shape))
        for span in map(as_slice, spans(len(rows), max(1, _PLACED_PAIRS // self.n))):
            placed = place(self._answer, rows[span])
            found[0, span] = placed.distances
            if stderr:
                found[1, span] = stderr_of_new(self._answer, placed)
        if warning := too_few(self._answer, rows, range(len(rows)) if names is None else names):
            warnings.warn(warning, DataWarning, stacklevel=3)
        return found

    def _block(self, query: Query, rows: Any, cols: Any, dtype: type = float) -> np.ndarray:
        rows, cols = self._vertices.positions(rows, "rows"), self._vertices.positions(cols, "cols")
        check_size(len(rows), len(cols), np.dtype(dtype).itemsize)
        return block(query, rows, cols, dtype)
