"""Typed tables in memory: pandas frames, and NumPy arrays that may be edge lists."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.protocol import as_slice, spans
from daskdenoise.graph.tiles import slices
from daskdenoise.readers.arrays import read_array
from daskdenoise.readers.columns import (
    Content,
    check_roles,
    choose_columns,
    named_ends,
    names_vertices,
    report_columns,
    side_columns,
    unclear_columns,
)
from daskdenoise.readers.dense import check_square, read_blocks
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.names import (
    Coded,
    DifferentLabels,
    Numbering,
    as_names,
    is_counter,
    match_columns,
)
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.rectangles import read_rectangle, without_totals
from daskdenoise.readers.spill import BATCH_ENTRIES
from daskdenoise.readers.values import as_numbers, check_dtype


def _asked_layout(intake: Intake) -> str | None:
    intake.obeyed.add("layout")
    return intake.options.asked_layout


def read_ndarray(array: np.ndarray, intake: Intake, names: list[str] | None = None) -> Reading:
    """An array is an edge list only on request: three columns are as likely to be coordinates."""
    if _asked_layout(intake) != "edges" or array.ndim != 2:
        return read_array(array, intake, names)
    chosen = choose_columns(None, ["numbers"] * array.shape[1], intake)

    def column(at: int, rows: slice, role: str) -> Any:
        cells = array[rows, at]
        return (np.arange(len(cells)), cells.tolist()) if role == "name" else cells

    return _read_columns(column, array.shape, None, chosen, intake)


def _read_columns(
    column: Callable[[int, slice, str], Any],
    shape: tuple[int, ...],
    header: list[str] | None,
    chosen: list[int],
    intake: Intake,
) -> Reading:
    """Read an edge list whose `column` gives some rows in a role: `Coded` for that of a name."""
    report_columns(header, chosen, intake)
    taken, numbering = side_columns(header, shape[1], intake), Numbering()

    def batches() -> Iterator[Batch]:
        for rows in slices(shape[0], BATCH_ENTRIES):
            ends: list[Coded] = [column(at, rows, "name") for at in chosen[:2]]
            values = column(chosen[2], rows, "value") if chosen[2:] else None
            sides = {option: column(at, rows, option) for option, at in taken.items()}
            yield numbering.of_coded(ends, values, intake, **sides)

    return read_pairs(batches(), numbering, intake)


def read_frame(frame: Any, intake: Intake) -> Reading:
    """Read a square DataFrame, a long one, or a Series indexed by pairs."""
    if frame.ndim == 1:
        if frame.index.nlevels != 2:
            return read_array(_numbers(frame), intake)
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    layout = _asked_layout(intake)
    if layout != "edges":
        frame = _with_row_labels(frame)
    if layout == "matrix" or (layout is None and _is_matrix(frame)):
        return read_labelled(frame, intake)
    if frame.index.nlevels > 1 or frame.index.name in (intake.options.columns or ()):
        frame = frame.reset_index(allow_duplicates=True)
    return _read_long(frame, intake)


def _with_row_labels(frame: Any) -> Any:
    """Undo what `read_csv` leaves when it is not told the column of labels, or of row numbers."""
    columns = as_names(frame.columns)
    for at in range(min(2, len(columns) - 2)):
        if len(frame) <= len(columns):
            labels = set(as_names(frame.iloc[:, at]))
            shared = len(labels & set(columns[at + 1 :]))
            if len(labels) == len(frame) and 2 * shared > len(columns) - at - 1:
                return frame.iloc[:, at + 1 :].set_axis(frame.iloc[:, at])
    lone = _content(frame) == ["text"] + ["numbers"] * (len(columns) - 1)
    if lone and names_vertices(columns[1:]) and frame.iloc[:, 0].is_unique:
        return frame.iloc[:, 1:].set_axis(frame.iloc[:, 0])
    return frame


def _is_matrix(frame: Any) -> bool:
    rows, columns = as_names(frame.index[: frame.shape[1] + 1]), as_names(frame.columns)
    if len(frame) != len(columns):
        if not is_counter(columns) and 2 * len(set(rows) & set(columns)) > len(columns):
            return True
        worded = frame.index.nlevels == 1 and frame.index.inferred_type in ("string", "categorical")
        pivoted = frame.columns.name is not None and frame.index.name is not None
        numeric = "text" not in _content(frame)
        return numeric and (
            pivoted or (worded and frame.index.is_unique and names_vertices(columns))
        )
    ends = named_ends(columns)
    named = ends is not None and (len(columns) <= 3 or all(len(columns[at]) > 1 for at in ends))
    labelled = not is_counter(rows) and frame.index.nlevels == 1
    return set(rows) == set(columns) or (not named and (labelled or "text" not in _content(frame)))


def read_labelled(frame: Any, intake: Intake) -> Reading:
    frame = frame.iloc[*without_totals(as_names(frame.index), as_names(frame.columns), intake)]
    labels = as_names(frame.index), as_names(frame.columns)
    try:
        names, order = match_columns(*labels, intake)
    except DifferentLabels:
        if is_counter(labels[0]) and is_counter(labels[1]):
            check_square(frame.shape)
        runs = spans(len(frame), BATCH_ENTRIES // (frame.shape[1] + 1) + 1)
        blocks = ((_numbers(frame.iloc[as_slice(run)]), None) for run in runs)
        return read_rectangle(blocks, *labels, intake)

    def block(rows: range, cols: range) -> np.ndarray:
        columns = as_slice(cols) if order is None else order[as_slice(cols)]
        return _numbers(frame.iloc[as_slice(rows), columns])

    return read_blocks(block, check_square(frame.shape), intake, names)


def _numbers(part: Any) -> np.ndarray:
    dtypes = set(part.dtypes) if part.ndim == 2 else {part.dtype}
    for dtype in dtypes:
        check_dtype(dtype)
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return part.to_numpy(np.float64, na_value=np.nan)
    return as_numbers(part.to_numpy(object))


def _content(frame: Any) -> list[Content]:
    dtypes = frame.head(BATCH_ENTRIES).infer_objects().dtypes
    return ["numbers" if dtype.kind in "biufm" else "text" for dtype in dtypes]


def _read_long(frame: Any, intake: Intake) -> Reading:
    header = as_names(frame.columns)
    chosen = choose_columns(header, _content(frame), intake)
    if not intake.options.columns and any(_has_fractions(frame.iloc[:, at]) for at in chosen[:2]):
        raise unclear_columns(header, len(header))
    check_roles([as_names(frame.iloc[:400, at]) for at in chosen], chosen, intake)

    def column(at: int, rows: slice, role: str) -> Any:
        cells = frame.iloc[rows, at]
        try:
            if role == "name":
                codes, ids = cells.factorize()
                return codes, ids.tolist()
            return cells.to_numpy(object, na_value=None) if role == "replicate" else _numbers(cells)
        except (InputError, TypeError) as error:
            raise InputError(f"column {shown(header[at])} ({role}): {error}") from None

    return _read_columns(column, frame.shape, header, chosen, intake)


def _has_fractions(column: Any) -> bool:
    if column.dtype.kind != "f":
        return False
    values = _numbers(column.head(BATCH_ENTRIES))
    return bool((np.floor(values) < values).any())
