"""Values of any numeric type into float32, with NaN for not measured."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import shown

LARGEST = float(np.finfo(np.float32).max)
# If no value exceeds this, float32 keeps fewer than its usual seven digits of the others.
SMALLEST = 1e-30

_REFUSED = {
    "c": "complex numbers. Give their real part or their magnitude",
    "M": "dates. Give measurements between pairs, as numbers",
    "m": "durations. Divide them by a unit, such as np.timedelta64(1, 'ms')",
}


def check_dtype(dtype: Any) -> None:
    kind = getattr(dtype, "kind", "V")
    if kind not in "biufO":
        problem = _REFUSED.get(kind, f"not numeric (type {dtype}). Convert them to numbers")
        raise InputError(f"the values are {problem}.")


def as_numbers(values: Any) -> np.ndarray:
    """Return a plain numeric array, with NaN for what was masked or None. It may be a view."""
    if np.ma.isMaskedArray(values):
        return as_numbers(np.where(np.ma.getmaskarray(values), np.nan, values.data))
    values = np.asarray(values)
    check_dtype(values.dtype)
    if values.dtype.kind != "O":
        return values
    return np.fromiter(map(_number, values.flat), np.float64, values.size).reshape(values.shape)


def is_null(item: Any) -> bool:
    """Whether `item` is None, NaN or one of pandas' spellings of them."""
    if isinstance(item, float | np.floating):
        return bool(np.isnan(item))
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def _number(item: Any) -> float:
    if is_null(item):
        return np.nan
    if isinstance(item, np.timedelta64) or not isinstance(item, Real | Decimal | np.bool_):
        raise InputError(
            f"the values are not numeric: one is the {type(item).__name__} {shown(str(item))}. "
            "Convert them to numbers, with NaN for not measured."
        )
    try:
        return float(item)
    except OverflowError:
        return np.inf


def out_of_range(place: str, value: object) -> InputError:
    return InputError(
        f"{place}: {value} is infinite, or beyond the {LARGEST:.1e} that 32-bit floats hold. "
        "Mark a pair that was not measured as missing (NaN, or missing='inf'), or rescale the "
        "values."
    )


class Narrowing:
    """Casts block after block to float32, and notices if all of them were too small for it."""

    def __init__(self) -> None:
        self._ordinary = self._tiny = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return float32. What is too large becomes infinite, for the caller to report."""
        if values.dtype.kind == "f" and values.itemsize > 4 and not self._ordinary:
            # The first row nearly always settles it, which saves a pass.
            self._ordinary = any((abs(part) > SMALLEST).any() for part in (values[:1], values))
            self._tiny = self._tiny or (not self._ordinary and bool((abs(values) > 0).any()))
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return values.astype(np.float32, copy=False)

    def check(self) -> None:
        if self._tiny and not self._ordinary:
            raise InputError(
                f"every value is below {SMALLEST:g} in size, too small for 32-bit floats. "
                "Rescale the values, or take their logarithm."
            )
