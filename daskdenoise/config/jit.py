"""Compilation of kernels: on first use, without the GIL, and cached on disk where possible.

Inside a kernel, copy arrays with a loop. For `a[i] = b` or `a[i] += b` Numba compiles the text of
an error about shapes, which takes five seconds. Each new kind of `np.zeros` or `np.ones` takes a
tenth of a second, so the kernels of every run fill an `np.empty`, or are given their arrays.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any

# Lets sums vectorise. Full fastmath would also remove the tests for NaN.
_REORDER = {"reassoc", "contract", "nsz"}
_LOCK = threading.Lock()

# Each is called, in the compiling thread, when a kernel is not found in the cache.
compile_watchers: list[Callable[[], None]] = []
compilations = 0


class _Kernel:
    """Stands for a Numba function, so that a command that calls none never imports Numba."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._compiled: Any = None

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return (self._compiled or self._dispatcher())(*args, **keywords)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one kernel calls another."""
        return self._dispatcher()._numba_type_

    def __reduce__(self) -> str:
        """Travel by name, so that a worker uses its own cache."""
        return self.py_func.__qualname__

    def _dispatcher(self) -> Any:
        from daskdenoise.config.kernel_cache import cached_dispatcher

        with _LOCK:
            if self._compiled is None:
                self._compiled = cached_dispatcher(
                    self.py_func, announce_compiling, **self._options
                )
            return self._compiled


class _InnerKernel(_Kernel):
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.py_func.__name__}")  # Numba would crash.


def announce_compiling() -> None:
    global compilations
    compilations += 1
    for watcher in list(compile_watchers):
        watcher()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with strict arithmetic."""
    return _Kernel(function)


def reordering_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, but let the compiler reorder sums."""
    return _Kernel(function, fastmath=_REORDER)


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `reordering_kernel`, but only for kernels to call. It compiles sooner."""
    return _InnerKernel(function, fastmath=_REORDER, no_cpython_wrapper=True)
