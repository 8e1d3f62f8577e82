"""Compilation of kernels: without the GIL, and cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any

import numba

# Lets sums vectorise. Full fastmath would also remove the tests for NaN.
_REORDER = {"reassoc", "contract", "nsz"}


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with strict arithmetic. Call it from a function: as a task it loses its cache."""
    return _compile(function)


def reordering_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, but let the compiler reorder sums."""
    return _compile(function, fastmath=_REORDER)
