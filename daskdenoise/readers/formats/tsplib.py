"""TSPLIB and CVRPLIB problems: listed weights, or coordinates with a rule for their distance."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.dense import read_blocks
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text, choose, is_count, unexpected
from daskdenoise.readers.formats.triangles import Shape, read_cells
from daskdenoise.readers.intake import Reading, shown
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.table import Row

_KEYWORD = re.compile(r"\s*([A-Z_]+_SECTION\b|EOF\b|[A-Z_]+(?=\s*:))\s*:?(.*)", re.IGNORECASE)
# The columns of one triangle are the rows of the other.
_SHAPES = {"FULL_MATRIX": Shape("square")} | {
    f"{side.upper()}{'_DIAG' * diagonal}_{order}": Shape(part, diagonal)
    for side, other in (("upper", "lower"), ("lower", "upper"))
    for order, part in (("ROW", side), ("COL", other))
    for diagonal in (False, True)
}
_EARTH_RADIUS = 6378.388  # In kilometres. This and the short value of pi are TSPLIB's own.
_PI = 3.141592


def _between(a: np.ndarray, b: np.ndarray, metric: str = "euclidean") -> np.ndarray:
    from scipy.spatial.distance import cdist  # Every run loads this file, to tell formats apart.

    return np.asarray(cdist(a, b, metric))


def _on_earth(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Latitude and longitude are written as degrees.minutes."""
    a, b = (_PI * (np.trunc(x) + 5 * (x - np.trunc(x)) / 3) / 180 for x in (first[:, None], second))
    across = np.cos(a[..., 1] - b[:, 1])
    cosine = (1 + across) * np.cos(a[..., 0] - b[:, 0]) - (1 - across) * np.cos(a[..., 0] + b[:, 0])
    return np.floor(_EARTH_RADIUS * np.arccos(np.clip(cosine / 2, -1, 1)) + 1)


def _rounded(metric: str) -> Callable[[Any, Any], np.ndarray]:
    return lambda a, b: np.floor(_between(a, b, metric) + 0.5)


_RULES = {
    f"{name}_{axes}D": _rounded(metric)
    for name, metric in (("EUC", "euclidean"), ("MAN", "cityblock"), ("MAX", "chebyshev"))
    for axes in (2, 3)
} | {
    "CEIL_2D": lambda a, b: np.ceil(_between(a, b)),
    "ATT": lambda a, b: np.ceil(np.sqrt(_between(a, b, "sqeuclidean") / 10)),
    "GEO": _on_earth,
}


def recognises(file: Opening) -> bool:
    return file.begins(
        r"(?=(NAME|TYPE|COMMENT|DIMENSION)\s*:)(.*\n){0,50}?[ \t]*DIMENSION\s*:"
    ) and ("_SECTION" in file.text.upper())


@as_text
def read(file: TextFile) -> Reading:
    found = (_KEYWORD.match(line) for _, line in file.lines())
    settings = {key[1].upper(): "".join(key[2].upper().split()[:1]) for key in found if key}
    if not is_count(count := settings.get("DIMENSION", "")) or not int(count):
        raise InputError(f"DIMENSION is {shown(count)}. Give the number of nodes.")
    if "EDGE_WEIGHT_SECTION" in settings:
        shape = choose("EDGE_WEIGHT_FORMAT", settings.get("EDGE_WEIGHT_FORMAT", ""), _SHAPES)
        return read_cells(lambda: _section(file, "EDGE_WEIGHT"), int(count), shape, file.intake)
    if "NODE_COORD_SECTION" not in settings:
        raise InputError(
            "this TSPLIB file has no EDGE_WEIGHT_SECTION or NODE_COORD_SECTION. Give the problem's "
            "file, with its weights or coordinates."
        )
    rule = choose("EDGE_WEIGHT_TYPE", name := settings.get("EDGE_WEIGHT_TYPE", ""), _RULES)
    points = _points(file, int(count), 3 if name.endswith("3D") else 2)
    file.intake.note(f"The distances were computed from coordinates, by TSPLIB's rule {name}.")
    return read_blocks(lambda u, v: rule(points[u], points[v]), len(points), file.intake, None)


def _section(file: TextFile, name: str) -> Iterator[Row]:
    inside = False
    for number, line in file.lines():
        if key := _KEYWORD.match(line):
            inside, line = key[1].upper() == f"{name}_SECTION", key[2]
        if inside and (cells := line.split()):
            yield number, cells


def _points(file: TextFile, n: int, axes: int) -> np.ndarray:
    points, parser = {}, Cells(file.intake, " ")
    for number, (node, *cells) in _section(file, "NODE_COORD"):
        if len(cells) != axes or not is_count(node) or int(node) in points:
            raise unexpected(number, " ".join([node, *cells]), f"a new node and {axes} coordinates")
        points[int(node)] = parser.parse(cells, lambda _: f"line {number}")  # noqa: B023
    if len(points) != n:
        raise InputError(
            f"DIMENSION is {n:,}, but {len(points):,} nodes have coordinates. "
            "Check that the file is complete."
        )
    return np.array([points[node] for node in sorted(points)])
