"""The measurements that a result holds, in the input's units."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import stored
from daskdenoise.graph.tiles import SIDES, DenseTile, Tile, join_sources
from daskdenoise.store.pair_table import PairTable


@stored("measurements")
class Measurements:
    """`pairs` has the column "values", and any sides of a tile. If `complete`, it has every pair.

    Any other pair with one of the vertices `zero_for` was measured as 0. `weight` is that of every
    pair, if the input gave all the same. `deviations` has a row for each group of replicates: see
    `Replicates.deviations`.
    """

    pairs: PairTable
    complete: bool
    zero_for: np.ndarray | None = None
    weight: float | None = None
    deviations: np.ndarray | None = None

    def block(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        found = np.full((len(rows), len(cols)), np.nan)
        if self.zero_for is not None:
            found[np.isin(rows, self.zero_for)] = found[:, np.isin(cols, self.zero_for)] = 0
        self.pairs.write_into(found, rows, cols, "values")
        found[rows[:, None] == cols] = np.nan
        return found


@stored("preview")
class Preview:
    """The measurements among a few vertices, kept at any size so that a report needs no input."""

    vertices: np.ndarray
    observed: np.ndarray


@stored("suspects")
class Suspects:
    """Measurements, the least believed first. `score` is the residual in standard deviations."""

    u: np.ndarray
    v: np.ndarray
    value: np.ndarray
    estimate: np.ndarray
    score: np.ndarray


def measured_block(
    n: int,
    held: Measurements | None,
    preview: Preview,
    suspects: Suspects | None,
    rows: np.ndarray,
    cols: np.ndarray,
) -> np.ndarray:
    """Return the measurements that any part of a result holds, and NaN for all other pairs."""
    found = held.block(rows, cols) if held else np.full((len(rows), len(cols)), np.nan)
    if held and held.complete:
        return found
    u, v = np.triu_indices(len(preview.vertices), 1)
    lists = [(preview.vertices[u], preview.vertices[v], preview.observed[u, v])]
    if suspects:
        some = np.isin(suspects.u, rows) | np.isin(suspects.v, rows)
        lists.append((suspects.u[some], suspects.v[some], suspects.value[some]))
    u, v, values = map(np.concatenate, zip(*lists, strict=True))
    PairTable.of(n, u, v, values=values).write_into(found, rows, cols, "values")
    return found


def stripe_table(tiles: Iterable[Tile], once: bool) -> PairTable:
    """Return the stored pairs of one stripe, by target. With `once`, in one direction."""
    whole = join_sources([t.to_sparse("missing") if isinstance(t, DenseTile) else t for t in tiles])
    assert isinstance(whole.values, csr_array)
    pairs = whole.values.tocoo()
    sources = whole.sources[pairs.col].astype(np.int32)
    kept = sources < whole.targets[pairs.row] if once else np.ones(pairs.nnz, bool)
    columns = {"values": pairs.data} | {name: getattr(whole, name) for name in SIDES}
    starts = np.append(0, np.cumsum(kept))[whole.values.indptr]
    return PairTable(
        starts, sources[kept], {k: x[kept] for k, x in columns.items() if x is not None}
    )


def join_tables(parts: Iterable[PairTable], size: int) -> PairTable:
    """Stack tables of `size` pairs in all, holding only one of them at a time."""
    starts, whole = [np.zeros(1, np.int64)], dict[str, np.ndarray]()
    for part in parts:
        at = starts[-1][-1]
        for name, column in ({"indices": part.indices} | part.columns).items():
            if name not in whole:
                whole[name] = np.full(size, SIDES.get(name, 0), column.dtype)
            whole[name][at : at + len(column)] = column
        starts.append(at + part.indptr[1:])
    return PairTable(np.concatenate(starts), whole.pop("indices"), whole)
