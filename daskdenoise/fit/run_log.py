"""What a run has to tell of its input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from daskdenoise.graph.protocol import Graph


@dataclass
class RunLog:
    """What a run has to tell, gathered on the way."""

    names: Callable[[], list[str]]
    input: dict[str, Any]
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    replicates: Sequence[Graph] = ()  # See `readers.Reading`.
    weight: float | None = None
    absent_stated: bool = False  # Whether the user said what absent pairs mean.
    zeros_may_fail: bool = True  # Or else the user said that every number is a measurement.
