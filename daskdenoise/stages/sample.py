"""The working sample: a random subgraph, small enough for memory, on which all is chosen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from daskdenoise.kernels.census import has_patterned_gaps, take_census
from daskdenoise.kernels.choose import Trial
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.holdout import Pairs, draw_pairs, hold_out
from daskdenoise.kernels.noise import Values, describe
from daskdenoise.kernels.tiles import Absent, DenseTile, Tile, logged, map_values
from daskdenoise.model import budget
from daskdenoise.model.directions import merge
from daskdenoise.model.errors import InputError
from daskdenoise.model.records import record
from daskdenoise.model.settings import Settings
from daskdenoise.stages.gather import gather
from daskdenoise.stages.memo import remembered
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.survey import Survey
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.graph import Graph
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.view import Laid

DESCRIBED_PAIRS = 50_000


@record
class Sample:
    """A handle on the sample, and a graph in its own right, with vertices numbered from 0.

    `counts` are its vertices' measured pairs.
    `share` of its pairs are informative. Values are to be multiplied by `gain`. With a
    `knee`, they are logarithms. `patterned` says that pairs are not missing at random.
    """

    url: str
    vertices: np.ndarray
    counts: np.ndarray
    share: float
    absent: Absent | None
    values: Values
    gain: float
    seed: int
    patterned: bool
    knee: float = 0.0
    largest: float = 0.0

    @property
    def n(self) -> int:
        return len(self.vertices)

    def stripes(self) -> list[range]:
        return [range(self.n)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        yield self.tile().take(sources)

    def tile(self) -> Tile:
        return remembered("sample", Checkpoint(self.url))

    def some_pairs(self) -> Pairs:
        """Return pairs to score on, for a fit that holds none out."""
        pairs = _draw_pairs(self.tile(), self.share * self.n**2, self.seed)
        return replace(pairs, values=pairs.values * self.gain)

    def trial(self) -> Trial:
        return remembered("trial", Checkpoint(self.url), self._split)

    def _split(self) -> Trial:
        train, held = hold_out(self.tile(), self.counts, self.share * self.n**2 / 2, self.seed)
        counts = self.counts - np.bincount(np.append(held.u, held.v), minlength=self.n)
        return Trial(
            train,
            replace(held, values=held.values * self.gain),
            counts,
            self.seed,
            self.largest * self.gain,
        )


def lay_out(graph: Graph, survey: Survey) -> tuple[Laid, float]:
    """Return the graph in its working layout, and its share of informative pairs."""
    sources = len(graph.probes) if isinstance(graph, ProbeGraph) else graph.n
    pairs = sources * (graph.n - 1)
    complete = survey.measured.sum() == pairs
    share = max(1, int((survey.nonzero if complete else survey.measured).sum())) / pairs
    if not budget.is_thin(sources, share):
        return Laid(graph, None, bool(complete)), int(survey.measured.sum()) / pairs
    return Laid(graph, "zero" if complete else "missing", bool(complete)), share


def draw_sample(
    runner: Runner, graph: Laid, survey: Survey, share: float, settings: Settings
) -> Sample:
    probed = isinstance(graph.graph, ProbeGraph)
    pool = graph.graph.probes if isinstance(graph.graph, ProbeGraph) else np.arange(graph.n)

    def build() -> Delayed:
        size = budget.sample_size(len(pool), share)
        vertices = pool if size == len(pool) else _draw(pool, survey, size, settings.seed)
        tiles = gather(runner, "sample", graph, [vertices])
        url = f"{runner.workspace}/sample_pairs"
        return runner.task("sample", _keep, tiles, url, graph.absent, probed, settings)

    return replace(runner.step("sample", build).load(), largest=survey.largest)


def log_sample(runner: Runner, sample: Sample, settings: Settings) -> Sample:
    """Return the sample on a logarithmic scale that turns linear below its small values."""
    url = f"{runner.workspace}/sample_logs"
    return runner.step(
        "sample_log", lambda: runner.task("sample", _keep_logs, sample, url, settings)
    ).load()


def _keep_logs(sample: Sample, url: str, settings: Settings) -> Sample:
    tile = map_values(sample.tile(), partial(logged, knee=sample.values.least))
    saved = _keep([tile], url, sample.absent, False, settings)
    return replace(saved, vertices=sample.vertices, knee=sample.values.least)


def _draw(pool: np.ndarray, survey: Survey, size: int, seed: int) -> np.ndarray:
    """Draw evenly, but keep the vertices that carry far more than their share of measurements.

    In a design where all are measured against a few landmarks, the sample would be empty without.
    """
    counts = survey.measured[pool]
    odds = np.where(counts > 0, np.maximum(counts / (3 * counts[counts > 0].mean()), 1), 1e-12)
    keys = stream(seed, "sample").exponential(size=len(pool)) / odds
    return np.sort(pool[np.argsort(keys)[:size]])


def _draw_pairs(tile: Tile, informative: float, seed: int) -> Pairs:
    share = min(1, 2 * DESCRIBED_PAIRS / max(informative, 1))
    return draw_pairs(tile, share, stream(seed, "describe"))


def _keep(
    tiles: list[Tile], url: str, absent: Absent | None, probed: bool, settings: Settings
) -> Sample:
    (tile,) = tiles
    vertices, local = tile.targets, np.arange(len(tile.targets))
    tile = replace(tile, sources=local, targets=local)
    if probed:  # Each pair of probes was asked for twice, and a function may answer differently.
        both = tile.to_array()
        tile = DenseTile(local, local, merge(both, both.T, None))
        tile = tile.to_sparse(absent) if absent else tile
    counts = take_census(tile).counts
    informative = int(counts[1 if absent == "zero" else 0].sum())
    pairs = _draw_pairs(tile, informative, settings.seed)
    if not len(pairs.u):
        raise InputError(
            f"no pair among the {len(local):,} {'probes' if probed else 'sampled vertices'} is "
            "measured, so there is nothing to fit. Measure more pairs, or use more probes."
        )
    gain = 1 / (settings.sparsity or 1)
    values = describe(replace(pairs, values=pairs.values * gain), settings.sign)
    Checkpoint(url).save(tile)
    remembered("sample", Checkpoint(url), lambda: tile)
    share = max(informative, 1) / (len(local) * (len(local) - 1))
    patterned = share < 0.9 and has_patterned_gaps(tile, stream(settings.seed, "gaps"))
    return Sample(url, vertices, counts[0], share, absent, values, gain, settings.seed, patterned)
