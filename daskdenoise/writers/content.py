"""What an export holds, as a stream of blocks, whatever its format."""

from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np

from daskdenoise.store.graph import as_array, spans

# Values asked of the result at once.
BLOCK_VALUES = 2**21

# Named columns of equal length. Those in `VERTEX_COLUMNS` hold positions, to be written as names.
Table: TypeAlias = dict[str, np.ndarray]
VERTEX_COLUMNS = ("source", "target", "vertex")


class Exportable(Protocol):
    """The part of a result that exports read."""

    @property
    def n(self) -> int: ...
    @property
    def labels(self) -> list[str]: ...
    @property
    def assignment(self) -> np.ndarray: ...
    def distances(self, rows: Any = None, cols: Any = None) -> np.ndarray: ...
    def expected(self, rows: Any = None, cols: Any = None) -> np.ndarray: ...
    def neighbours(self, k: int, rows: Any = None) -> tuple[np.ndarray, np.ndarray]: ...


def block(result: Exportable, what: str, rows: range, cols: range) -> np.ndarray:
    query = result.distances if what == "distances" else result.expected
    return np.asarray(query(as_array(rows), as_array(cols)), np.float32)


def row_blocks(result: Exportable, what: str) -> Iterator[tuple[range, np.ndarray]]:
    for rows in spans(result.n, max(1, BLOCK_VALUES // result.n)):
        yield rows, block(result, what, rows, range(result.n))


def tables(result: Exportable, what: str, k: int) -> Iterator[Table]:
    if what == "clusters":
        cluster = np.asarray(result.assignment)
        return iter([{"vertex": np.arange(result.n), "cluster": np.ma.masked_less(cluster, 0)}])
    return _neighbours(result, k) if what == "neighbours" else _pairs(result, what)


def _pairs(result: Exportable, what: str) -> Iterator[Table]:
    name = "distance" if what == "distances" else what
    for rows in spans(result.n, max(1, BLOCK_VALUES // result.n)):
        values = block(result, what, rows, range(rows.start, result.n))
        row, col = np.triu_indices(len(rows), 1, values.shape[1])
        yield {"source": row + rows.start, "target": col + rows.start, name: values[row, col]}


def _neighbours(result: Exportable, k: int) -> Iterator[Table]:
    for rows in spans(result.n, max(1, BLOCK_VALUES // k)):
        positions, distances = result.neighbours(k, as_array(rows))
        row, rank = np.nonzero((positions >= 0) & np.isfinite(distances))
        yield {
            "source": row + rows.start,
            "target": positions[row, rank],
            "rank": rank + 1,
            "distance": distances[row, rank].astype(np.float32),
        }
