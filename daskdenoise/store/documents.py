"""A result's folder: one JSON document, and the arrays that it names. See docs/format.md."""

import json
from collections.abc import Callable
from typing import Any, get_origin

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.records import STORED
from daskdenoise.store import old_formats
from daskdenoise.store.arrays import create_group, load_array, reading, save_array


def write_document(url: str, parts: dict[str, Any], labels: list[str], report: Any) -> None:
    """Store `parts`, which are any nest of stored records, arrays and plain values."""
    arrays: dict[str, np.ndarray] = {}
    notes = {name: _encoded(part, name, arrays) for name, part in parts.items()}
    notes = {"format": 3, "vertices": len(labels), "report": report, **notes}
    # As checksummed bytes, since attributes have no checksum and numbers depend on these.
    for name, value in ("labels", labels), ("notes", notes):
        arrays[name] = np.frombuffer(json.dumps(value, allow_nan=False).encode(), np.uint8)
    create_group(url)
    for name, values in arrays.items():
        save_array(f"{url}/{name}", values, compress=True)


def read_document(url: str, names: list[str]) -> tuple[dict[str, Any], list[str], Any]:
    """Return the named parts, the labels and the report, from a folder of any format."""

    def load(name: str) -> np.ndarray:
        if "/" in name or name.startswith("."):
            raise ValueError(f"{name!r} is no name of an array")
        return load_array(f"{url}/{name}")

    with reading(url):
        notes, labels = (json.loads(load(name).tobytes()) for name in ("notes", "labels"))
        parts = notes if "format" in notes else old_formats.converted(notes, load)
        return {name: _decoded(parts[name], load) for name in names}, labels, notes["report"]


def _encoded(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"type": "number", "text": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"type": "array", "name": path}
    if isinstance(value, list | tuple):
        return [_encoded(item, f"{path}.{at}", arrays) for at, item in enumerate(value)]
    return {key: _encoded(item, f"{path}.{key}", arrays) for key, item in _fields(value).items()}


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return value
    if isinstance(value, csr_array):
        return old_formats.sparse(value.data, value.indices, value.indptr, value.shape)
    for name, (cls, attributes) in STORED.items():
        if type(value) is cls:
            return {"type": name} | {key: getattr(value, own) for key, own in attributes.items()}
    raise TypeError(f"a result cannot hold a {type(value).__name__}")


def _decoded(value: Any, load: Callable[[str], np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_decoded(item, load) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {key: _decoded(item, load) for key, item in value.items()}
    match fields.pop("type", None):
        case None:
            return fields
        case "number":
            return float(fields["text"])
        case "array":
            return load(fields["name"])
        case "sparse":
            parts = fields["data"], fields["indices"], fields["indptr"]
            matrix = csr_array(parts, shape=tuple(fields["shape"]))
            matrix.check_format(full_check=True)  # Kernels do not check bounds.
            return matrix
        case name:
            cls, attributes = STORED[name]
    given = {attributes[key]: item for key, item in fields.items()}
    tuples = (key for key, kind in cls.__annotations__.items() if get_origin(kind) is tuple)
    return cls(**given | {key: tuple(given[key]) for key in tuples if key in given})
