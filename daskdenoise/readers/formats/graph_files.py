"""GML and GraphML, parsed by NetworkX once they have passed the limits."""

import re
import warnings
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from daskdenoise.config.errors import InputError
from daskdenoise.readers.files import Source, blaming
from daskdenoise.readers.formats.opening import Opening
from daskdenoise.readers.formats.text_files import TextFile, as_text
from daskdenoise.readers.intake import Intake, Reading
from daskdenoise.readers.limits import check_nesting
from daskdenoise.readers.names import as_names
from daskdenoise.readers.networks import read_network
from daskdenoise.readers.tables.cells import is_gap, to_number

_GML_START = r'(?:(?:#.*|\w++\s++(?:"[^"]*+"|[\d.]++))\s*+){0,99}+graph\s*+\['
_GML_TOKEN = re.compile(
    r'"[^"]*+"|#.*|(?<!\w)graph\s*+\[|[\[\]]|(?<![\w.])(?:\d++[eE]|Inf\b|NaN\b)|\bmultigraph\s+\d'
)
_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']((?!utf)[\w.-]+)""", re.IGNORECASE)
_LABELS = ("name", "label", "Label")
_MADE_UP_ID = re.compile(r"n?-?\d+(::n\d+)*")


def recognises_gml(file: Opening) -> bool:
    return file.begins(_GML_START)


def recognises_graphml(file: Opening) -> bool:
    return file.begins("<") and re.search(r"<([\w.-]+:)?graphml[\s>]", file.text) is not None


@as_text
def read_gml(file: TextFile) -> Reading:
    import networkx

    depth = 0

    def mend(found: re.Match[str]) -> str:
        """Rewrite what other programs write, and NetworkX would refuse or misread."""
        nonlocal depth
        token = found[0]
        if token[0] in '"#':
            return "" if token[0] == "#" else token.replace("\n", " ")
        if token[-1] in "[]":
            check_nesting(depth := depth + (1 if token[-1] == "[" else -1))
            # A repeated edge is a repeated pair, whether or not the file announces any.
            return f"{token} multigraph 1 " if depth == 1 and token[0] == "g" else token
        if token[0].isdigit():
            return f"{token[:-1]}.0e"  # NetworkX takes 1e-05 for 1, and an attribute e of -5.
        return "" if token[0] == "m" else token.upper()

    text = _GML_TOKEN.sub(mend, file.whole())
    with blaming("the GML file"):
        graph = networkx.parse_gml(text.split("\n"), label=None)
    return read_graph(graph, file.intake)


def read_graphml(source: Source, intake: Intake) -> Reading:
    with source.open() as stream:
        declared = _DECLARED.match(stream.read(200))
    if declared and not intake.options.encoding:
        intake.options = replace(intake.options, encoding=declared[1].decode())
    return _read_graphml(source, intake)


@as_text
def _read_graphml(file: TextFile) -> Reading:
    import networkx

    # The text is decoded already, so the declaration's encoding no longer holds.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", file.whole())
    with blaming("the GraphML file"), warnings.catch_warnings():
        root = _standard_tree(text)
        warnings.simplefilter("ignore")  # About ports, and attributes without a type.
        graph = networkx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    nodes, edges = (len(root.findall(f".//{{{_GRAPHML}}}{tag}")) for tag in ("node", "edge"))
    if (len(graph), graph.number_of_edges()) != (nodes, edges):
        raise InputError(
            f"the file has {nodes:,} nodes and {edges:,} edges, but its "
            f"first graph has {len(graph):,} and {graph.number_of_edges():,}. Give one flat "
            "graph, in which every node is declared and no id is used twice."
        )
    for *_, attributes in graph.edges(data=True):
        attributes |= graph.graph["edge_default"] | attributes
    return read_graph(graph, file.intake)


def _standard_tree(text: str) -> ElementTree.Element:
    """Parse into GraphML's namespace, without padding. An entity is refused before any use."""
    builder, opened = ElementTree.TreeBuilder(), list[tuple[str, str]]()

    def enter(name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(" ")
        ours = not opened or space in ("", opened[0][0])  # Whatever the root's is.
        opened.append((space, f"{{{_GRAPHML if ours else space}}}{tag}"))
        check_nesting(len(opened))
        builder.start(opened[-1][1], {k: v.strip() for k, v in attributes.items() if " " not in k})

    def leave(_: str) -> None:
        element = builder.end(opened.pop()[1])
        element.text = element.text and element.text.strip()

    def refuse(*_: Any) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber}: the file declares an XML entity, and entities are "
            "never expanded. Write its text in place, and remove the declaration."
        )

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse
    parser.Parse(text, True)
    return builder.close()


def read_graph(graph: Any, intake: Intake) -> Reading:
    """Read a parsed graph. Some programs write every attribute as text, numbers included."""
    edges = [attributes for *_, attributes in graph.edges(data=True)]
    for key in {key for edge in edges for key, value in edge.items() if isinstance(value, str)}:
        texts = [edge for edge in edges if isinstance(edge.get(key), str)]
        numbers = [np.nan if is_gap(edge[key]) else to_number(edge[key], ".") for edge in texts]
        if None not in numbers and not np.isnan(np.array(numbers, float)).all():
            for edge, number in zip(texts, numbers, strict=True):
                edge[key] = number
    return read_network(graph, intake, _labels(graph, intake))


def _labels(graph: Any, intake: Intake) -> list[str] | None:
    """Return the nodes' labels, if their ids are only numbers and each has a label of its own."""
    if not all(map(_MADE_UP_ID.fullmatch, as_names(graph.nodes))):
        return None
    given = [[label for _, label in graph.nodes(data=key, default="")] for key in _LABELS]
    for labels in map(as_names, given):
        if all(labels) and len(set(labels)) == len(labels):
            return labels
    if any(map(any, given)):
        intake.note("Not every node has a label of its own, so all are named by their ids.")
    return None
