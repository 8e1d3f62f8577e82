"""`.npy`, Zarr and Parquet exports."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.lib import format as npy

from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.store.arrays import create_array, open_store, save_array
from daskdenoise.store.dense import tile_edge
from daskdenoise.writers.content import VERTEX_COLUMNS, Exportable, Table, block, row_blocks

# Marks a Zarr group as an export: the only kind of folder that a later export may replace.
EXPORT_ATTRIBUTE = "daskdenoise_export"


def write_npy(result: Exportable, what: str, path: Path) -> None:
    header = {"descr": "<f4", "fortran_order": False, "shape": (int(result.n),) * 2}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        for _, values in row_blocks(result, what):
            file.write(np.ascontiguousarray(values, "<f4").data)


def write_zarr(result: Exportable, what: str, path: Path) -> None:
    n, edge, axes = result.n, tile_edge(result.n), ("source", "target")
    store = open_store(str(path), writable=True)
    zarr.create_group(store, zarr_format=3, attributes={EXPORT_ATTRIBUTE: what})
    for axis in axes:
        save_array(f"{path}/{axis}", np.array(result.labels, "T"), dimension_names=(axis,))
    array = create_array(
        f"{path}/{what}", (n, n), (edge, edge), np.float32, fill_value=np.nan, dimension_names=axes
    )
    for rows in spans(n, edge):
        for cols in spans(n, edge):
            array[as_slice(rows), as_slice(cols)] = block(result, what, rows, cols)


def write_parquet(tables: Iterator[Table], labels: list[str], path: Path) -> None:
    import pyarrow as arrow
    from pyarrow import parquet

    names = arrow.array(labels, arrow.large_string())

    def convert(table: Table) -> Any:
        columns = {key: arrow.array(column) for key, column in table.items()}
        named = {key: names.take(columns[key]) for key in columns if key in VERTEX_COLUMNS}
        return arrow.table(columns | named)

    converted = map(convert, tables)
    first = next(converted)
    with path.open("wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        for table in chain([first], converted):
            writer.write_table(table)
