"""New vertices, placed from their measurements to known ones while the fit stays as it is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from daskdenoise.fit.answer import UNMEASURED, Answer
from daskdenoise.fit.patches import refine_new
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.estimate import Estimate
from daskdenoise.models.vertex_traits import placed
from daskdenoise.observation.account import Compared
from daskdenoise.observation.traits import Traits
from daskdenoise.pairs.review import compare
from daskdenoise.pairs.rule import Posterior, blended

# It takes one more measurement than the space has dimensions to fix a point, and with noise more.
FEWEST_MEASUREMENTS = 5
NAMES_SHOWN = 10


class Placed(NamedTuple):
    """`distances` and scaled `values` are new x known; `rule` and `pairs` are known x new."""

    distances: np.ndarray
    values: np.ndarray
    rule: Posterior
    pairs: Compared
    traits: Traits


def place(answer: Answer, values: np.ndarray) -> Placed:
    """Place new vertices, from measurements new x known with NaN for missing."""
    n, observation = answer.n, answer.observation
    known, new = np.arange(n), np.arange(n, n + len(values))
    values = observation.scaled(np.where(answer.part[0] == UNMEASURED, np.float32("nan"), values))
    tile, wider = with_new(answer, values)
    pairs = compare(tile, wider.model, known, new)
    found, seen = answer.rule(pairs), ~np.isnan(values)
    distances = blended(wider.distances(new, known), found.weight.T, found.offset.T)
    if answer.patches is not None:
        bounds = observation.bounds(pairs.values, None)
        sound = (found.inlier > 0.5) & (True if bounds is None else bounds == 0)
        for row, measured in zip(distances, np.where(sound.T, values, np.nan), strict=True):
            refine_new(row, measured, answer)
    # A new vertex is in the part of the closest vertex that it was measured against.
    nearest = np.where(seen, distances, np.inf).argmin(1)
    distances[np.isinf(answer.distances(nearest, known))] = np.inf
    distances[:, answer.part[0] == UNMEASURED] = distances[~seen.any(1)] = np.nan
    return Placed(distances, values, found, pairs, wider.model.vertices.take(new))


def with_new(answer: Answer, values: np.ndarray) -> tuple[DenseTile, Estimate]:
    """Return values on the fit's scale as a tile, and the fit with their vertices after its own."""
    n, estimate = answer.n, answer.estimate
    known, new = np.arange(n), np.arange(n, n + len(values))
    tile = DenseTile(known, new, np.ascontiguousarray(values.T, np.float32))
    added = placed(estimate.model, tile, answer.observation, estimate.curve is None)
    return tile, estimate.with_added(added)


def too_few(answer: Answer, values: np.ndarray, names: Sequence[Any]) -> str | None:
    """Return a warning, if some new vertices have too few measurements that tell where they are."""
    observation, geometry = answer.observation, answer.estimate.model.geometry
    needed = max(((geometry and geometry.dimensions) or 0) + 1, FEWEST_MEASUREMENTS)
    telling, kind = ~np.isnan(values) & answer.sound, "usable"
    if observation.noise.values.sparse_counts:
        telling, kind = telling & (values != 0), "nonzero"
    if observation.noise.values.cap is not None:
        telling &= observation.bounds(observation.scaled(values), None) == 0
    counts = telling.sum(1)
    if not len(few := np.flatnonzero(counts < needed)):
        return None
    listed = ", ".join(f"{_shown(names[at])} has {counts[at]}" for at in few[:NAMES_SHOWN])
    more = f", and {len(few) - NAMES_SHOWN:,} more have too few" * (len(few) > NAMES_SHOWN)
    return (
        f"Too few measurements to place a new vertex reliably, which takes {needed} {kind} ones: "
        f"{listed}{more}. Measure each against more known vertices, far from each other."
    )


def _shown(name: Any) -> str:
    return repr(str(name)) if isinstance(name, str) else f"row {name}"
