"""A graph as CSR arrays in Zarr, one group of them per stripe of vertices."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels.tiles import Absent, SparseTile
from daskdenoise.model.records import record
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import fits_bytes
from daskdenoise.store.graph import as_array

# A stripe is one task's load. Its sums take 8 bytes per vertex and cluster.
STRIPE_ENTRIES = 4_000_000
STRIPE_VERTICES = 16_384


@record
class SparseGraph:
    """A symmetric matrix with both triangles stored, and no diagonal."""

    url: str
    n: int
    bounds: tuple[int, ...]
    absent: Absent
    entries: int

    def stripes(self) -> list[range]:
        return [range(start, stop) for start, stop in pairwise(self.bounds)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[SparseTile]:
        rows = Checkpoint(f"{self.url}/{stripe.start}").load()
        rows.data = rows.data.astype(np.float32, copy=False)
        yield SparseTile(np.arange(self.n), as_array(stripe), rows, self.absent).take(sources)


def write_sparse(url: str, n: int, blocks: Iterable[csr_array], absent: Absent) -> SparseGraph:
    """Store a symmetric matrix, given as consecutive blocks of rows.

    Each block has `n` columns, sorted indices, finite values and no diagonal entry. A block
    too large for one stripe is split.
    """
    bounds, entries = [0], 0
    for block in blocks:
        start = 0
        while start < block.shape[0]:
            room = np.searchsorted(block.indptr, int(block.indptr[start]) + STRIPE_ENTRIES, "right")
            stop = int(np.clip(room - 1, start + 1, start + STRIPE_VERTICES))
            rows = block[start:stop]
            data = rows.data.astype(np.uint8 if fits_bytes(rows.data) else np.float32)
            parts = data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
            Checkpoint(f"{url}/{bounds[-1]}").save(csr_array(parts, shape=rows.shape))
            bounds.append(bounds[-1] + rows.shape[0])
            start, entries = stop, entries + rows.nnz
    if bounds[-1] != n:
        raise ValueError(f"the blocks hold {bounds[-1]} rows, not {n}")
    return SparseGraph(url, n, tuple(bounds), absent, entries)
