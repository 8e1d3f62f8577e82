"""The user's table of vertices, as names for the map and as colours to choose from."""

import json
from collections import Counter
from contextlib import suppress

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from daskdenoise.config.errors import InputError
from daskdenoise.readers.attributes import Attributes
from daskdenoise.readers.tables.cells import is_gap, is_number
from daskdenoise.report.markup import LONGEST_NAME, text

# The first of these headers that a table has holds the names to show.
NAME_HEADERS = ("display name", "label", "title", "name")
MAX_COLUMNS = 30  # Keeps the page to a few megabytes.
LONGEST_VALUE = 40
QUANTILE_CLASSES = 7
# Grey is kept for the rarer categories.
PALETTE = [to_hex(colormaps["tab10"](at)) for at in range(10) if at != 7]
OTHER, NO_VALUE = ("Other", "#8c8c8c"), ("No value", "#dddddd")


def display_names(table: Attributes) -> dict[int, str]:
    """Return the names to show, by vertex."""
    headers = [name.lower().replace("_", " ") for name in table.header]
    named = [headers.index(name) for name in NAME_HEADERS if name in headers]
    for column in named or [at for at in range(len(headers)) if _are_names(table.texts(at))]:
        return dict(zip(table.vertices.tolist(), table.texts(column), strict=True))
    return {}


def chooser(table: Attributes, mapped: np.ndarray) -> str:
    """Return a menu of columns. Each option holds its legend, and each dot's class and value."""
    row_of = {vertex: at for at, vertex in enumerate(table.vertices.tolist())}
    rows = [row_of.get(vertex, -1) for vertex in mapped.tolist()]  # -1 finds a blank at the end.
    columns = [at for at in range(len(table.header)) if _has_colours(table.texts(at))]
    options = []
    for column in columns[:MAX_COLUMNS]:
        cells = np.array([*table.texts(column), ""], object)[rows].tolist()
        numbers = np.append(_numbers(table, column), np.nan)[rows]
        legend, classes = _by_size(numbers) if np.isfinite(numbers).any() else _by_kind(cells)
        legend += [NO_VALUE] * (-1 in classes)
        values = [cell[:LONGEST_VALUE] for cell in cells]
        data = json.dumps([legend, classes, values], separators=(",", ":"))
        name = text(table.header[column], LONGEST_NAME)
        options.append(f'<option data-colours="{text(data, len(data))}">{name}</option>')
    about = f"Your table describes {sum(row >= 0 for row in rows):,} of {len(rows):,} vertices."
    if len(columns) > MAX_COLUMNS:
        about += f" The menu has the first {MAX_COLUMNS} of its {len(columns):,} columns."
    return (
        '<p><label>Colour by <select id="colour" autocomplete="off"><option>Standard error</option>'
        f'{"".join(options)}</select></label> <span class="aside">{about}</span></p>'
        '<ul id="legend"></ul>'
    )


def _are_names(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) == len(filled) > 0 and not any(map(is_number, filled))


def _has_colours(cells: list[str]) -> bool:
    return any(cells) and not (_are_names(cells) and len(set(cells)) > len(PALETTE))


def _numbers(table: Attributes, column: int) -> np.ndarray:
    """Return NaN unless the column holds quantities. A few whole numbers are taken for codes."""
    cells = table.texts(column)
    with suppress(InputError):
        if all(is_number(cell) or is_gap(cell) for cell in set(cells)):
            numbers = table.numbers(range(column, column + 1))[:, 0]
            distinct = np.unique(numbers[np.isfinite(numbers)])
            if len(distinct) > len(PALETTE) or (distinct % 1).any():
                return numbers
    return np.full(len(cells), np.nan)


def _by_size(numbers: np.ndarray) -> tuple[list[tuple[str, str]], list[int]]:
    """Classes of about equal counts, so that one huge value does not make all others alike."""
    known = np.isfinite(numbers)
    starts = np.unique(numbers[known])
    if len(starts) > QUANTILE_CLASSES:
        shares = np.arange(QUANTILE_CLASSES) / QUANTILE_CLASSES
        starts = np.unique(np.quantile(numbers[known], shares, method="higher"))
    classes = np.where(known, np.searchsorted(starts, numbers, "right") - 1, -1)
    legend = []
    for at, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.95, len(starts)))):
        ends = (f"{end:.10g}" for end in _short(np.sort(numbers[classes == at])[[0, -1]], numbers))
        legend.append((" to ".join(dict.fromkeys(ends)), to_hex(colour)))
    return legend, classes.tolist()


def _short(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Round to about a thousandth of the usual gap from the median."""
    gaps = np.abs(among - np.nanmedian(among))
    usual = np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1e-9
    return values.round(max(0, 3 - int(np.ceil(np.log10(usual)))))


def _by_kind(cells: list[str]) -> tuple[list[tuple[str, str]], list[int]]:
    counts = Counter(filter(None, cells))
    kinds = [kind for kind, _ in counts.most_common(len(PALETTE))]
    kinds.sort(key=lambda kind: (len(kind) * kind.isdecimal(), kind))
    legend = [(kind[:LONGEST_VALUE], colour) for kind, colour in zip(kinds, PALETTE, strict=False)]
    classes = {kind: at for at, kind in enumerate(kinds)} | {"": -1}
    other = [OTHER] * (len(counts) > len(kinds))
    return legend + other, [classes.get(cell, len(kinds)) for cell in cells]
