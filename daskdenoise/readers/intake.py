"""One act of reading: what was asked, what came up on the way, and the outcome."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from daskdenoise.kernels.tiles import Absent
from daskdenoise.model.errors import InputError
from daskdenoise.model.records import record
from daskdenoise.readers.options import ReadOptions
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.sparse import SparseGraph

# Messages quote this many items, each cut to this many characters.
SHOWN_ITEMS = 8
SHOWN_CHARACTERS = 60


@record
class Reading:
    """The stored graph, with an account of how the input was understood."""

    graph: DenseGraph | SparseGraph
    # The names as bytes of JSON: in an array of strings, each takes the room of the longest.
    packed_names: np.ndarray | None
    summary: dict[str, Any]
    warnings: list[str]

    def names(self) -> list[str]:
        """Return the vertex names in input order. Unnamed vertices are numbered from 0."""
        if self.packed_names is None:
            return [str(vertex) for vertex in range(self.graph.n)]
        return json.loads(self.packed_names.tobytes())


@dataclass
class Intake:
    """Passed to each reader, which stores its graph under `url` and notes what it decided."""

    url: str
    options: ReadOptions
    similarity: bool
    thinned: bool = False
    summary: dict[str, Any] = field(default_factory=lambda: {"dropped": {}, "notes": []})
    warnings: list[str] = field(default_factory=list)
    # The options that the reader at work obeys. Any other that was given earns a warning.
    obeyed: set[str] = field(default_factory=lambda: {"absent"})

    @property
    def absent(self) -> Absent:
        """What a pair means that a list of pairs leaves out."""
        default = "zero" if self.similarity or self.thinned else "missing"
        return "zero" if (self.options.absent or default) == "zero" else "missing"

    def note(self, text: str) -> None:
        if text not in self.summary["notes"]:
            self.summary["notes"].append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def drop(self, what: str, count: int) -> None:
        if count:
            self.summary["dropped"][what] = self.summary["dropped"].get(what, 0) + int(count)

    def choose_member(self, what: str, usable: Sequence[str], every: Sequence[str]) -> str:
        """Return the sheet, array or file that the user named, or else the only usable one."""
        self.obeyed.add("member")
        wanted = self.options.member
        if wanted is None and len(usable) == 1:
            wanted = usable[0]
        if wanted not in every:
            problem = f"has no {what} {wanted!r}" if wanted else f"has no single {what} to read"
            raise InputError(
                f"the input {problem}. It holds {listed(every) or 'nothing'}. "
                "Choose with --member (member=)."
            )
        self.summary["member"] = wanted
        return str(wanted)

    def finish(self, graph: DenseGraph | SparseGraph, names: Sequence[str] | None) -> Reading:
        if idle := sorted(self.options.given() - self.obeyed):
            self.warn(f"These options do not apply to this input: {', '.join(idle)}.")
        packed = None if names is None else np.frombuffer(json.dumps(names).encode(), np.uint8)
        summary = {**self.summary, "vertices": graph.n, "named": names is not None}
        return Reading(graph, packed, summary, self.warnings)


def shown(text: str) -> str:
    """Quote the user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "...")


def listed(texts: Iterable[str], most: int = SHOWN_ITEMS) -> str:
    first = [shown(str(text)) for text in islice(texts, most + 1)]
    return ", ".join(first[:most]) + (" and more" if len(first) > most else "")
