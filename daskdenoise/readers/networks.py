"""NetworkX graphs. Every node is a vertex, in the graph's order."""

import re
from collections.abc import Iterator
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.columns import report_columns
from daskdenoise.readers.intake import Intake, Reading, listed, shown
from daskdenoise.readers.names import as_names, check_distinct
from daskdenoise.readers.pairs import Batch, read_pairs
from daskdenoise.readers.spill import BATCH_ENTRIES

# Attributes by which programs number their edges.
_IDENTIFIER = re.compile(r"(edge|su|osm|root)?[ _]?(id|index|key)|label|name", re.IGNORECASE)


def read_network(graph: Any, intake: Intake, labels: list[str] | None = None) -> Reading:
    names = labels or as_names(graph.nodes)
    check_distinct(names, "graph's nodes, written as text")
    attribute = _value_attribute(graph, intake)
    header = ["source", "target"] + ([] if attribute is None else [str(attribute)])
    report_columns(header, list(range(len(header))), intake)
    return read_pairs(_batches(graph, attribute, intake), names, intake)


def _value_attribute(graph: Any, intake: Intake) -> Any:
    intake.obeyed.add("columns")
    every: dict[str, Any] = {}
    numeric: dict[str, Any] = {}
    for *_, attributes in graph.edges(data=True):
        for key, value in attributes.items():
            every[str(key)] = key
            if isinstance(value, Real):
                numeric[str(key)] = key
    sides = intake.options.side_columns()
    for option, name in sides.items():
        if name not in every:
            raise InputError(
                f"{option} is {shown(name)}, which no edge has. "
                f"Choose among {listed(every) or 'none'}."
            )
    free = [key for key in every if key not in sides.values() and not _IDENTIFIER.fullmatch(key)]
    numeric = {key: numeric[key] for key in free if key in numeric}
    if wanted := intake.options.columns:
        if wanted[2:] and wanted[2] not in every:
            raise InputError(
                f"no edge has the attribute {shown(wanted[2])}. "
                f"Choose among {listed(every) or 'none'}."
            )
        return every[wanted[2]] if wanted[2:] else None
    if weights := {"weight", "Weight", "WEIGHT"}.intersection(free):
        return every[max(weights)]
    if len(numeric) > 1:
        raise InputError(
            f"the edges have several numeric attributes ({listed(numeric)}) and no 'weight'. "
            "Name one with --columns source,target,ATTRIBUTE (columns=)."
        )
    return next(iter(numeric.values()), None)


def _batches(graph: Any, attribute: Any, intake: Intake) -> Iterator[Batch]:
    position = {node: at for at, node in enumerate(graph.nodes)}
    edges = iter(graph.edges(data=True))
    while batch := list(islice(edges, BATCH_ENTRIES)):
        ends = np.array([(position[u], position[v]) for u, v, _ in batch])
        if not graph.is_directed():
            ends.sort(axis=1)
        given = (1 if attribute is None else data.get(attribute) for *_, data in batch)
        values = np.fromiter(given, object, len(batch))
        if any(value is None for value in values):
            intake.warn(f"Edges without {shown(str(attribute))} were taken as not measured.")
        sides = {
            option: np.fromiter((data.get(name) for *_, data in batch), object, len(batch))
            for option, name in intake.options.side_columns().items()
        }
        yield ends[:, 0], ends[:, 1], values, sides
