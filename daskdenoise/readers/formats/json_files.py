"""Matrices and records in JSON or JSON Lines, at the top of the file or nested in a reply."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from daskdenoise.config.errors import InputError
from daskdenoise.readers.condensed import condensed_vertices
from daskdenoise.readers.formats import json_tables as tables
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text
from daskdenoise.readers.intake import Intake, Reading, shown
from daskdenoise.readers.limits import MAX_NESTING, check_nesting
from daskdenoise.readers.options import ReadOptions
from daskdenoise.readers.tables.cells import is_number

_OBJECTS = r'(\[\s*+)?\{\s*+["}]'
_ROWS = r'\[\s*+\[\s*+([-\d"\[\]{]|null|nan|true|false)'
_NUMBERS = r"\[(?:[-+.\de,\s]++|null|nan)++(\]\s*+)?\w{0,3}\Z"
_EDGE_KEYS = (".edges", ".links", ".arcs", ".pairs")
_DOCUMENT = re.compile(r"\S")


class _Find(NamedTuple):
    path: str  # Its keys from the top, each after a point.
    evident: bool  # Whether it can hardly be anything but measurements between pairs.
    read: Callable[[Intake], Reading]


def recognises(file: Opening) -> bool:
    """Comments and Markdown fences are not JSON, but the error should say so."""
    return file.begins(rf"(?:(?://|```).*\s*+)*+(?:{_OBJECTS}|{_ROWS}|{_NUMBERS})")


@as_text
def read(file: TextFile) -> Reading:
    intake = file.intake
    found = _search(_parse(file.whole()), "", {}, intake.options)
    finds = {find.path[1:]: find for find in sorted(found, key=lambda find: not find.evident)}
    if not finds:
        raise InputError(
            "this JSON holds no matrix and no records. Give a list of rows, or a list of records "
            'such as {"source": "a", "target": "b", "value": 1.5}.'
        )
    if list(finds) == [""]:
        return finds[""].read(intake)
    usable = [path for path, find in finds.items() if find.evident] or list(finds)
    return finds[intake.choose_member("table", usable, list(finds))].read(intake)


def _parse(text: str) -> Any:
    """Return the document, or a list of several. Numbers stay text, like any table's cells."""
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_without_repeats
    )
    documents, at = [], 0
    try:
        while start := _DOCUMENT.search(text, at):
            document, at = decoder.raw_decode(text, start.start())
            documents.append(document)
    except RecursionError:
        check_nesting(MAX_NESTING + 1)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: {shown(text[error.pos : error.pos + 20])} "
            f"is not JSON ({error.msg}). Check that the file is complete. If it is a printed "
            "array, save the array with numpy.save or numpy.savetxt."
        ) from None
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"a JSON object has the key {shown(key)} twice. Give each key once.")
    return found


def _search(
    node: Any, path: str, beside: dict[str, Any], options: ReadOptions, depth: int = 1
) -> Iterator[_Find]:
    """Yield all that could be read. `beside` is the object that holds `node`."""
    if not node or not isinstance(node, list | dict):
        return
    check_nesting(depth)
    finds: list[_Find] = []
    if isinstance(node, dict):
        finds += _in_object(node, path, options)
    elif _all(node, list):
        finds += _in_rows(node, path, beside)
    elif _all(node, dict) and all(len(row) == 1 and _all(row.values(), list) for row in node):
        finds += _in_rows([cells for row in node for cells in row.values()], path, beside)
    elif _all(node, dict):
        first = tables.fields(node[0])
        square = len(first) - len(node) in (0, 1) and tables.are_values([*first.values()][1:])
        evident = tables.has_ends(list(first), options) or (square and len(node) > 4)
        finds.append(_Find(path, evident, partial(tables.read_records, node, beside)))
    elif not path and condensed_vertices(len(node)):
        finds.append(_Find(path, True, partial(tables.read_condensed, node)))
    yield from finds
    if any(find.evident for find in finds):
        return
    if isinstance(node, dict):
        for key, item in node.items():
            yield from _search(item, f"{path}.{key}", node, options, depth + 1)
    elif len(node) == 1:  # A longer list is data, and not a wrapper.
        yield from _search(node[0], f"{path}.0", beside, options, depth + 1)


def _all(items: Any, kind: type) -> bool:
    return all(isinstance(item, kind) for item in items)


def _in_rows(rows: list[list[Any]], path: str, beside: dict[str, Any]) -> Iterator[_Find]:
    first = next(filter(None, rows), None)
    nodes = beside.get("nodes") if path.endswith(".adjacency") else None
    if isinstance(nodes, list) and _all(chain(nodes, *rows), dict):
        if len(nodes) != len(rows) or not all("id" in each for each in chain(nodes, *rows)):
            raise InputError(
                "'adjacency' does not fit 'nodes'. Give a list of neighbours for each node, and "
                "each node and neighbour an 'id', or save the graph with node_link_data."
            )
        yield _Find(path, True, partial(tables.read_adjacency, rows, beside))
    elif path.endswith(_EDGE_KEYS) and set(map(len, rows)) in ({2}, {3}):
        pairs = [dict(zip(("source", "target", "data"), row, strict=False)) for row in rows]
        yield _Find(path, True, partial(tables.read_records, pairs, beside))
    elif first and tables.are_plain(first):
        labelled = any(tables.labels(rows, beside)) and tables.are_values(first[-1:])
        square = len(rows) > 2 and len(first) == len(rows)
        evident = (square or labelled) and not path.endswith(tables.LABEL_KEYS)
        yield _Find(path, evident, partial(tables.read_rows, rows, beside))
    elif first and len(rows) > 1 and all(_all(row, dict) for row in rows):
        # Each cell holds several measurements, as from Valhalla or Google Maps.
        leaves = (leaf for cell in chain(*rows) for leaf in tables.fields(cell).items())
        numeric = dict.fromkeys(key for key, text in leaves if is_number(text))
        for key in (key for key in numeric if not key.endswith("index")):
            yield _Find(f"{path}.{key}", True, partial(tables.read_field, rows, key, beside))


def _in_object(node: dict[str, Any], path: str, options: ReadOptions) -> Iterator[_Find]:
    keys, items = list(node), list(node.values())
    if len(keys) < 2 or not any(items):
        return
    ends = tables.has_ends(keys, options)
    if _all(items, list) and all(map(tables.are_plain, items)):
        widths = set(map(len, items))
        if widths == {len(keys)} and all(map(tables.are_values, items)) and not ends:
            yield _Find(path, True, partial(tables.read_rows, items, {"names": keys}))
        elif node.keys() >= set(chain(*items)):  # Each vertex with its neighbours.
            pairs = [{"source": a, "target": b} for a, near in node.items() for b in near]
            yield _Find(path, True, partial(tables.read_records, pairs, {"nodes": keys}))
        elif len(widths) == 1:
            rows = list(zip(*items, strict=True))
            yield _Find(path, ends, partial(tables.read_table_of, keys, rows))
    elif _all(items, dict) and not any(isinstance(x, list) for it in items for x in it.values()):
        yield _in_objects(node, path, ends, options)


def _in_objects(node: dict[str, dict], path: str, ends: bool, options: ReadOptions) -> _Find:
    """pandas writes a frame as an object of columns or of rows, and NetworkX a graph likewise."""
    items = list(node.values())
    inner = list(dict.fromkeys(chain(*items)))
    shared = 2 * len(node.keys() & inner) >= len(node)
    if not shared and tables.has_ends(inner, options):
        return _Find(path, True, partial(tables.read_records, items, {}))
    numeric = all(tables.are_values(item.values()) for item in items)
    numbered = all(map(str.isdecimal, inner)) and not all(map(str.isdecimal, node))
    if shared or (numeric and not ends and not numbered):
        return _Find(path, shared, partial(tables.read_neighbours, node))
    return _Find(path, ends, partial(tables.read_columns, node, inner))
