"""What an export holds, as a stream of blocks, whatever its format."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_whole
from daskdenoise.graph.protocol import as_array, as_slice, spans

MATRICES = ("distances", "stderr", "expected", "measured")
TABLES = ("neighbours", "vertices", "clusters", "suspects", "next_pairs", "coordinates")

# Rows of a table asked of the result at once. Square blocks of a matrix hold up to as many values.
BLOCK_VALUES = 2**20
# Whole rows of a matrix are gathered from such blocks, up to this many values at once.
_STRIPE_VALUES = 2**26

# Named columns of equal length. Those in `VERTEX_COLUMNS` hold positions, to be written as names.
Table: TypeAlias = dict[str, np.ndarray]
VERTEX_COLUMNS = ("source", "target", "vertex")


class Exportable(Protocol):
    """The part of a result that exports read, besides the queries named in `MATRICES`."""

    @property
    def n(self) -> int: ...
    @property
    def labels(self) -> list[str]: ...
    @property
    def assignment(self) -> np.ndarray: ...
    @property
    def report(self) -> dict[str, Any]: ...
    @property
    def _similarity(self) -> bool: ...
    def neighbours(self, k: int, rows: Any, among: Any) -> tuple[np.ndarray, np.ndarray]: ...
    def coordinates(self, dimensions: int, align: Any) -> Any: ...
    def suspects(self) -> np.ndarray: ...
    def tree(self) -> Any: ...
    def _vertex_table(self) -> Table: ...
    def _next_pairs_table(self, count: int | None, aim: str) -> Table: ...


class Tables(NamedTuple):
    rows: Iterator[Table]
    drawing: Any = None  # The coordinates, which know their distortion and misfit.


class Request(NamedTuple):
    """`what` is wanted, and the keywords that say more of some tables; None where not given."""

    what: str
    k: int | None = None
    dimensions: int | None = None
    pairs: int | None = None
    aim: str | None = None
    align: Any = None
    among: Any = None

    def check(self) -> None:
        for name, value, table in (
            ("k", self.k, "neighbours"),
            ("dimensions", self.dimensions, "coordinates"),
            ("count", self.pairs, "next_pairs"),
            ("aim", self.aim, "next_pairs"),
            ("align", self.align, "coordinates"),
            ("among", self.among, "neighbours"),
        ):
            counts = name in ("k", "dimensions", "count")
            if value is not None and counts:
                check_whole(name, value, 1)
            if value is not None and self.what != table:
                raise InputError(
                    f"{name} {'counts' if counts else 'is for'} {table}, but {self.what!r} "
                    f"was asked for. Drop it, or ask for {table!r}."
                )


def block(result: Exportable, what: str, rows: range, cols: range) -> np.ndarray:
    return np.asarray(getattr(result, what)(as_array(rows), as_array(cols)), np.float32)


def row_blocks(result: Exportable, what: str) -> Iterator[tuple[range, np.ndarray]]:
    """Rows and columns are cut alike, so each block is exactly its mirror image's transpose."""
    cuts = spans(result.n, max(1, min(int(BLOCK_VALUES**0.5), _STRIPE_VALUES // result.n)))
    for rows in cuts:
        values = np.empty((len(rows), result.n), np.float32)
        for cols in cuts:
            values[:, as_slice(cols)] = block(result, what, rows, cols)
        yield rows, values


def tables(result: Exportable, request: Request) -> Tables:
    """Return what is wanted, as rows."""
    what = request.what
    if what == "next_pairs":
        aim = "all" if request.aim is None else request.aim
        return Tables(iter([result._next_pairs_table(request.pairs, aim)]))
    if what == "coordinates":
        points = result.coordinates(request.dimensions or 2, request.align)
        axes = {f"x{at}": axis for at, axis in enumerate(np.asarray(points).T, 1)}
        return Tables(iter([{"vertex": np.arange(result.n), **axes}]), points)
    if what == "suspects":
        found, position = result.suspects(), {name: at for at, name in enumerate(result.labels)}
        table = {field: found[field] for field in found.dtype.names or ()}
        for end in "source", "target":
            table[end] = np.array([position[name] for name in found[end]], int)
        return Tables(iter([table]))
    if what == "vertices":
        return Tables(iter([result._vertex_table()]))
    if what == "clusters":
        cluster = np.ma.masked_less(result.assignment, 0)
        return Tables(iter([{"vertex": np.arange(result.n), "cluster": cluster}]))
    if what == "neighbours":
        return Tables(_neighbours(result, request.k or min(10, result.n - 1), request.among))
    name = "distance" if what == "distances" else what
    return Tables(pairs(result, what, name, np.arange(result.n)))


def pairs(result: Exportable, what: str, name: str, order: np.ndarray) -> Iterator[Table]:
    """Yield the upper triangle, row by row, of the matrix whose vertices are in `order`."""
    for span in spans(result.n, max(1, BLOCK_VALUES // result.n)):
        rows, cols = order[as_slice(span)], order[span.start :]
        values = np.asarray(getattr(result, what)(rows, cols), np.float32)
        row, col = np.triu_indices(len(rows), 1, len(cols))
        yield {"source": rows[row], "target": cols[col], name: values[row, col]}


def _neighbours(result: Exportable, k: int, among: Any) -> Iterator[Table]:
    among = list(among) if isinstance(among, Iterator) else among  # Each block reads it.
    for rows in spans(result.n, max(1, BLOCK_VALUES // k)):
        positions, distances = result.neighbours(k, as_array(rows), among)
        row, rank = np.nonzero((positions >= 0) & np.isfinite(distances))
        yield {
            "source": row + rows.start,
            "target": positions[row, rank],
            "rank": rank + 1,
            "distance": distances[row, rank].astype(np.float32),
        }
