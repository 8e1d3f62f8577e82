"""The pairs inside a working subset, in one form whatever store they came from."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from daskdenoise.config.jit import kernel
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import (
    DenseTile,
    SparseTile,
    Tile,
    join_sources,
    join_targets,
    with_values,
)


@record
class Working:
    """`values` holds each measurement less `fill`, so that a pair left out counts as `fill`.

    That is zero in a complete graph of mostly zeros, and else the mean, `centre`. The paper's
    pair average, free of the data's offset, is ``fill + sum / (measured * pairs)``.
    `parts` labels the sets of vertices that measured pairs connect.
    """

    vertices: np.ndarray
    values: csr_array
    fill: float
    centre: float
    measured: float
    parts: np.ndarray

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows as the kernels take them: one set of types, so one compilation."""
        rows = self.values
        return (
            rows.indptr.astype(np.int64),
            np.require(rows.indices, np.int32, ["C", "W"]),
            np.require(rows.data, np.float32, ["C", "W"]),
        )

    def average(self, total: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        return self.fill + total / (self.measured * pairs)

    def row_sums(self, members: np.ndarray) -> np.ndarray:
        """Return each vertex's sum into a set of positions."""
        sums = np.zeros(len(self.vertices))
        add_rows(*self.arrays, members.astype(np.int64), 1.0, sums)
        return sums

    def inside(self, members: np.ndarray) -> tuple[float, float, int]:
        """Return the sum, sum of squares and count of `values` on a set's measured pairs."""
        block = self.values[members][:, members]
        data = block.data.astype(float)
        count = len(members) * (len(members) - 1) if self.measured == 1 else len(data)
        return float(data.sum()), float(np.square(data).sum()), count


@kernel
def add_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    sign: float,
    sums: np.ndarray,
) -> None:
    for row in rows:
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            sums[np.uint32(indices[at])] += sign * data[at]


def compact(tile: Tile) -> SparseTile:
    """Return a tile that takes no room for unmeasured pairs or, if it has none, for zeros."""
    if isinstance(tile, SparseTile):
        return tile
    values = tile.to_array().T
    stored = ~np.isnan(values)
    complete = stored.size - np.count_nonzero(stored) == np.isin(tile.targets, tile.sources).sum()
    if complete:
        stored &= values != 0
    rows = _compress(values, stored)
    return SparseTile(tile.sources, tile.targets, rows, "zero" if complete else "missing")


def assemble(stripes: list[list[SparseTile]]) -> Working:
    """Join compact tiles, given by stripe and then by rising source."""
    if len({tile.absent for tiles in stripes for tile in tiles}) > 1:
        stripes = [[_with_zeros(tile) for tile in tiles] for tiles in stripes]
    whole = join_targets([join_sources(list(tiles)) for tiles in stripes])
    assert isinstance(whole, SparseTile)
    rows, size = whole.values.copy(), len(whole.targets)
    pairs = size * (size - 1)
    if whole.absent == "missing" and rows.nnz < pairs:
        centre = float(rows.data.sum(dtype=float) / max(1, rows.nnz))
        links = with_values(rows, 1.0)
        parts = connected_components(links, connection="strong")[1]  # Skips a transpose.
        rows.data = (rows.data - np.float64(centre)).astype(np.float32)
        return Working(whole.targets, rows, centre, centre, max(1, rows.nnz) / pairs, parts)
    rows.eliminate_zeros()
    centre, fill = float(rows.data.sum(dtype=float) / pairs), 0.0
    if 2 * rows.nnz > pairs:
        values = (rows.toarray() - np.float64(centre)).astype(np.float32)
        rows, fill = _compress(values, ~np.eye(size, dtype=bool)), centre
    return Working(whole.targets, rows, fill, centre, 1.0, np.zeros(size, np.int32))


def _with_zeros(tile: SparseTile) -> SparseTile:
    if tile.absent == "missing":
        return tile
    return DenseTile(tile.sources, tile.targets, tile.to_array()).to_sparse("missing")


def _compress(values: np.ndarray, stored: np.ndarray) -> csr_array:
    indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(stored, axis=1))]).astype(np.int32)
    columns = np.broadcast_to(np.arange(values.shape[1], dtype=np.int32), values.shape)
    return csr_array((values[stored], columns[stored], indptr), shape=values.shape)


def indicator(sets: list[np.ndarray], n: int) -> csr_array:
    """Return vertices x sets, with 1 for a member."""
    rows = np.concatenate([np.zeros(0, np.int32), *sets]).astype(np.int32)
    cols = np.repeat(np.arange(len(sets), dtype=np.int32), [len(members) for members in sets])
    return csr_array((np.ones(len(rows), np.float32), (rows, cols)), shape=(n, len(sets)))


def members_of(sets: csr_array) -> list[np.ndarray]:
    """Undo `indicator`."""
    columns = sets.tocsc()
    return np.split(columns.indices, columns.indptr[1:-1])[: sets.shape[1]]
