"""The pairs between all vertices and a few probe vertices, one Zarr group per stripe."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from daskdenoise.config import budget
from daskdenoise.config.records import record
from daskdenoise.graph.protocol import as_array
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.dense import MISSING_BYTE, fits_bytes


@record
class Corner:
    """The pairs among the probes, as a graph of one tile."""

    url: str
    n: int

    @property
    def saved(self) -> Checkpoint:
        return Checkpoint(self.url)

    def stripes(self) -> list[range]:
        return [range(self.n)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        yield self.saved.load().take(sources)


@record
class ProbeGraph:
    """A graph whose only sources are its probes."""

    url: str
    n: int
    probes: np.ndarray
    bounds: tuple[int, ...]

    def stripes(self) -> list[range]:
        return [range(start, stop) for start, stop in pairwise(self.bounds)]

    @property
    def corner(self) -> Corner | None:
        """Where the probes are few enough to be the sample, their own pairs are kept apart too."""
        few = len(self.probes) <= budget.SAMPLE_VERTICES
        return Corner(f"{self.url}/corner", self.n) if few else None

    def holds(self, stripe: range) -> bool:
        return self._saved(stripe).exists()

    def write(self, stripe: range, values: np.ndarray, *sides: np.ndarray | None) -> None:
        """Store a stripe, probes x vertices, with NaN for not measured; then its sides."""
        if fits_bytes(values[:1]) and fits_bytes(values):
            values = np.where(np.isnan(values), MISSING_BYTE, values).astype(np.uint8)
        self._saved(stripe).save([values, *sides])

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[DenseTile]:
        values, *sides = self._saved(stripe).load()
        if values.dtype == np.uint8:
            values = np.where(values == MISSING_BYTE, np.float32("nan"), values)
        yield DenseTile(self.probes, as_array(stripe), values, False, *sides).take(sources)

    def _saved(self, stripe: range) -> Checkpoint:
        return Checkpoint(f"{self.url}/{stripe.start}")
