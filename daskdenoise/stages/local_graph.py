"""The test of whether the sample joins only neighbours."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.kernels import hops
from daskdenoise.kernels.answer import Answer
from daskdenoise.kernels.choose import HARD
from daskdenoise.kernels.geometry import known_curve
from daskdenoise.kernels.hashing import stream
from daskdenoise.kernels.local_graph import LocalGraph, Question, Scaling, examine
from daskdenoise.kernels.tiles import Absent, with_values
from daskdenoise.model.settings import Settings
from daskdenoise.stages.runner import Runner
from daskdenoise.stages.sample import Sample
from daskdenoise.store.checkpoint import Checkpoint

# With a larger share of its pairs measured, a graph suits the clusters.
MOST_MEASURED = 0.25
# With fewer pairs per vertex, a pattern in the gaps can go unseen.
CLEAR_PATTERN = 20


class Examined(NamedTuple):
    """What shows the sample to be local, and a handle on its `Hops`."""

    local: LocalGraph
    hops: Checkpoint


def examine_graph(runner: Runner, sample: Sample, settings: Settings) -> Examined | None:
    """Return None unless it may be that only neighbours are joined."""
    unclear = sample.absent == "missing" or sample.counts.mean() < CLEAR_PATTERN
    gaps = sample.share < MOST_MEASURED and (sample.patterned or unclear)
    if not (gaps or far_pairs(sample) == "zero"):
        return None
    costs = Checkpoint(f"{runner.workspace}/hops_costs")
    saved = runner.step("hops", lambda: runner.task("hops", _examine, sample, costs, settings))
    return Examined(local, costs) if (local := saved.load()) else None


def refutes(local: LocalGraph, answer: Answer, sample: Sample, polished: bool) -> bool:
    """Whether paths contradict the clusters' answer. One that found clear blocks stands."""
    if polished and answer.localities[0] == HARD:
        return False
    rows, cols = sample.vertices[local.origins], sample.vertices[local.ends]
    return local.refutes(answer.distances(rows, cols))


def far_pairs(sample: Sample) -> Absent:
    """Return what stands for a far pair."""
    return "zero" if sample.values.contacts and sample.values.least == 0 else "missing"


def measured_lengths(sample: Sample, settings: Settings) -> tuple[csr_array, float] | None:
    """Return the measured lengths and their fence, if the values tell any."""
    if settings.learns_link or far_pairs(sample) == "zero":
        return None
    pairs = hops.near_pairs(sample.tile(), "missing")
    lengths, fence = pairs.data * sample.gain, np.array(sample.values.fence)
    if curve := known_curve(settings):
        lengths, fence = curve.invert(lengths), curve.invert(fence)
    return with_values(pairs, lengths), float(fence.max())


def _examine(sample: Sample, costs: Checkpoint, settings: Settings) -> LocalGraph | None:
    if found := measured_lengths(sample, settings):
        costed = partial(hops.from_lengths, fence=found[1])
        question = Question(found[0], costed, sample.patterned, "measured")
    else:
        pairs = hops.near_pairs(sample.tile(), far_pairs(sample))
        if far_pairs(sample) == "missing":
            pairs = with_values(pairs, 1.0)
        if pairs.nnz > MOST_MEASURED * sample.n**2:
            return None
        scale: Scaling = "inferred" if settings.link else "free"
        question = Question(pairs, hops.from_overlap, sample.patterned, scale)
    if (examined := examine(question, stream(sample.seed, "hops"))) is None:
        return None
    costs.save(examined[1])
    return examined[0]
