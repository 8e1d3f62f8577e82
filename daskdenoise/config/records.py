"""Frozen dataclasses that can be saved as JSON and arrays, and rebuilt without pickle."""

import re
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from scipy.sparse import csr_array

T = TypeVar("T")
_RECORDS: dict[str, type] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Make a frozen dataclass, and allow `rebuild` to construct it."""
    _RECORDS[_name(cls)] = dataclass(frozen=True, eq=False)(cls)
    return cls


def _name(cls: type) -> str:
    return f"{cls.__module__.removeprefix('daskdenoise.')}:{cls.__name__}"


def flatten(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return `value` as strict JSON, moving its arrays to the end of `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, csr_array):
        return {"csr": flatten([value.data, value.indices, value.indptr, value.shape], arrays)}
    if isinstance(value, list):
        return [flatten(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": flatten(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": {key: flatten(item, arrays) for key, item in value.items()}}
    if _name(type(value)) in _RECORDS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": [_name(type(value)), flatten(parts, arrays)]}
    raise TypeError(f"cannot store a {type(value).__name__}")


def rebuild(tree: Any, arrays: list[np.ndarray], within: tuple[str, ...] = ("",)) -> Any:
    """Undo `flatten`, making only records whose names begin with one of `within`."""
    if isinstance(tree, list):
        return [rebuild(item, arrays, within) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((tag, body),) = tree.items()
    match tag:
        case "float":
            return float(body)
        case "array":
            return arrays[body]
        case "csr":
            data, indices, indptr, shape = rebuild(body, arrays, within)
            matrix = csr_array((data, indices, indptr), shape=shape)
            matrix.check_format(full_check=within != ("",))  # Kernels do not check bounds.
            return matrix
        case "tuple":
            return tuple(rebuild(body, arrays, within))
        case "dict":
            return {key: rebuild(item, arrays, within) for key, item in body.items()}
    name, parts = body
    if not name.startswith(within):
        raise KeyError(name)
    if name not in _RECORDS and re.fullmatch(r"[a-z][\w.]*:\w+", name):
        import_module(f"daskdenoise.{name.partition(':')[0]}")  # A worker may not have it yet.
    return _RECORDS[name](**rebuild(parts, arrays, within))
