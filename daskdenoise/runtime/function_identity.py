"""Telling whether a user's function has changed since an interrupted run.

Dask knows an importable function by its name alone. Its code shows an edit, however few pairs that
affects. A sample of its values shows a change in what the code reads, such as a file.
"""

import dis
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
from dask.tokenize import tokenize

# The sample is a square block of this edge: small, since a measurement may be costly.
SAMPLE_EDGE = 16


class Source(Protocol):
    @property
    def function(self) -> Any: ...

    @property
    def n(self) -> int: ...


def function_identity(source: Source) -> str:
    """Return text that changes with a function of pairs, or at every call if its values do."""
    draw = np.random.default_rng(0)
    rows, cols = (np.sort(draw.choice(source.n, min(source.n, SAMPLE_EDGE), False)) for _ in "rc")
    try:
        block: np.ma.MaskedArray = np.ma.asarray(source.function(rows.copy(), cols.copy()), float)
        values = np.where(rows[:, None] == cols, 0, np.ma.filled(block, np.nan))
    except Exception:  # The run itself reports the fault, unless only workers can call it.
        return uuid4().hex
    # After the call, so that what the function loads on first use is there each time.
    return tokenize(source.function, code_identity(source.function), source.n, values)


def code_identity(function: Any, n: int | None = None) -> str:
    """Return text that changes with the code and constants that `function` uses in its package.

    So it does with any list or table of `n` entries, which is taken to hold the things compared.
    """
    parts = ascii(list(_parts(function, _package(function), {}, n)))
    return hashlib.sha256(parts.encode()).hexdigest()


def _package(value: Any) -> str:
    if isinstance(value, partial):
        return _package(value.func)
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _parts(value: Any, package: str, seen: dict[int, Any], n: int | None) -> Iterator[Any]:
    """Yield what can be compared. Other lists and dicts are left out: they often hold caches."""
    if isinstance(value, int | float | str | bytes):
        yield value
    elif isinstance(value, np.ndarray | np.generic) or (n and _length(value) == n):
        yield tokenize(value)
    elif id(value) not in seen:
        seen[id(value)] = value
        for inner in _contents(value, package):
            yield from _parts(inner, package, seen, n)


def _length(value: Any) -> int | None:
    if isinstance(value, list | dict):
        return len(value)
    table = type(value).__module__.partition(".")[0] in ("pandas", "scipy")
    return next(iter(getattr(value, "shape", ())), None) if table else None


def _contents(value: Any, package: str) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from value
    elif isinstance(value, CodeType):
        yield from (value.co_code, *value.co_names, *value.co_consts)
    elif isinstance(value, partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif _package(value) != package:
        return
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, *(value.__kwdefaults__ or {}).values())
        yield from _read_by(value)
    elif isinstance(value, type):
        yield from (*value.__bases__, *vars(value).values())
    elif hasattr(value, "__wrapped__"):  # Cached or compiled.
        yield value.__wrapped__
    elif not isinstance(value, ModuleType):
        yield from (type(value), *getattr(value, "__dict__", {}).values())


def _read_by(function: FunctionType) -> Iterator[Any]:
    """Yield the outer variables that a function reads and does not itself assign."""
    code, steps = function.__code__, list(_instructions(function.__code__))
    outer = {
        s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not yet assigned.
            outer[name] = cell.cell_contents
    assigned = {s.argval for s in steps if s.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    yield from (value for name, value in outer.items() if name not in assigned)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
