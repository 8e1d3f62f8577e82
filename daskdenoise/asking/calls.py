"""Scattered pairs as calls of a function that takes blocks: one row, and a few columns."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.fit.steps.sources import PairFunction, as_values
from daskdenoise.graph.tile_statistics import LARGEST_VALUE
from daskdenoise.runtime.cancellation import raise_if_stopped

# A call that fails, or is killed, loses no more values than this.
MOST_COLUMNS = 64


def arranged(keys: np.ndarray, n: int) -> np.ndarray:
    """Return rows and columns, sorted. A pair's row is its busier end, so that calls are few."""
    u, v = np.divmod(keys, n)
    counts = np.bincount(np.append(u, v), minlength=n)
    turned = counts[v] > counts[u]
    return np.array(np.divmod(np.sort(np.where(turned, v * n + u, keys)), n), np.int32)


def calls(rows: np.ndarray, cols: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the row and the columns of each call, for pairs that are `arranged`."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1, append=-1)).tolist()
    for start, stop in pairwise(starts):
        for at in range(start, stop, MOST_COLUMNS):
            yield int(rows[at]), cols[at : min(at + MOST_COLUMNS, stop)]


def ask(source: PairFunction, rows: np.ndarray, cols: np.ndarray, log: Callable[..., Any]) -> None:
    """Call the function for some pairs, and `log` each call's values before the next is made."""
    for row, some in calls(rows, cols):
        raise_if_stopped()
        try:
            block = source.function(np.array([row]), some.astype(np.int64))
        except Exception as error:
            raise InputError(
                f"the function raised {error!r} for {_named(row, some)}. Correct it, or have it "
                "return NaN for a pair that cannot be measured."
            ) from error
        try:
            (values,) = as_values(block, 1, len(some))
        except InputError as error:
            raise InputError(f"for {_named(row, some)}: {error}") from None
        if (wild := np.abs(values) > LARGEST_VALUE).any():
            log(row, some[~wild], values[~wild])
            raise InputError(
                f"the function returned an infinite value, or one beyond {LARGEST_VALUE:.0e}, for "
                f"{_named(row, some[wild])}. Return NaN for a pair that cannot be measured."
            )
        log(row, some, values)


def _named(row: int, cols: np.ndarray) -> str:
    return f"the pairs of rows=[{row}] and cols={cols.tolist()}"
