"""A result as Zarr arrays and attributes. docs/format.md describes the layout."""

import json
from typing import Any, NamedTuple

import numpy as np
import zarr

from daskdenoise.config.records import flatten, rebuild, record
from daskdenoise.fit.answer import Answer
from daskdenoise.store.arrays import load_array, open_store, reading, save_array

# A result can hold only records from these places, none of which refers to anything outside it.
RECORDS = (
    "config.link:",
    "fit.answer:",
    "fit.detail:",
    "fit.stored:",
    "metric.",
    "models.",
    "observation.",
)


@record
class Preview:
    """The measurements among a few vertices, kept so that a report needs no input."""

    vertices: np.ndarray
    observed: np.ndarray


class Contents(NamedTuple):
    answer: Answer
    labels: list[str]
    report: dict[str, Any]
    preview: Preview


def write_result(url: str, contents: Contents) -> None:
    arrays: list[np.ndarray] = []
    tree = flatten([contents.answer, contents.preview], arrays)
    stored = {f"array{at}": values for at, values in enumerate(arrays)}
    notes = {"vertices": contents.answer.n, "arrays": list(stored), "tree": tree}
    # As checksummed bytes, since attributes have no checksum and numbers depend on these.
    stored |= {
        "labels": _encoded(contents.labels),
        "notes": _encoded(notes | {"report": contents.report}),
    }
    zarr.create_group(open_store(url, writable=True), zarr_format=3)
    for name, values in stored.items():
        save_array(f"{url}/{name}", values, compress=True)


def read_result(url: str) -> Contents:
    with reading(url):
        notes = json.loads(load_array(f"{url}/notes").tobytes())
        arrays = {name: load_array(f"{url}/{name}") for name in notes["arrays"]}
        labels = json.loads(load_array(f"{url}/labels").tobytes())
        if "tree" in notes:
            answer, preview = rebuild(notes["tree"], list(arrays.values()), RECORDS)
        else:
            from daskdenoise.fit.format_1 import answer_of, group

            answer, preview = answer_of(notes, arrays), Preview(**group(arrays, "preview"))
        return Contents(answer, labels, notes["report"], preview)


def _encoded(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value, allow_nan=False).encode(), np.uint8)
