"""All that a result holds, and its way to and from a store."""

from typing import Any, NamedTuple

import daskdenoise.models.registry  # noqa: F401  Its families define the stored types of models.
from daskdenoise.fit.answer import Answer
from daskdenoise.store.documents import read_document, write_document
from daskdenoise.store.measurements import Measurements, Preview

_PARTS = ["answer", "preview", "measurements"]


class Contents(NamedTuple):
    answer: Answer
    preview: Preview
    measurements: Measurements | None
    labels: list[str]
    report: dict[str, Any]


def write_result(url: str, contents: Contents) -> None:
    parts = {name: getattr(contents, name) for name in _PARTS}
    write_document(url, parts, contents.labels, contents.report)


def read_result(url: str) -> Contents:
    parts, labels, report = read_document(url, _PARTS)
    return Contents(**parts, labels=labels, report=report)
