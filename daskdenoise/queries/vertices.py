"""Which vertices a user means: text is a name, and a whole number a position."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.graph.tile_statistics import LARGEST_VALUE

# Looking for similar names takes about a second for this many.
_COMPARED = 100_000


class Vertices:
    def __init__(self, labels: list[str]) -> None:
        self._labels, self._n = labels, len(labels)

    @property
    def labels(self) -> list[str]:
        return self._labels

    @cached_property
    def _known(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self._labels)}

    def positions(self, given: Any, argument: str) -> np.ndarray:
        """Return the positions of one vertex, a collection, a slice, a mask, or of all for None."""
        if given is None or isinstance(given, slice):
            return self._sliced(given or slice(None), argument)
        found = np.atleast_1d(np.asarray(self._without_names(given)))
        if found.dtype == bool and found.shape == (self._n,):
            return np.flatnonzero(found)
        if found.ndim != 1 or (found.size and found.dtype.kind not in "iu"):
            raise InputError(
                f"{argument} holds {found.dtype} in shape {found.shape}. Give positions as whole "
                f"numbers, names as text, or a mask of {self._n} booleans."
            )
        outside = found[(found < -self._n) | (found >= self._n)]
        if len(outside):
            raise InputError(
                f"{argument} holds {outside[0]}. Give positions from 0 to {self._n - 1}, "
                "or names as text."
            )
        return found.astype(np.int64) % self._n

    def position(self, name: str) -> int:
        if name not in self._known:
            close = get_close_matches(name, self._labels[:_COMPARED])
            hint = "Similar names" if close else "The first names"
            listed = ", ".join(map(repr, close or self._labels[:3]))
            raise InputError(f"no vertex is named {str(name)!r}. {hint}: {listed}.")
        return self._known[name]

    def measurements(self, values: Any, missing: Sequence[float] = ()) -> np.ndarray:
        """Return new vertices' measurements as float32, with a column for each known vertex.

        The numbers in `missing` become NaN.
        """
        if hasattr(values, "to_pandas"):  # As xarray's arrays do.
            values = values.to_pandas()
        if isinstance(values, Mapping):
            values = self._by_name(list(values), list(values.values()))
        elif _is_pandas(values):
            values = self._from_pandas(values)
        table = _numbers(values)
        if table.dtype.kind not in "biuf" or table.ndim not in (1, 2) or table.shape[-1] != self._n:
            raise InputError(
                f"values has shape {table.shape} and type {table.dtype}. Give {self._n} numbers "
                "for each new vertex, in the order of labels, with NaN where not measured."
            )
        with np.errstate(over="ignore"):
            numbers = np.ma.filled(table.astype(np.float32), np.nan)
        numbers[np.isin(numbers, np.array(missing, np.float32))] = np.nan
        if (refused := np.abs(np.atleast_2d(numbers)) > LARGEST_VALUE).any():
            row, col = np.argwhere(refused)[0]
            raise InputError(
                f"row {row} of values is infinite, or beyond {LARGEST_VALUE:.0e}, for the vertex "
                f"{self._labels[col]!r}. Write NaN where not measured."
            )
        return numbers

    def _sliced(self, given: slice, argument: str) -> np.ndarray:
        try:
            return np.arange(*given.indices(self._n))
        except (TypeError, ValueError):
            raise InputError(f"{argument} is {given}. Give positions, or list the names.") from None

    def _without_names(self, given: Any) -> Any:
        if isinstance(given, str):
            return self.position(given)
        if _is_pandas(given) and given.ndim == 1 and given.dtype.kind == "b":
            named = given.index.inferred_type == "string"
            given = given.index[given] if named else given
        if hasattr(given, "dtype"):
            given = np.asarray(given)
            return given if given.dtype.kind in "biuf" else self._without_names(given.tolist())
        if not isinstance(given, Iterable):
            return given
        return [self.position(one) if isinstance(one, str) else one for one in given]

    def _from_pandas(self, values: Any) -> np.ndarray:
        if values.ndim == 2:  # Pairs among the new vertices cannot be used, and are no mistake.
            new = {_name(label) for label in values.index if _name(label) not in self._known}
            if values.index.inferred_type == "string":
                values = values.loc[:, [_name(label) not in new for label in values.columns]]
        labels = values.axes[-1]
        names = list(map(_name, labels))
        if type(labels).__name__ == "RangeIndex" and list(labels) == list(range(self._n)):
            if names != self._labels and self._known.keys() == set(names):
                raise InputError(
                    "values is labelled 0, 1, 2..., which could be positions or the vertices' "
                    "names. Turn the labels into text for names, or give values.to_numpy()."
                )
            names = self._labels
        dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
        plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
        if plain:
            return self._by_name(names, values.to_numpy())
        # Not `na_value`, with which pandas 3 may write into an array that it made read-only.
        return self._by_name(names, np.where(values.isna(), np.nan, values.to_numpy(object)))

    def _by_name(self, labels: list[Any], values: Any) -> np.ndarray:
        try:
            columns = np.array([self.position(_name(label)) for label in labels], int)
        except InputError as error:
            raise InputError(
                f"values is matched by name, but {error} Drop that label, or make it the index if "
                "it names the new vertices. To match by order, give a plain array."
            ) from None
        if (counts := np.bincount(columns, minlength=1)).max() > 1:
            raise InputError(f"values names {self._labels[counts.argmax()]!r} twice. Give it once.")
        try:
            numbers = np.asarray(values, float)
            table = np.full((*numbers.shape[:-1], self._n), np.nan)
            table[..., columns] = numbers
        except (TypeError, ValueError) as error:
            raise InputError(
                f"values cannot be read ({error}). Give one number per name, or NaN."
            ) from None
        return table


def names_of_new(values: Any) -> list[Any] | None:
    """Return the labels of the rows of new vertices' measurements, if they have any."""
    values = values.to_pandas() if hasattr(values, "to_pandas") else values
    if not _is_pandas(values):
        return None
    if values.ndim == 2:
        return list(values.index)
    return None if values.name is None else [values.name]


def _numbers(values: Any) -> np.ma.MaskedArray:
    """Objects count as numbers if all are numbers or None."""
    try:
        table: np.ma.MaskedArray = np.ma.asarray(values)
    except ValueError:
        raise InputError("the rows of values differ in length. Pad them with NaN.") from None
    if table.dtype == object and all(isinstance(x, Real | None) for x in table.data.flat):
        return np.ma.asarray(table.astype(float))
    return table


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "iloc")


def _name(label: Any) -> str:
    """A table's ids are often numbers, and turn into floats where one is missing."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
