"""The one interface through which stages read an observed graph."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from daskdenoise.graph.tiles import Tile


class Graph(Protocol):
    """A small handle that a worker can open: it holds addresses, not data."""

    @property
    def n(self) -> int:
        """The number of vertices."""

    def stripes(self) -> list[range]:
        """Split the vertices into runs, each the targets of one task."""

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        """Yield a stripe's pairs with the given sources, or with all, in rising order of source."""


def spans(n: int, step: int) -> list[range]:
    """Split ``range(n)`` into runs of `step`."""
    return [range(start, min(start + step, n)) for start in range(0, n, step)]


def as_slice(span: range) -> slice:
    return slice(span.start, span.stop)


def as_array(span: range) -> np.ndarray:
    return np.arange(span.start, span.stop)
