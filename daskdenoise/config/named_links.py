"""Links written as text: a name with parameters, or the path of a table."""

import csv
import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.link import Link
from daskdenoise.config.settings import check_positive


def linear(d: np.ndarray, intercept: float = 0, slope: float = 1) -> np.ndarray:
    return intercept + slope * d


def exponential(d: np.ndarray, scale: float = 1, height: float = 1, floor: float = 0) -> np.ndarray:
    return floor + height * np.exp(-d / scale)


def logistic(
    d: np.ndarray, midpoint: float = 0, scale: float = 1, height: float = 1, floor: float = 0
) -> np.ndarray:
    return floor + height / (1 + np.exp((d - midpoint) / scale))


def power(
    d: np.ndarray, exponent: float = 1, scale: float = 1, height: float = 1, floor: float = 0
) -> np.ndarray:
    return floor + height * (1 + d / scale) ** -exponent


NAMED: dict[str, Callable[..., np.ndarray]] = {
    link.__name__: link for link in (linear, exponential, logistic, power)
}


def parse_link(text: str, diameter: float | None = None, window: float | None = None) -> Link:
    """Return the link that ``NAME[:KEY=VALUE,...]`` or ``FILE[:window=W]`` describes.

    >>> parse_link("linear:intercept=1,slope=-2,window=0.25")
    Link(from 1 to 0.5, window=0.25)
    """
    name, _, listed = text.rpartition(":")
    if not name or Path(text).is_file() or ("=" not in listed and name not in NAMED):
        name, listed = text, ""
    allowed = list(inspect.signature(NAMED[name]).parameters)[1:] if name in NAMED else []
    if name not in NAMED and not Path(name).is_file():
        raise InputError(
            f"the link {name!r} is neither a file nor one of {', '.join(NAMED)}. "
            "Write it as in exponential:scale=0.3,diameter=1."
        )
    values = _parameters(listed, [*allowed, "diameter", "window"])
    for key, given in (("diameter", diameter), ("window", window)):
        if given is not None and values.setdefault(key, given) != given:
            raise InputError(f"the link's {key} is both {values[key]:g} and {given:g}. Give one.")
    diameter, window = values.pop("diameter", None), values.pop("window", None)
    if name not in NAMED:
        return _table_link(Path(name), diameter, window)
    check_positive("the link's scale", values.get("scale", 1))
    return Link(partial(NAMED[name], **values), diameter=diameter, window=window)


def _parameters(listed: str, allowed: list[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for item in filter(None, listed.split(",")):
        key, _, number = (part.strip() for part in item.partition("="))
        if key not in allowed or key in values or not _is_number(number):
            raise InputError(
                f"cannot use {item!r} in the link. Write KEY=NUMBER, at most once for each of "
                f"{', '.join(allowed)}."
            )
        values[key] = float(number)
    return values


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _table_link(path: Path, diameter: float | None, window: float | None) -> Link:
    """The table ends at the diameter, unless a reach cuts it short or calls its end a window."""
    distances, values = _read_table(path).T
    reach = diameter if window is None else window
    if reach is None:
        return Link.from_table(distances, values)
    check_positive("the link's reach", reach, distances.max())
    if (np.diff(distances) <= 0).any():
        raise InputError(f"the distances in {path} do not rise. Sort it and drop repeated ones.")
    grid = np.append(distances[distances < reach], reach)
    return Link.from_table(grid, np.interp(grid, distances, values), window=window is not None)


def _read_table(path: Path) -> np.ndarray:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot read the link table {path} ({error}). Give text.") from error
    numbered = [(k, line) for k, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    rows = []
    for number, line in numbered:
        cells = next(csv.reader([line])) if "," in line else line.split()
        numeric = [_is_number(cell) for cell in cells]
        if numeric == [True, True]:
            rows.append([float(cell) for cell in cells])
        elif number != numbered[0][0] or any(numeric):
            raise InputError(
                f"line {number} of the link table {path} is {line[:60]!r}. "
                "Give two numbers a line: a distance, then the mean observation there."
            )
    if len(rows) < 2:
        raise InputError(f"the link table {path} has {len(rows)} rows. Give two or more.")
    return np.array(rows)
