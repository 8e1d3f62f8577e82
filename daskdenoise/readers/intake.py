"""One act of reading: what was asked, what came up on the way, and the outcome."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.records import record
from daskdenoise.graph.tiles import Absent
from daskdenoise.readers.options import ReadOptions
from daskdenoise.store.dense import DenseGraph
from daskdenoise.store.far import FarGraph
from daskdenoise.store.sparse import SparseGraph

# Messages quote this many items, each cut to this many characters.
SHOWN_ITEMS = 8
SHOWN_CHARACTERS = 60
# Each replicate is stored as a graph of its own.
MAX_REPLICATES = 10_000

Stored: TypeAlias = DenseGraph | SparseGraph


@record
class Reading:
    """The stored graph, with an account of how the input was understood.

    `graph.sides` says which of `tiles.SIDES` the graph's tiles carry; all its tiles then do. Such
    a graph is symmetric: repeats, directions and replicates are pooled, and their weights added.
    Weights are positive and finite, in the user's unit, with 1 for a plain measurement. If all are
    equal, `weight` stands for them.

    A plain matrix has no sides and is stored as given, for the survey to join its directions.
    With ``absent="far"`` the graph is a `FarGraph`, whose tiles are dense.

    `replicates` is empty, or holds two or more symmetric graphs on the same vertices in the same
    order, each with its own sides. `graph` is then their weighted mean. All are small records.
    """

    graph: Stored | FarGraph
    # The names as bytes of JSON: in an array of strings, each takes the room of the longest.
    packed_names: np.ndarray | None
    summary: dict[str, Any]
    warnings: list[str]
    replicates: list[Stored | FarGraph] = field(default_factory=list)
    weight: float | None = None
    idle: list[str] = field(default_factory=list)  # Options that were given, and do not apply.
    packed_listed: np.ndarray | None = None  # The names before any was excluded.

    @property
    def stored(self) -> Stored:
        return self.graph.listed if isinstance(self.graph, FarGraph) else self.graph

    def names(self) -> list[str]:
        """Return the vertex names in input order. Unnamed vertices are numbered from 0."""
        if self.packed_names is None:
            return [str(vertex) for vertex in range(self.graph.n)]
        return json.loads(self.packed_names.tobytes())

    def listed_names(self) -> list[str]:
        """Like `names`, but with the excluded vertices in their places."""
        packed = self.packed_listed
        return self.names() if packed is None else json.loads(packed.tobytes())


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
    measurements: bool = True  # Or else weights or marks.
    screened: bool = True  # Whether to look for codes for failure, a reversed kind and the like.
    diagonal: list[float] = field(default_factory=list)  # Some of a matrix's, before it is dropped.
    masked: bool = False  # Whether a mask will say which values are censored.
    listed: list[str] | None = None  # All the names, if some vertices were excluded.
    vector_order: str | None = None  # That of the measurements, which their weights follow.

    def beside(self, url: str, **options: Any) -> "Intake":
        """Return the intake for another graph that belongs to this one."""
        return Intake(url, ReadOptions(**options), self.similarity, self.thinned, screened=False)

    def missing_numbers(self) -> list[float]:
        """Return those of the user's spellings of missing that are numbers, as 32-bit floats."""
        numbers = []
        for text in self.options.missing or ():
            with suppress(ValueError), np.errstate(over="ignore"):
                numbers.append(float(np.float32(float(text))))
        self.obeyed |= {"missing"} if numbers else set()
        return numbers

    @property
    def far(self) -> int:
        """The bound of a pair that is at least as far as its value."""
        return -1 if self.similarity else 1

    @property
    def absent_far(self) -> bool:
        return self.options.absent == "far"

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

    def finish(self, graph: Stored, names: Sequence[str] | None) -> Reading:
        for option, column in self.options.side_columns().items():
            if option not in self.obeyed:
                file = "" if option == "replicate" else " There is no such file either."
                raise InputError(
                    f"{option} is {shown(column)}, but this input has no columns to choose from."
                    f"{file} Check the name or, for an edge list, give --columns (columns=)."
                )
        packed, listed = (packed_names(x) if x else None for x in (names, self.listed))
        summary = {"named": names is not None, **self.summary, "vertices": graph.n}
        idle = sorted(self.options.given() - self.obeyed)
        return Reading(graph, packed, summary, self.warnings, idle=idle, packed_listed=listed)


def check_replicates(count: int) -> None:
    if count > MAX_REPLICATES:
        raise InputError(
            f"the input has {count:,} replicates or more, and the limit is {MAX_REPLICATES:,}. "
            "Check that they are replicates, or average them in groups."
        )


def packed_names(names: Sequence[str]) -> np.ndarray:
    return np.frombuffer(json.dumps(names).encode(), np.uint8)


def shown(text: str) -> str:
    """Quote the user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "...")


def listed(texts: Iterable[str], most: int = SHOWN_ITEMS) -> str:
    first = [shown(str(text)) for text in islice(texts, most + 1)]
    return ", ".join(first[:most]) + (" and more" if len(first) > most else "")
