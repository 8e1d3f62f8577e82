"""A small graph that stands for a large one whose only sources are the working sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from daskdenoise.config import budget
from daskdenoise.fit.steps.sample import Sample
from daskdenoise.graph.pairs import thinning
from daskdenoise.graph.protocol import Graph, as_array
from daskdenoise.graph.tiles import Tile, join_sources


@dataclass(frozen=True)
class ProbedPart:
    """The sample's vertices first, then the others of some `chosen` stripes; `ends` divide them."""

    graph: Graph
    sample: Sample
    chosen: list[range]
    ends: list[int]

    @classmethod
    def of(cls, graph: Graph, sample: Sample) -> Self:
        stripes = [s for s in graph.stripes() if len(_others(s, sample))]
        count = -(-len(stripes) * budget.PROBED_PART // graph.n)
        chosen = stripes[thinning(len(stripes), count)]
        sizes = [0, sample.n, *(len(_others(stripe, sample)) for stripe in chosen)]
        return cls(graph, sample, chosen, np.cumsum(sizes).tolist())

    @property
    def n(self) -> int:
        return self.ends[-1]

    def stripes(self) -> list[range]:
        return [range(*ends) for ends in pairwise(self.ends)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        if stripe.start == 0:
            yield self.sample.tile().take(sources)
            return
        own = self.chosen[self.ends.index(stripe.start) - 1]
        tile = join_sources(list(self.graph.tiles(own))).take(targets=_others(own, self.sample))
        yield replace(tile, sources=np.arange(self.sample.n), targets=as_array(stripe)).take(
            sources
        )


def _others(stripe: range, sample: Sample) -> np.ndarray:
    return np.setdiff1d(as_array(stripe), sample.vertices, assume_unique=True)
