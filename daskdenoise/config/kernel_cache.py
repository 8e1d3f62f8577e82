"""Numba's cache of compiled kernels, made optional: a run never fails because of it."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys


def cached_dispatcher(
    function: Callable[..., Any], on_miss: Callable[[], None], **options: Any
) -> Any:
    """Return `function` as Numba compiles it. `on_miss` is called before each compilation."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = _ForgivingCache(function, on_miss)
    return dispatcher


class _ForgivingCache(NullCache):
    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._on_miss = on_miss
        self._disk: Any = None
        with suppress(RuntimeError):  # No cache folder is writable.
            self._disk = FunctionCache(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        if self._disk is not None:
            try:
                # Numba's own `load_overload` first imports the whole compiler. Machine code
                # needs only the runtime that allocates arrays, as long as it hashes no text.
                rtsys.initialize(target_context)
                found = self._disk._load_overload(sig, target_context)
            except Exception:  # A file cut short fails in any of the ways that a pickle can.
                self._forget()
        # Two processes that save different signatures at once can leave one under the other's key.
        if found is not None and tuple(found.signature.args) != tuple(sig):
            found = None
        if found is None:
            self._on_miss()
        return found

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._disk is not None:
            try:
                self._disk.save_overload(sig, cres)
            except Exception:
                # The index is written first, and may now name the code of an older version.
                self._forget()

    def _forget(self) -> None:
        with suppress(OSError, AttributeError):
            os.unlink(self._disk._cache_file._index_path)
