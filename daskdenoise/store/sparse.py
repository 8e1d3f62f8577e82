"""A graph as CSR arrays in Zarr, one group of them per stripe of vertices."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import record
from daskdenoise.graph.protocol import as_array
from daskdenoise.graph.tiles import SIDES, Absent, SparseTile
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import fits_bytes

# A stripe is one task's load. Its sums take 8 bytes per vertex and cluster.
STRIPE_ENTRIES = 4_000_000
STRIPE_VERTICES = 16_384
_TYPES = {"weights": np.float32, "bounds": np.int8, "scatter": np.float32}


@record
class SparseGraph:
    """A symmetric matrix with both triangles stored, and no diagonal."""

    url: str
    n: int
    bounds: tuple[int, ...]
    absent: Absent
    entries: int
    sides: tuple[str, ...] = ()  # Which of `SIDES` the tiles carry.

    def stripes(self) -> list[range]:
        return [range(start, stop) for start, stop in pairwise(self.bounds)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[SparseTile]:
        rows, held = Checkpoint(f"{self.url}/{stripe.start}").load()
        rows.data = rows.data.astype(np.float32, copy=False)
        sides: dict[str, Any] = {
            name: np.full(rows.nnz, held.get(name, SIDES[name]), _TYPES[name])
            for name in self.sides
        }
        tile = SparseTile(np.arange(self.n), as_array(stripe), rows, self.absent, **sides)
        yield tile.take(sources)


def write_sparse(url: str, n: int, blocks: Iterable[Any], absent: Absent) -> SparseGraph:
    """Store a symmetric matrix, given as consecutive blocks of rows.

    Each block has `n` columns, sorted indices, finite values and no diagonal entry. It may come
    in a tuple with a dictionary of its sides. A block too large for one stripe is split.
    """
    bounds, entries, used = [0], 0, set[str]()
    for block in blocks:
        block, sides = block if isinstance(block, tuple) else (block, {})
        start = 0
        while start < block.shape[0]:
            room = np.searchsorted(block.indptr, int(block.indptr[start]) + STRIPE_ENTRIES, "right")
            stop = int(np.clip(room - 1, start + 1, start + STRIPE_VERTICES))
            rows = block[start:stop]
            part = slice(block.indptr[start], block.indptr[stop])
            held = {k: _small(v[part]) for k, v in sides.items() if (v[part] != SIDES[k]).any()}
            parts = _small(rows.data), rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
            Checkpoint(f"{url}/{bounds[-1]}").save((csr_array(parts, shape=rows.shape), held))
            used |= held.keys()
            bounds.append(bounds[-1] + rows.shape[0])
            start, entries = stop, entries + rows.nnz
    if bounds[-1] != n:
        raise ValueError(f"the blocks hold {bounds[-1]} rows, not {n}")
    return SparseGraph(url, n, tuple(bounds), absent, entries, tuple(s for s in SIDES if s in used))


def _small(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.int8:
        return values
    whole = fits_bytes(values[:100]) and fits_bytes(values) and not np.isnan(values).any()
    return values.astype(np.uint8 if whole else np.float32, copy=False)
