"""Several inputs, and their weights and marks, in one order of the vertices."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.intake import Intake, Reading, listed
from daskdenoise.readers.layers import Layer
from daskdenoise.readers.names import is_counter
from daskdenoise.readers.sources import read_source, sources_of

# How a file is written, which a file of weights shares with the measurements.
_DIALECT = ("separator", "decimal", "comment", "encoding")


def _layers(part: Reading, names: list[str]) -> list[Layer]:
    """Return each graph of an input, in the order of `names`."""
    place = {name: at for at, name in enumerate(part.names())}
    own = np.array([place.get(name, -1) for name in names])
    graphs: list[Any] = part.replicates or [part.graph]
    return [Layer(graph, own) for graph in graphs]


def align(parts: list[Reading], intake: Intake) -> tuple[list[str], list[Layer]]:
    """Return the vertices of all replicates, and each replicate in their order."""
    every = [part.names() for part in parts]
    names = list(dict.fromkeys(chain.from_iterable(every)))
    for at, (part, own) in enumerate(zip(parts, every, strict=True), 1):
        if not part.summary["named"] and len(own) != len(names):
            raise InputError(
                f"replicate {at} has {len(part.listed_names()):,} vertices and no names, so it "
                "cannot be matched with the others. Give all labels, or none and the same shape."
            )
        others = set(chain.from_iterable(every[: at - 1] + every[at:])) if parts[1:] else set(own)
        if others.isdisjoint(own):
            raise InputError(
                f"replicate {at} ({listed(own, 3)}) shares no vertex with the others. Several "
                "inputs are joined by their names, so spell those the same."
            )
        if len(own) < len(names):
            intake.note("The inputs name different vertices, and were matched by name.")
    return names, [layer for part in parts for layer in _layers(part, names)]


def read_side(
    option: str, data: Any, names: list[str], every: list[str], count: int, intake: Intake
) -> list[Any]:
    """Return a layer of weights or of marks for each of `count` replicates.

    It matches `every` vertex of the input, of which those of `names` are not excluded.
    """
    if data is None:
        return [None] * count
    dialect = {name: getattr(intake.options, name) for name in _DIALECT}
    layers = []
    for at, source in enumerate(sources_of(data)):
        own = intake.beside(f"{intake.url}/{option}{at}", absent="missing", repeats="mean")
        own.options = replace(own.options, **dialect)
        own.similarity, own.measurements = True, False
        own.vector_order = intake.summary.get("triangle")
        if "columns" in intake.summary and _is_vector(source):
            raise InputError(
                f"{option} is a vector. Add it to the edge list as a column, and give its name."
            )
        try:
            part = read_source(source, own)
            alias = dict(zip(every, _side_names(part, every, intake), strict=True))
            layers += _layers(part, [alias[name] for name in names])
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
    if len(layers) not in (1, count):
        raise InputError(
            f"{option} holds {len(layers)} matrices, and the input {count}. Give one matrix"
            + (" for all replicates, or one for each." if count > 1 else ".")
        )
    return layers * (count // len(layers))


def _is_vector(data: Any) -> bool:
    """Its length could pass for a condensed matrix, in another order than the list's rows."""
    indexed_by_pairs = getattr(getattr(data, "index", None), "nlevels", 1) > 1
    return len(getattr(data, "shape", ())) == 1 and not indexed_by_pairs


def _side_names(part: Reading, names: list[str], intake: Intake) -> list[str]:
    """Return what a matrix of weights or marks calls each vertex of the measurements."""
    own = part.names()
    if part.packed_names is not None and not set(own).isdisjoint(names):
        unknown = set(own) - set(names)
        if unknown and not set(own) > set(names):
            raise InputError(
                f"these vertices are not in the input: {listed(sorted(unknown))}. "
                "Give both the same labels."
            )
        return names
    if len(own) != len(names):
        raise InputError(
            f"it has {len(own):,} vertices, and the input {len(names):,}. Give a matrix of the "
            "same shape, or with the same labels."
        )
    if not is_counter(own) and intake.summary["named"]:
        raise InputError(f"its vertices ({listed(own, 3)}) are not those of the input.")
    if "columns" not in intake.summary:
        return own
    if set(own) != set(names):
        raise InputError(
            "it has no labels, and the vertices of an edge list have no order to match it by. "
            "Give it labels, or name a column of the list."
        )
    return names
