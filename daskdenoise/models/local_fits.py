"""The models that suit a small neighbourhood, which is flat or a tree in almost any space."""

import numpy as np

from daskdenoise.graph.pairs import stored_pairs
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.coordinates.family import scaled_start, with_fewer_axes
from daskdenoise.models.coordinates.stress import least_stress
from daskdenoise.models.family import Recipe
from daskdenoise.models.first_distances import shortest
from daskdenoise.models.tree.family import fit_tree
from daskdenoise.observation.model import Observation

RECIPES: list[Recipe] = [("flat", 5), ("flat", 3), ("flat", 2), ("flat", 1), ("tree",)]
STEPS = 48


def local_fits(
    tile: DenseTile, coarse: np.ndarray, observation: Observation, recipes: list[Recipe] = RECIPES
) -> dict[Recipe, np.ndarray]:
    """Return each recipe's distances for a square tile of measured ones."""
    everyone, pairs, values = np.arange(len(coarse)), stored_pairs(tile), tile.to_array()
    sizes = sorted((recipe[1] for recipe in recipes if recipe[0] == "flat"), reverse=True)
    filled = np.where(np.isnan(values), shortest(tile, everyone), np.maximum(values, 0))
    tables = filled, coarse * (everyone[:, None] != everyone)
    begun = [scaled_start(table, everyone, "euclidean", max(sizes, default=3)) for table in tables]
    misses = [np.abs(one.expected_pairs(pairs.u, pairs.v) - pairs.values).sum() for one in begun]
    model, found = begun[int(np.argmin(misses))], {}
    for size in sizes:
        model = least_stress(with_fewer_axes(model, size), pairs, observation, STEPS)
        found["flat", size] = model.lengths(everyone, everyone)
    if ("tree",) in recipes:
        tree = fit_tree(
            tile, fit_tree(tile, filled, observation).lengths(everyone, everyone), observation
        )
        return found | {("tree",): tree.lengths(everyone, everyone)}
    return dict(found)
