"""Records as JSON and arrays, for the saved steps of a run, which only the same version reads."""

import re
from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import RECORDS, record_name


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
    if record_name(type(value)) in RECORDS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": [record_name(type(value)), flatten(parts, arrays)]}
    raise TypeError(f"cannot store a {type(value).__name__}")


def rebuild(tree: Any, arrays: list[np.ndarray]) -> Any:
    """Undo `flatten`."""
    if isinstance(tree, list):
        return [rebuild(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((tag, body),) = tree.items()
    match tag:
        case "float":
            return float(body)
        case "array":
            return arrays[body]
        case "csr":
            data, indices, indptr, shape = rebuild(body, arrays)
            return csr_array((data, indices, indptr), shape=shape)
        case "tuple":
            return tuple(rebuild(body, arrays))
        case "dict":
            return {key: rebuild(item, arrays) for key, item in body.items()}
    name, parts = body
    if name not in RECORDS and re.fullmatch(r"[a-z][\w.]*:\w+", name):
        import_module(f"daskdenoise.{name.partition(':')[0]}")  # A worker may not have it yet.
    return RECORDS[name](**rebuild(parts, arrays))
