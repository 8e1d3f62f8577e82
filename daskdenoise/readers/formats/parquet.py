"""Parquet edge lists: one file, or a folder of parts."""

import re
from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers import columns as roles
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import check_unpacked
from daskdenoise.readers.names import Coded, Numbering
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.spill import BATCH_ENTRIES

# Two names, a value and an index.
_WIDEST_PLAIN_LIST = 4
_UNNAMED_LEVEL = re.compile(r"__index_level_(\d+)__")


def read(source: Source, intake: Intake) -> Reading:
    return read_parts([source], intake)


def read_parts(parts: list[Source], intake: Intake) -> Reading:
    arrow = import_module("pyarrow")  # Only now, since it takes a moment.
    with parts[0].open() as stream:
        file = open_file(stream, parts[0])
        schema, height = file.schema_arrow, file.metadata.num_rows
    if len(schema) - 1 <= height <= len(schema) > _WIDEST_PLAIN_LIST and not intake.options.columns:
        raise InputError(
            "this table is square, and Parquet is read as an edge list. Name its columns with "
            "--columns (columns=), or load the matrix with pandas.read_parquet and pass the frame."
        )
    fields = list(schema) if intake.options.columns else _index_first(arrow, schema)
    content: list[Any] = ["numbers" if _is_numeric(arrow, f.type) else "text" for f in fields]
    levels = [_UNNAMED_LEVEL.sub(r"level_\1", field.name) for field in fields]
    header = schema.names if intake.options.columns else levels
    chosen = roles.choose_columns(header, content, intake)
    roles.report_columns(header, chosen, intake)
    if len(chosen) == 3 and content[chosen[2]] == "text":
        field = fields[chosen[2]]
        raise InputError(
            f"column {shown(field.name)} is not numeric (type {field.type}). Convert it, "
            "or choose another with --columns (columns=)."
        )
    numbering, columns = Numbering(), [fields[at].name for at in chosen]
    taken = roles.side_columns(header, len(header), intake)

    def batches() -> Iterator[Batch]:
        for part in parts:
            for batch in _batches(part, columns + [fields[at].name for at in taken.values()]):
                arrays = (side.to_numpy(zero_copy_only=False) for side in batch[len(chosen) :])
                sides = dict(zip(taken, arrays, strict=True))
                yield _pairs(arrow, batch[: len(chosen)], numbering, intake, sides)

    return read_pairs(batches(), numbering, intake)


def _index_first(arrow: Any, schema: Any) -> list[Any]:
    """Return the columns as the frame showed them. pandas and Dask write its index last."""
    with blaming("the Parquet file's pandas metadata"):
        levels = (schema.pandas_metadata or {}).get("index_columns", ["__index_level_0__"])
        index = [field for field in schema if field.name in levels]
    data = [field for field in schema if field.name not in levels]
    if len(index) != 1:
        return index + data
    # A lone index numbers the rows, unless the other columns lack a vertex.
    names = [field.name for field in index + data]
    ends = roles.named_ends(names)
    if len(data) > 1 and ends is None:
        ends = next(([at, at + 1] for at in (0, 1) if roles.are_twins(*names[at : at + 2])), None)
    if ends is not None:
        return index + data if 0 in ends else data
    if len(data) != 2:
        return data if len(data) > 2 else index + data
    kinds = [_is_numeric(arrow, field.type) for field in data]
    measure = arrow.types.is_floating(data[1].type) or arrow.types.is_duration(data[1].type)
    if kinds == [False, True] or roles.is_value_name(names[2]) or measure:
        return index + data
    if kinds == [False, False] or names[0].startswith("__"):
        return data
    raise roles.unclear_columns(schema.names, len(schema))


def open_file(stream: IO[bytes], source: Source) -> Any:
    parquet = import_module("pyarrow.parquet")
    with blaming("the Parquet file"):
        file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**20)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), source.size)
        return file


def _is_numeric(arrow: Any, dtype: Any) -> bool:
    kinds = "integer", "floating", "boolean", "decimal", "null", "duration"
    return any(getattr(arrow.types, f"is_{kind}")(dtype) for kind in kinds)


def _batches(source: Source, columns: list[str]) -> Iterator[list[Any]]:
    with source.open() as stream, blaming("the Parquet file"):
        for batch in open_file(stream, source).iter_batches(BATCH_ENTRIES, columns=columns):
            yield [batch.column(name) for name in columns]


def _pairs(
    arrow: Any, columns: list[Any], numbering: Numbering, intake: Intake, sides: dict[str, Any]
) -> Batch:
    with blaming("a column of the Parquet file"):
        values = None
        if columns[2:] and arrow.types.is_duration(columns[2].type):  # Parts may differ in unit.
            intake.note("The values are durations, and were read in seconds.")
            values = columns[2].to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        elif columns[2:]:
            values = columns[2].cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        if (packed := _packed(arrow, columns[:2])) is None:
            ends = [_encoded(arrow, column) for column in columns[:2]]
    if packed is None:
        return numbering.of_coded(ends, values, intake, **sides)
    rows, cols = numbering.of_packed(*packed).reshape(-1, 2).T
    return rows, cols, np.ones(len(rows), np.float32) if values is None else values, sides


def _packed(arrow: Any, ends: list[Any]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the bytes and bounds of the names, row by row, if all are text or whole numbers."""
    plain = arrow.types.is_string, arrow.types.is_large_string, arrow.types.is_integer
    if not all(any(test(end.type) for test in plain) and not end.null_count for end in ends):
        return None
    names = arrow.concat_arrays([end.cast(arrow.large_string()) for end in ends])
    names.validate(full=True)
    names = names.take(np.arange(len(names)).reshape(2, -1).T.ravel())
    _, bounds, text = names.buffers()
    bounds = np.frombuffer(bounds, np.int64, len(names) + 1)
    return (np.frombuffer(text, np.uint8), bounds) if np.diff(bounds).all() else None


def _encoded(arrow: Any, column: Any) -> Coded:
    if arrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    encoded = column.dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary.to_pylist()
