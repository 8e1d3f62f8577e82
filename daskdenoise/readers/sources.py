"""What the user gave as data: one input or several, each a path, an object or a result."""

import os
from itertools import chain
from typing import Any

from daskdenoise.readers.detect_format import read_path
from daskdenoise.readers.files import describe_path, split_member
from daskdenoise.readers.identity import fingerprint, input_location
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.objects import read_object
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.results import is_result, kind_of, read_result
from daskdenoise.store.locations import locate


def stored_kind(data: Any) -> str | None:
    """Return the kind of the first result among the inputs, if there is one."""
    for source in sources_of(data):
        if is_result(source):
            return kind_of(source)
        if isinstance(source, str | os.PathLike):  # A mistyped result must not blame the kind.
            describe_path(split_member(locate(source))[0])
    return None


def identify(data: Any, options: ReadOptions) -> dict[str, Any]:
    """Return plain data that changes when an input does, so that a run knows if it may resume."""
    found = {"input": data, **options.matrices()}
    return {name: " ".join(map(fingerprint, sources_of(given))) for name, given in found.items()}


def input_locations(data: Any, options: ReadOptions) -> list[str]:
    """Return the path or URL of every input that has one."""
    sources = chain.from_iterable(map(sources_of, (data, *options.matrices().values())))
    return [location for location in map(input_location, sources) if location]


def sources_of(data: Any) -> list[Any]:
    """Split a list of files, matrices or graphs. A list of rows is one matrix."""

    def is_whole(item: Any) -> bool:
        matrix = len(getattr(item, "shape", ())) in (2, 3) or hasattr(item, "edges")
        return matrix or isinstance(item, str | os.PathLike) or is_result(item)

    several = isinstance(data, list | tuple) and data and all(map(is_whole, data))
    return list(data) if several else [data]


def read_source(data: Any, intake: Intake) -> Reading:
    if is_result(data):
        return read_result(data, intake)
    if isinstance(data, str | os.PathLike):
        return read_path(locate(data), intake)
    return read_object(data, intake)
