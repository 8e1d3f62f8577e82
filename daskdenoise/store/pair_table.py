"""Some numbers for each of some pairs, to be looked up by the block."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import stored
from daskdenoise.graph.pairs import pair_keys


@stored("pairs")
class PairTable:
    """The pairs are the entries of a CSR matrix, in either direction. Each column follows them."""

    indptr: np.ndarray
    indices: np.ndarray
    columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, n: int, u: np.ndarray, v: np.ndarray, **columns: np.ndarray) -> Self:
        """Of a pair that is listed twice, the first entry counts."""
        keys, first = np.unique(pair_keys(u, v, n), return_index=True)
        starts = np.searchsorted(keys, np.arange(n + 1) * n)
        kept = {name: column[first].astype(np.float32) for name, column in columns.items()}
        return cls(starts, (keys % n).astype(np.int32), kept)

    @cached_property
    def _numbered(self) -> csr_array:
        n, index = len(self.indptr) - 1, np.int32 if len(self.indices) < 2**31 else np.int64
        parts = np.arange(len(self.indices), dtype=index), self.indices, self.indptr.astype(index)
        matrix = csr_array(parts, (n, n))
        matrix.check_format()  # SciPy's own indexing does not check bounds.
        return matrix

    def find(
        self, rows: np.ndarray, cols: np.ndarray, *names: str
    ) -> tuple[tuple[np.ndarray, np.ndarray], list[np.ndarray]]:
        """Return the cells of a block that are held, and there the named columns."""
        upper, lower = (self._numbered[a][:, b].tocoo() for a, b in ((rows, cols), (cols, rows)))
        at = np.append(upper.data, lower.data)
        cells = np.append(upper.row, lower.col), np.append(upper.col, lower.row)
        return cells, [self.columns[name][at].astype(float) for name in names]

    def write_into(self, block: np.ndarray, rows: np.ndarray, cols: np.ndarray, name: str) -> None:
        """Overwrite the cells of a `block` that are held with their values in one column."""
        cells, (values,) = self.find(rows, cols, name)
        block[cells] = values

    def partners(self, vertices: np.ndarray) -> np.ndarray:
        """Return the vertices that have a pair with any of these."""
        return np.append(self._numbered[vertices].indices, self._numbered[:, vertices].tocoo().row)
