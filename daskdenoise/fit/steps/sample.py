"""The working sample: a random subgraph, small enough for memory, on which all is chosen."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from daskdenoise.config import budget
from daskdenoise.config.errors import InputError
from daskdenoise.config.randomness import stream
from daskdenoise.config.records import record
from daskdenoise.config.settings import Settings
from daskdenoise.fit.steps.gather import gather
from daskdenoise.fit.steps.replicates import Replicates
from daskdenoise.fit.steps.survey import Survey, draw_vertices
from daskdenoise.graph.directions import merge
from daskdenoise.graph.pairs import Pairs, draw_pairs, hold_out, plan_folds, stored_pairs, thinning
from daskdenoise.graph.protocol import Graph
from daskdenoise.graph.tile_statistics import has_patterned_gaps, take_census
from daskdenoise.graph.tiles import Absent, Tile, map_values, scaled
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.odd_vertices import NEARLY_ALL, beyond
from daskdenoise.observation.values import Values, describe
from daskdenoise.observation.vetting import is_structured
from daskdenoise.runtime.memo import remembered
from daskdenoise.runtime.runner import Runner
from daskdenoise.store.checkpoint import Checkpoint
from daskdenoise.store.probes import ProbeGraph
from daskdenoise.store.views import Laid, Scaled

DESCRIBED_PAIRS, FIRST_PAIRS = 50_000, 90
# Wild values are looked out for if any is so many times the size of the fence; more for contacts,
# with their long tails. One can spoil a fit, and need not be in the sample, let alone held out.
WILD = (3, 20)
# At most this share of the vertices are remote, and the others must have this many pairs.
MOST_REMOTE = 0.1
FEWEST_FOR_EXTENT = 10


@record
class Sample:
    """A handle on the sample, and a graph in its own right, with vertices numbered from 0.

    Its values are on the scale of the fit, as the `observation` gives it, whose noise is still that
    of a constant. `share` of its pairs are informative, and `seen` of them not censored either.
    `patterned` says that the rest are not so at random. It holds no array, as every task gets it.
    """

    url: str
    n: int
    share: float
    seen: float
    absent: Absent | None
    observation: Observation
    seed: int
    patterned: bool
    replicates: Replicates | None = None
    weight: float | None = None  # That of every pair, if the input gave all the same.
    cut_off: float | None = None  # Absent pairs are at least this far.
    remote: tuple[int, ...] = ()  # Its vertices that lie far from all others.
    ranks: str | None = None  # Holds each vertex's place by name, if the input gave them no order.
    places: str | None = None  # Holds each vertex's place along the genome, if names give those.

    def of_input(self, other: "Sample") -> "Sample":
        """Return this sample with what another knows of the same input."""
        return replace(self, weight=other.weight, ranks=other.ranks, places=other.places)

    @property
    def vertices(self) -> np.ndarray:
        return remembered("sample vertices", _vertex_list(self.url))[0]

    @property
    def counts(self) -> np.ndarray:
        """Each vertex's measured pairs."""
        return remembered("sample vertices", _vertex_list(self.url))[1]

    def own_places(self) -> np.ndarray:
        assert self.places is not None
        return remembered("places", Checkpoint(self.places))[self.vertices]

    @property
    def values(self) -> Values:
        return self.observation.noise.values

    @property
    def is_filled(self) -> bool:
        """Whether its absent pairs have been filled in, as bounds at the cut-off."""
        return bool(self.cut_off) and self.share == 1

    @property
    def folds(self) -> int:
        return self.replicates.folds if self.replicates else plan_folds(self.n, self._pairs)[1]

    @property
    def first_folds(self) -> int:
        """So many folds hold enough pairs to show which candidates are far behind."""
        each = self._pairs * (1 if self.replicates else plan_folds(self.n, self._pairs)[0])
        return min(self.folds, int(np.ceil(FIRST_PAIRS / each)))

    @property
    def _pairs(self) -> float:
        return self.share * self.n**2 / 2

    def stripes(self) -> list[range]:
        return [range(self.n)]

    def tiles(self, stripe: range, sources: np.ndarray | None = None) -> Iterator[Tile]:
        yield self.tile().take(sources)

    def tile(self) -> Tile:
        return remembered("sample", Checkpoint(self.url))

    def scaled(self, graph: Graph) -> Graph:
        """Return a graph on the sample's scale."""
        gain, knee = self.observation.gain, self.observation.knee
        return Scaled(graph, gain, knee) if knee or gain != 1 else graph

    def some_pairs(self, count: int = DESCRIBED_PAIRS) -> Pairs:
        """Return about so many of its pairs, whether held out or not."""
        return _draw_pairs(self.tile(), 2 * self._pairs, self.seed, count)

    def split(self, fold: int) -> tuple[Tile, Pairs, np.ndarray]:
        """Return a fold's training tile, its held-out pairs, and the tile's counts."""
        return remembered(f"fold {fold}", Checkpoint(self.url), partial(self._split, fold))

    def _split(self, fold: int) -> tuple[Tile, Pairs, np.ndarray]:
        if self.replicates:
            mean, held = self.replicates.split(fold, self.observation, self.seed)
            return mean, held, take_census(mean).counts[0]
        order = np.argsort(Checkpoint(self.ranks).load()[self.vertices]) if self.ranks else None
        train, held = hold_out(self.tile(), self.counts, self._pairs, self.seed, fold, order)
        return train, held, self.counts - np.bincount(np.append(held.u, held.v), minlength=self.n)


def _vertex_list(url: str) -> Checkpoint:
    return Checkpoint(f"{url}_vertices")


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
    runner: Runner,
    graph: Laid,
    survey: Survey,
    share: float,
    settings: Settings,
    step: str = "sample",
    core: int = 0,
) -> Sample:
    """A design with a `core` of that many vertices has most pairs there, and that is the sample."""
    pool, probed = np.arange(graph.n), False
    if isinstance(stored := graph.graph, ProbeGraph):
        pool, probed, graph = stored.probes, True, replace(graph, graph=stored.corner or stored)

    def build() -> Delayed:
        size = budget.sample_size(len(pool), share)
        vertices = pool if size == len(pool) else _draw(pool, survey, size, settings.seed)
        if core:
            vertices = np.sort(np.argsort(-survey.measured, kind="stable")[:core])
        gain = 1 / (settings.sparsity or 1)
        tiles = gather(runner, "sample", Scaled(graph, gain), [vertices])
        url, largest = f"{runner.workspace}/{step}_pairs", gain * survey.largest
        return runner.task("sample", _keep, tiles, url, graph.absent, probed, largest, settings)

    return runner.step(step, build).load()


def without_remote(runner: Runner, sample: Sample, settings: Settings) -> Sample:
    """Return the sample less its remote vertices, which would set the scale for all the others."""
    return _derived(runner, "sample_near", _keep_near, sample, settings)


def _derived(
    runner: Runner, step: str, keep: Callable[..., Sample], sample: Sample, settings: Settings
) -> Sample:
    """Return the sample that `keep` makes of this one, and saves, in a step of its own."""
    url = f"{runner.workspace}/{step}_pairs"
    return runner.step(step, lambda: runner.task("sample", keep, sample, url, settings)).load()


def _keep_near(sample: Sample, url: str, settings: Settings) -> Sample:
    near = np.delete(np.arange(sample.n), sample.remote)
    tile, vertices = sample.tile().take(near, near), sample.vertices[near]
    largest = float(np.nanmax(np.abs(stored_pairs(tile).values)))
    tile = replace(tile, sources=vertices, targets=vertices)
    return _keep([tile], url, sample.absent, False, largest, settings).of_input(sample)


def _remote(tile: Tile, pairs: Pairs) -> tuple[int, ...]:
    """The extent of the others is taken without the vertices whose values run largest."""
    ends, n = np.append(pairs.u, pairs.v), len(tile.targets)
    counts = np.bincount(ends, minlength=n)
    levels = np.bincount(ends, np.tile(pairs.values, 2), n) / np.maximum(counts, 1)
    usual = levels <= np.quantile(levels[counts > 0], 1 - MOST_REMOTE, method="lower")
    among = pairs.values[usual[pairs.u] & usual[pairs.v]]
    if len(among) < FEWEST_FOR_EXTENT:
        return ()
    return tuple(
        np.flatnonzero(beyond(tile, np.quantile(among, NEARLY_ALL), levels) & ~usual).tolist()
    )


def log_sample(runner: Runner, sample: Sample, settings: Settings) -> Sample:
    """Return the sample on a logarithmic scale that turns linear below its small values."""
    return _derived(runner, "sample_log", _keep_logs, sample, settings)


def _keep_logs(sample: Sample, url: str, settings: Settings) -> Sample:
    knee = sample.values.least
    tile = map_values(sample.tile(), partial(scaled, gain=1, knee=knee))
    tile = replace(tile, sources=sample.vertices, targets=sample.vertices)
    saved = _keep([tile], url, sample.absent, False, 0.0, settings)
    # Logarithms open a gap above zero where the values had none.
    values = replace(saved.values, threshold=float(np.log1p(sample.values.threshold / knee)))
    noise = replace(saved.observation.noise, values=values)
    observation = replace(saved.observation, knee=knee, noise=noise)
    return replace(saved.of_input(sample), observation=observation, replicates=sample.replicates)


def _draw(pool: np.ndarray, survey: Survey, size: int, seed: int) -> np.ndarray:
    """Draw evenly, but keep the vertices that carry far more than their share of measurements.

    In a design where all are measured against a few landmarks, the sample would be empty without.
    """
    counts = survey.measured[pool]
    odds = np.where(counts > 0, np.maximum(counts / (3 * counts[counts > 0].mean()), 1), 1e-12)
    return pool[draw_vertices(odds, size, seed)]


def _draw_pairs(tile: Tile, informative: float, seed: int, count: int = DESCRIBED_PAIRS) -> Pairs:
    share = min(1, 2 * count / max(informative, 1))
    return draw_pairs(tile, share, stream(seed, "describe"))


def _is_scattered(tile: Tile, value: float) -> bool:
    """Pairs too far to measure lie between the same regions. Timeouts strike anywhere."""
    some = tile.targets[thinning(len(tile.targets), 300)]
    block = tile.take(some, some).to_array()
    seen, piled = ~np.isnan(block), block == np.float32(value)
    return bool(seen.mean() > 0.2 and not is_structured(seen * (piled - piled.sum() / seen.sum())))


def _keep(
    tiles: list[Tile],
    url: str,
    absent: Absent | None,
    probed: bool,
    largest: float,
    settings: Settings,
) -> Sample:
    (tile,) = tiles
    vertices, local = tile.targets, np.arange(len(tile.targets))
    tile = replace(tile, sources=local, targets=local)
    if probed:  # Each pair of probes was asked for twice, and a function may answer differently.
        tile = replace(tile.to_dense(), values=merge(tile.to_array(), tile.to_array().T, None))
        tile = tile.to_sparse(absent) if absent else tile
    counts = take_census(tile).counts
    informative = int(counts[1 if absent == "zero" else 0].sum())
    pairs = _draw_pairs(tile, informative, settings.seed)
    if not len(pairs.u):
        raise InputError(
            f"no pair among the {len(local):,} {'probes' if probed else 'sampled vertices'} is "
            "measured, so there is nothing to fit. Measure more pairs, or use more probes."
        )
    values = describe(pairs, settings.sign, capped=settings.exact is not True)
    if values.cap is not None and _is_scattered(tile, values.cap):
        values = replace(values, cap=None)
    wild = largest > WILD[values.contacts] * np.abs(values.fence).max() > 0
    gain = 1 / (settings.sparsity or 1)
    noise, exact = unexplained(values, bool(wild)), settings.exact is True
    observation = Observation(gain, settings.sign, noise, "none", believes=(exact, exact))
    Checkpoint(url).save(tile)
    _vertex_list(url).save([vertices, counts[0]])
    remembered("sample", Checkpoint(url), lambda: tile)
    share = max(informative, 1) / (len(local) * (len(local) - 1))
    plain = observation.uncensored(tile)
    seen = share if plain is tile else share * take_census(plain).counts[0].sum() / counts[0].sum()
    patterned = seen < 0.9 and has_patterned_gaps(plain, stream(settings.seed, "gaps"))
    free = settings.identity and settings.polish and settings.space == "auto" and not probed
    free = free and settings.effects in ("auto", "none") and absent != "zero"
    remote = _remote(tile, pairs) if free else ()
    facts = share, seen, absent, observation, settings.seed, patterned
    return Sample(url, len(vertices), *facts, remote=remote)
