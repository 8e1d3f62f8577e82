"""The queries of a result that look up pairs. `Queries` adds those about the whole."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_matrix

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_whole
from daskdenoise.fit.answer import Answer
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.queries.blocks import Query, block, check_size, lazy_matrix
from daskdenoise.queries.neighbours import as_graph, nearest
from daskdenoise.queries.place import distances_of_new
from daskdenoise.queries.vertices import Vertices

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

    def neighbours(self, k: int, rows: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions and the distances of each row's `k` nearest others, nearest first.

        Where fewer than `k` are at a finite distance, the rest have position -1 and distance inf.

        Examples
        --------
        >>> positions, distances = result.neighbours(2, "km0")
        >>> [result.labels[at] for at in positions[0]]
        ['km1', 'km2']
        """
        check_whole("k", k, 1)
        if k >= self.n:
            raise InputError(
                f"k is {k}, but each vertex has {self.n - 1} others. Give a smaller k."
            )
        rows = self._vertices.positions(rows, "rows")
        check_size(len(rows), k, 16)
        return nearest(self._answer, rows, k)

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

    def place(self, values: Any) -> np.ndarray:
        """Find the distances from new vertices to the known ones, without a refit.

        Parameters
        ----------
        values
            Measurements to known vertices: a row for each new vertex, or one such row. A
            DataFrame, Series or dict is matched by name, and may leave vertices out. A plain
            array follows `labels`, with NaN where not measured.

        Returns
        -------
        numpy.ndarray
            A row of n distances for each row of `values`, in the order of `labels`.

        Examples
        --------
        >>> new = {f"km{at}": abs(at - 12) for at in range(0, 30, 2)}
        >>> result.place(new)[[3, 25]].round()
        array([ 9., 13.])
        """
        table = self._vertices.measurements(values)
        rows = table.reshape(-1, self.n)
        placed = np.empty(rows.shape)
        for span in map(as_slice, spans(len(rows), max(1, _PLACED_PAIRS // self.n))):
            placed[span] = distances_of_new(self._answer, rows[span])
        return placed.reshape(table.shape)

    def _block(self, query: Query, rows: Any, cols: Any, dtype: type = float) -> np.ndarray:
        rows, cols = self._vertices.positions(rows, "rows"), self._vertices.positions(cols, "cols")
        check_size(len(rows), len(cols), np.dtype(dtype).itemsize)
        return block(query, rows, cols, dtype)
