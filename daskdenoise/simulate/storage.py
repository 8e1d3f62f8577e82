"""A simulation as a Zarr array, with the recipe from which its truth can be drawn again."""

import os
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import dask
import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.config.settings import check_whole
from daskdenoise.graph.protocol import as_array
from daskdenoise.simulate.observations import SMALL_COUNT
from daskdenoise.store import files
from daskdenoise.store.arrays import open_array
from daskdenoise.store.dense import DenseGraph, create_dense
from daskdenoise.store.locations import check_writable_name, locate

RECIPE_ATTRIBUTE = "daskdenoise_simulation"
Draw = Callable[[np.ndarray, np.ndarray], np.ndarray]


def write(
    draw: Draw,
    path: str | os.PathLike[str],
    recipe: dict[str, Any],
    overwrite: bool,
    chunk: int | None,
) -> None:
    """Fill a sibling folder and then move it: lost tiles would read as unmeasured pairs."""
    if chunk is not None:
        check_whole("chunk", chunk, 1)
    url = locate(path)
    check_writable_name(url)
    if files.exists(url):
        if not overwrite:
            raise InputError(f"{url} exists. Give another path, or overwrite it (--overwrite).")
        read_recipe(url)  # Only a simulation, which can be drawn again, is ever replaced.
    draft = f"{url}.partial-{os.urandom(4).hex()}"
    try:
        _fill(draw, draft, recipe, chunk)
        files.remove(url)
        files.move_node(draft, url)
    except OSError as error:
        raise InputError(f"cannot write {url} ({error}). Give a writable path.") from error
    finally:
        if files.exists(draft):
            files.remove(draft)


def read_recipe(path: str | os.PathLike[str]) -> dict[str, Any]:
    url = locate(path)
    try:
        return dict[str, Any](open_array(url).attrs)[RECIPE_ATTRIBUTE]
    except (InputError, KeyError) as error:
        raise InputError(f"{url} does not hold a simulation. Give another path.") from error


def _fill(draw: Draw, url: str, recipe: dict[str, Any], chunk: int | None) -> None:
    even = not (recipe.get("popularity") or recipe.get("dispersion"))
    few = (
        recipe["observation"] == "poisson" and even and max(recipe["link"]["values"]) <= SMALL_COUNT
    )
    small = few or recipe["observation"] == "bernoulli"
    graph = create_dense(url, recipe["n"], as_bytes=small, edge=chunk)
    # Opaque to Dask, which would otherwise take the handle apart in every task.
    shared = dask.delayed((draw, graph), traverse=False)
    tiles = combinations_with_replacement(graph.stripes(), 2)
    dask.compute([dask.delayed(_write_tile)(shared, *tile) for tile in tiles])
    open_array(url, writable=True).update_attributes({RECIPE_ATTRIBUTE: recipe})


def _write_tile(shared: tuple[Draw, DenseGraph], rows: range, cols: range) -> None:
    draw, graph = shared
    values = draw(as_array(rows), as_array(cols))
    graph.write(rows, cols, values)
    if rows != cols:
        graph.write(cols, rows, values.T)
