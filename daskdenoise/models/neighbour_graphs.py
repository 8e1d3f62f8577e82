"""Before the contest: whether a sample joins only neighbours, and what each hop then costs."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from daskdenoise.config.randomness import stream
from daskdenoise.config.settings import Settings
from daskdenoise.graph.tiles import Absent, Tile, with_values
from daskdenoise.metric import hops
from daskdenoise.metric.local_graph import MOST_MEASURED, LocalGraph, Question, Scaling, examine
from daskdenoise.observation.values import Values


def far_pairs(values: Values) -> Absent:
    """Return what stands for a far pair."""
    return "zero" if values.contacts and values.least == 0 else "missing"


def measured_lengths(
    tile: Tile, values: Values, settings: Settings
) -> tuple[csr_array, float] | None:
    """Return the measured lengths and their fence, if the values tell any."""
    if settings.learns_link or far_pairs(values) == "zero":
        return None
    pairs = hops.near_pairs(tile, "missing")
    lengths, fence = pairs.data, np.array(values.fence)
    if curve := settings.curve:
        lengths, fence = curve.invert(lengths), curve.invert(fence)
    return with_values(pairs, lengths), float(fence.max())


def examined(
    tile: Tile, values: Values, patterned: bool, settings: Settings
) -> tuple[LocalGraph, hops.Hops] | None:
    """Return what shows a sample to be local, and the costs of its hops; None if it is not."""
    if found := measured_lengths(tile, values, settings):
        costed, capped = partial(hops.from_lengths, fence=found[1]), values.bound is not None
        question = Question(found[0], costed, patterned, "measured", capped)
    else:
        pairs = hops.near_pairs(tile, far_pairs(values))
        if far_pairs(values) == "missing":
            pairs = with_values(pairs, 1.0)
        if pairs.nnz > MOST_MEASURED * len(tile.targets) ** 2:
            return None
        scale: Scaling = "inferred" if settings.link else "free"
        question = Question(pairs, hops.from_overlap, patterned, scale)
    return examine(question, stream(settings.seed, "hops"))
