"""The models that suit a small neighbourhood, which is flat or a tree in almost any space."""

import numpy as np

from daskdenoise.graph.pairs import stored_pairs
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.coordinates.family import scaled_start, with_fewer_axes
from daskdenoise.models.coordinates.stress import least_stress
from daskdenoise.models.first_distances import shortest
from daskdenoise.models.tree.family import fit_tree
from daskdenoise.observation.model import Observation

# A patch is flat in one of these numbers of dimensions, or for 0 a tree.
DIMENSIONS = [5, 3, 2, 1, 0]
STEPS = 48


def local_fits(
    tile: DenseTile,
    coarse: np.ndarray,
    observation: Observation,
    dimensions: list[int] = DIMENSIONS,
) -> dict[int, np.ndarray]:
    """Return each fit's distances for a square tile of measured ones."""
    everyone, pairs, values = np.arange(len(coarse)), stored_pairs(tile), tile.to_array()
    sizes = sorted(filter(None, dimensions), reverse=True)
    filled = np.where(np.isnan(values), shortest(tile, everyone), np.maximum(values, 0))
    tables = filled, coarse * (everyone[:, None] != everyone)
    begun = [scaled_start(table, everyone, "euclidean", max(sizes, default=3)) for table in tables]
    misses = [np.abs(one.expected_pairs(pairs.u, pairs.v) - pairs.values).sum() for one in begun]
    model, found = begun[int(np.argmin(misses))], {}
    for size in sizes:
        model = least_stress(with_fewer_axes(model, size), pairs, observation, STEPS)
        found[size] = model.lengths(everyone, everyone)
    if 0 in dimensions:
        tree = fit_tree(
            tile, fit_tree(tile, filled, observation).closeness(everyone, everyone), observation
        )
        found[0] = tree.closeness(everyone, everyone)
    return found
