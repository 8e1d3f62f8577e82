"""Reading one part of a JSON document: rows, columns, records, or a graph's nodes and links."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from daskdenoise.config.errors import InputError
from daskdenoise.readers.arrays import read_array
from daskdenoise.readers.columns import are_twins, named_ends
from daskdenoise.readers.formats.graph_files import read_graph
from daskdenoise.readers.formats.opening import NAME_KEYS
from daskdenoise.readers.formats.text_files import is_value
from daskdenoise.readers.formats.triangles import Shape, read_cells
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import check_document, check_nesting
from daskdenoise.readers.names import check_distinct
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.tables.cells import Cells
from daskdenoise.readers.tables.layout import read_table
from daskdenoise.readers.tables.table import Row, Table

# The keys under which pandas and routing services put a matrix's labels, beside it.
_ROW_KEYS = ("index", "sources", "origins", "origin_addresses")
_COLUMN_KEYS = ("columns", "destinations", "targets", "destination_addresses")
_NAME_KEYS = (*NAME_KEYS, "nodes", "locations")
LABEL_KEYS = tuple(f".{key}" for key in _ROW_KEYS + _COLUMN_KEYS + _NAME_KEYS)
# Cytoscape and graphology keep an element's fields one level down.
_WRAPPERS = ("data", "attributes")
_JUDGED_CELLS = 20


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell is None else str(cell).lower() if isinstance(cell, bool) else "[...]"


def fields(record: dict[str, Any], prefix: str = "", depth: int = 1) -> dict[str, str]:
    """Return a record's cells. Those of an inner object have keys such as `distance.value`."""
    check_nesting(depth)
    found: dict[str, str] = {}
    for key, cell in record.items():
        if isinstance(cell, dict):
            found |= fields(cell, prefix if key in _WRAPPERS else f"{prefix}{key}.", depth + 1)
        else:
            found[prefix + key] = _text(cell)
    return found


def are_plain(cells: Iterable[Any]) -> bool:
    return not any(isinstance(cell, list | dict) for cell in cells)


def are_values(cells: Iterable[Any]) -> bool:
    """Judge by the first few. The others are checked as they are read."""
    return all(is_value(_text(cell)) for cell in islice(cells, _JUDGED_CELLS))


def has_ends(keys: list[str], options: ReadOptions) -> bool:
    """Whether these are the columns of an edge list."""
    if options.columns and set(options.columns[:2]) <= set(keys):
        return True
    stems = [key[:-1] for key in keys[:4]]
    twins = 1 < len(keys) < 4 and stems.count(stems[0]) < 3 and stems[0] and are_twins(*keys[:2])
    return len(keys) <= _JUDGED_CELLS and (named_ends(keys) is not None or bool(twins))


def labels(rows: list[list[Any]], beside: dict[str, Any]) -> list[list[Any] | None]:
    """Return what the enclosing object says about the rows, the columns, and both."""
    sizes = len(rows), len(rows[0]), len(rows)
    return [
        next((x for x in map(beside.get, keys) if isinstance(x, list) and len(x) == size), None)
        for keys, size in zip((_ROW_KEYS, _COLUMN_KEYS, _NAME_KEYS), sizes, strict=True)
    ]


def _place(label: Any) -> str:
    """A waypoint is known by its position: its name is that of a street, which others share."""
    if isinstance(label, dict):
        keys = [key for key in ("location", "lat", "lon", "lng") if key in label] or list(label)
        parts = (label[key] if isinstance(label[key], list) else [label[key]] for key in keys)
        label = list(chain(*parts))
    return ",".join(map(_text, label)) if isinstance(label, list) else _text(label)


def _names(given: list[Any]) -> list[str] | None:
    if are_plain(given):
        return list(map(_text, given))
    records = [fields(item) if isinstance(item, dict) else {} for item in given]
    every = ([record.get(key, "") for record in records] for key in ("name", "label", "id"))
    return next((names for names in every if all(names) and len(set(names)) == len(names)), None)


def read_rows(rows: list[list[Any]], beside: dict[str, Any], intake: Intake) -> Reading:
    side, top, both = labels(rows, beside)
    down, across = (given and list(map(_place, given)) for given in (side, top))
    options, n = intake.options, len(rows)
    numeric = are_values(rows[0]) and are_values(row[0] for row in rows if row)
    framed = "columns" in beside and down != across  # As pandas splits any frame.
    if across and framed and (has_ends(across, options) or not numeric):
        return read_table_of(across, rows, intake)
    if down and across and down != across:
        _assume(intake, layout="matrix", row_names=True)
        labelled = [[a, *row] for a, row in zip(down, rows, strict=True)]
        return read_table_of(["", *across], labelled, intake)
    asked = options.columns or options.layout == "edges" or options.header or options.row_names
    if asked or not numeric or rows[0][:1] == [""] or any(len(row) != n for row in rows):
        return read_table_of(across, rows, intake)
    intake.obeyed |= {"layout", "header", "row_names"}
    _assume(intake, decimal=".")
    given = side or top
    names = _names(given) if given and are_plain(given) else both and _names(both)
    if names and len(set(names)) < n:
        intake.note("Some labels are repeated, so the vertices are numbered from 0.")
        names = None

    def cells() -> Iterator[Row]:
        return ((at, list(map(_text, row))) for at, row in enumerate(rows, 1))

    return read_cells(cells, names or n, Shape("square"), intake, unit="row")


def read_condensed(values: list[Any], intake: Intake) -> Reading:
    _assume(intake, decimal=".")
    intake.obeyed |= {"missing", "decimal"}
    vector = Cells(intake, " ").parse(list(map(_text, values)), lambda at: f"value {at + 1}")
    return read_array(vector, intake)


def read_field(rows: list[list[Any]], key: str, beside: dict[str, Any], intake: Intake) -> Reading:
    _assume(intake, layout="matrix")
    return read_rows([[fields(cell).get(key) for cell in row] for row in rows], beside, intake)


def read_columns(columns: dict[str, dict[str, Any]], index: list[str], intake: Intake) -> Reading:
    check_document(len(columns) * len(index))
    rows = [[column.get(key) for column in columns.values()] for key in index]
    return read_table_of(list(columns), rows, intake)


def read_neighbours(vertices: dict[str, dict[str, Any]], intake: Intake) -> Reading:
    pairs = [
        (cell if isinstance(cell, dict) else {"weight": cell}) | {"source": a, "target": b}
        for a, near in vertices.items()
        for b, cell in near.items()
    ]
    nodes = list(dict.fromkeys(chain(vertices, *vertices.values())))
    return read_records(pairs, {"nodes": nodes}, intake)


def read_adjacency(rows: list[list[Any]], beside: dict[str, Any], intake: Intake) -> Reading:
    """NetworkX lists each node's neighbours, and so an undirected edge at both its ends."""
    ids, directed = [_text(node["id"]) for node in beside["nodes"]], beside.get("directed")
    place, links = {name: at for at, name in enumerate(ids)}, []
    for at, row in enumerate(rows):
        for link in map(fields, row):
            if place.get(other := link.pop("id", ""), at) >= at or directed is not False:
                links.append(link | {"source": ids[at], "target": other})
    return read_graph(_graph(beside["nodes"], links, ["source", "target"], beside), intake)


def read_records(given: list[dict[str, Any]], beside: dict[str, Any], intake: Intake) -> Reading:
    records = list(map(fields, given))
    header = list(dict.fromkeys(chain(*records)))
    nodes, ends = beside.get("nodes"), named_ends(header)
    if ends and isinstance(nodes, list) and nodes is not given:
        return read_graph(_graph(nodes, records, [header[at] for at in ends], beside), intake)
    check_document(len(records) * len(header))
    return read_table_of(header, [list(map(record.get, header)) for record in records], intake)


def _graph(nodes: list[Any], links: list[dict[str, str]], ends: list[str], beside: Any) -> Any:
    """Links give their ends by the nodes' ids or names or, as in D3, by their positions."""
    import networkx

    records = [fields(node) if isinstance(node, dict) else {"id": _text(node)} for node in nodes]
    pairs = [[link.pop(end, "") for end in ends] for link in links]
    keyed = ([record.get(key, "") for record in records] for key in ("id", "key", "name", "label"))
    choices = [*filter(all, keyed), list(map(str, range(len(records))))]
    used = set(chain(*pairs))
    ids = max(choices, key=lambda ids: len(used.intersection(ids)))
    if unknown := used.difference(ids):
        raise InputError(
            f"a link names {shown(min(unknown))}, which is not among the nodes. Add it."
        )
    check_distinct(ids, "nodes")
    if ids is choices[-1]:
        records = [{"name": record.get("id", "")} | record for record in records]
    graph = networkx.MultiGraph() if beside.get("directed") is False else networkx.MultiDiGraph()
    graph.add_nodes_from(zip(ids, records, strict=True))
    graph.add_edges_from((a, b, None, link) for (a, b), link in zip(pairs, links, strict=True))
    return graph


def read_table_of(
    header: list[str] | None, body: Sequence[Sequence[Any]], intake: Intake
) -> Reading:
    _assume(intake, decimal=".", header=True if header else None)

    def rows() -> Iterator[Row]:
        yield from [(0, list(header))] if header else []
        yield from ((at, list(map(_text, row))) for at, row in enumerate(body, 1) if row)

    return read_table(Table(rows, None, intake))


def _assume(intake: Intake, **known: Any) -> None:
    """Settle what JSON leaves in no doubt, unless the user has said otherwise."""
    unsaid = {key: value for key, value in known.items() if getattr(intake.options, key) is None}
    if not intake.options.columns or "layout" not in unsaid:
        intake.options = replace(intake.options, **unsaid)
