"""A cache of compiled kernels on disk. A run never fails because of it, nor runs the wrong code.

Numba's own cache numbers its files in an index without a lock, so two machines that share a folder
can leave one processor's code under the other's key. It also misses a change in any file but the
kernel's own. Here a file is named after its signature and processor, and opens with a checksum of
those, of everything the kernel uses, and of the machine code itself.
"""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import locket
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# For another process to compile a kernel. It takes a few seconds, unless that one is frozen.
LONGEST_WAIT_SECONDS = 15
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# What Numba freezes into the machine code, and `repr` describes in full.
_CONSTANTS = (int, float, complex, str, bytes, type, np.generic, np.dtype, type(None))


def cached_dispatcher(
    function: Callable[..., Any], on_miss: Callable[[], None], **options: Any
) -> Any:
    """Return `function` as Numba compiles it. `on_miss` is called before each compilation."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    cache = dispatcher._cache = _ForgivingCache(function, options, on_miss)
    load_or_compile = dispatcher.compile

    def holding_claim(sig: Any) -> Any:
        # In this order, only one thread of a process has claims, so that none can deadlock.
        with global_compiler_lock, cache.claim:
            return load_or_compile(sig)

    dispatcher.compile = holding_claim
    return dispatcher


class _ForgivingCache(NullCache):
    """A process that misses a kernel takes a `claim` on it. Others wait, and then load its code."""

    def __init__(self, function: Any, options: dict[str, Any], on_miss: Callable[[], None]) -> None:
        self._function, self._options, self._on_miss = function, options, on_miss
        self._disk: Any = None
        self.claim = ExitStack()
        with suppress(RuntimeError):  # No cache folder is writable.
            self._disk = CompileResultCacheImpl(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if found := self._load(sig, target_context):
            return found
        self._on_miss()
        with suppress(Exception):  # Without the claim, the work is only done twice.
            self._disk.locator.ensure_cache_path()
            path = self._path(sig, target_context.codegen()).with_suffix(".lock")
            self.claim.enter_context(locket.lock_file(str(path), timeout=LONGEST_WAIT_SECONDS))
        return self._load(sig, target_context)

    def _load(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # Whatever went wrong, compiling is the remedy.
            path = self._path(sig, target_context.codegen())
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(path, code):
                # Numba's own `load_overload` first imports the whole compiler. Machine code
                # needs only the runtime that allocates arrays, as long as it hashes no text.
                rtsys.initialize(target_context)
                found = self._disk.rebuild(target_context, pickle.loads(code))
                if tuple(found.signature.args) == tuple(sig):  # Two types may print alike.
                    return found
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not self._disk.check_cachable(cres):
                return
            self._disk.locator.ensure_cache_path()
            path, code = self._path(sig, cres.codegen), dumps(self._disk.reduce(cres))
            draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
            try:
                draft.write_bytes(self._checksum(path, code) + code)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, sig: Any, codegen: Any) -> Path:
        """The source is no part of the name, so that new code replaces old."""
        checked = vars(numba.config).get("BOUNDSCHECK")
        key = [str(sig), codegen.magic_tuple(), numba.__version__, checked]
        name = f"{self._disk.filename_base}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
        return Path(self._disk.locator.get_cache_path(), f"{name}.nbc")

    def _checksum(self, path: Path, code: bytes) -> bytes:
        source = ascii([path.name, *_kernel_parts(self._function, self._options, set())])
        return hashlib.sha256(source.encode() + code).digest()


def _kernel_parts(function: Any, options: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    """Yield what shapes a kernel's machine code: its own, and all that it reads from outside."""
    yield function.__qualname__
    if function not in seen:
        seen.add(function)
        names = list(dict.fromkeys(_names(function.__code__)))
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        outer = tuple(map(function.__globals__.get, names))
        own = function.__code__, function.__defaults__, tuple(sorted(options.items()))
        yield from _parts((own, closure, outer), names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _parts(value: Any, names: list[str], seen: set[Any]) -> Iterator[Any]:
    """`names` holds the attributes that the kernel may take from a module."""
    if isinstance(value, ModuleType):
        if (visit := (value, *names)) not in seen:
            seen.add(visit)
            # Not `getattr`, which would import NumPy's lazy parts.
            for name in filter(vars(value).__contains__, names):
                yield from _parts(vars(value)[name], names, seen)
    elif isinstance(value, _CONSTANTS):
        yield repr(value), getattr(value, "_fields", None)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _parts(value.co_consts, names, seen)
    elif hasattr(value, "py_func"):
        yield from _kernel_parts(value.py_func, getattr(value, "_options", {}), seen)
