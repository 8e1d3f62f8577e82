"""Random graphs survive every text form, and random damage never escapes as another error."""

import csv
from contextlib import suppress
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_helpers import as_text, cell, edge_rows, matrix_rows, seen_text, symmetric

from daskdenoise import InputError
from daskdenoise.readers.tables import splitting
from daskdenoise.readers.tables.splitting import split_grids, split_rows
from daskdenoise.readers.tables.table import Grid

TRICKY = ["007", "7", "7.0", "NA", "nan", "-", "1e5", "1,5", "a b", "a;b", 'a"b', "#a", "to", "=1"]
LETTERS = st.characters(codec="utf-8", exclude_characters="\0\r\ufeff")
NAME = st.sampled_from(TRICKY) | st.text(LETTERS, min_size=1, max_size=6)
# Not a whole number, nor one such as 999.9 or 999.99: those may be taken for codes.
VALUE = st.integers(-9999, 99999).filter(lambda x: x % 100 not in (0, 1, 10, 90, 99))
VALUE = VALUE.map(lambda hundredths: hundredths / 100)
SEPARATOR = st.sampled_from(",;\t|")
ENCODING = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])


@st.composite
def graphs(draw, name=NAME, gaps=True):
    """At least the fewest vertices that can be denoised, most of them named by words."""
    names = draw(st.lists(name, min_size=2, max_size=6, unique=True))
    names = draw(st.permutations(names + [f"vertex{at}" for at in range(7)]))
    values = symmetric(len(names), draw(st.integers(0, 99)))
    position = st.integers(0, len(names) - 1)
    special = VALUE | st.just(np.nan) if gaps else VALUE
    for u, v, value in draw(st.lists(st.tuples(position, position, special), max_size=12)):
        if u != v:
            values[u, v] = values[v, u] = value
    return values, names


def saved(rows, separator, encoding, line_end="\n"):
    return as_text(rows, separator, quoting=csv.QUOTE_ALL, lineterminator=line_end).encode(encoding)


@given(graphs(), SEPARATOR, ENCODING, st.sampled_from(["\n", "\r\n"]), st.randoms())
def test_a_matrix_round_trips_with_its_columns_in_any_order(graph, separator, encoding, end, rng):
    values, names = graph
    order = [0, *rng.sample(range(1, len(names) + 1), len(names))]
    rows = [[row[at] for at in order] for row in matrix_rows(values, names)]
    seen_text(saved(rows, separator, encoding, end)).check(values, names)


@given(graphs(), SEPARATOR, ENCODING, st.booleans())
def test_an_edge_list_round_trips(graph, separator, encoding, header):
    values, names = graph
    rows = [["source", "target", "weight"]] * header + edge_rows(values, names)
    seen_text(saved(rows, separator, encoding), comment="none").check(values, names)


@given(graphs(), SEPARATOR, st.booleans(), st.booleans())
def test_a_triangle_round_trips(graph, separator, lower, diagonal):
    values, names = graph
    rows = [["", *names]]
    for at, name in enumerate(names):
        part = values[at, : at + diagonal] if lower else values[at, at + 1 - diagonal :]
        rows.append([name, *map(cell, part)])
    seen_text(saved(rows, separator, "utf-8")).check(values, names)


@given(graphs(st.from_regex(r"[A-Za-z][\w.]{0,5}_", fullmatch=True), gaps=False), st.booleans())
def test_phylip_round_trips(graph, lower):
    values, names = graph
    lines = [f"   {len(names)}"]
    for at, name in enumerate(names):
        lines.append(
            f"{name:10} " + " ".join(f"{x:.2f}" for x in values[at, : at if lower else None])
        )
    seen_text("\n".join(lines)).check(values, names)


@given(graphs(), st.sampled_from(",;\t "))
def test_a_bare_matrix_round_trips(graph, separator):
    rows = [[cell(value) or "NA" for value in row] for row in graph[0]]
    seen_text(as_text(rows, separator)).check(graph[0])


WORDS = list("abcdefgh")
SEEDS = [
    as_text(matrix_rows(symmetric(8), WORDS)),
    as_text([row[1:] for row in matrix_rows(symmetric(6).round(), WORDS[:6])[1:]], "\t"),
    as_text([["source", "target", "weight"], *edge_rows(symmetric(4), WORDS[:4])], ";"),
    "0 1\n1 2\n2 3\n3 0\n",
    "5\na\nb 1.0\nc 2.0 3.0\nd 4.0 5.0 6.0\ne 1.0 2.0 3.0\n 4.0\n",
    "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1.5\n3 1 2\n",
    "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
    "".join(f"{at + 1}: {a} 9.5 8.5\xb11 7.5 6.5 5.5\n" for at, a in enumerate("vwxyz")),
    as_text(symmetric(28)[:3].tolist()),
    "a,b,1.5\na,b,1.6\nb,a,99\na,b,1.4\nb,c,2\nb,c,2.1\nc,b,2\na,c,0\n",
    "",
]
PIECES = [*'\n\r\t ,;|"#%.-019ae{}\0\xff\xa0\xb2', "NA", "inf", "1e999", "9" * 30, "sep=", ",,,,\n"]
PIECES += ["\xb1", "+/-", ":"]
EDIT = st.tuples(
    st.integers(0, 400), st.integers(0, 40), st.lists(st.sampled_from(PIECES), max_size=6)
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "similarity": st.booleans(),
        "header": st.booleans(),
        "row_names": st.booleans(),
        "layout": st.sampled_from(["matrix", "edges"]),
        "columns": st.sampled_from(["1,2", "3,1,2", "source,target"]),
        "separator": st.sampled_from(", "),
        "triangle": st.sampled_from(["lower", "upper"]),
        "exclude": st.sampled_from(["a", "[ab]", "*", "1,2"]),
        "repeats": st.sampled_from(["median", "min"]),
    },
)


@settings(max_examples=500)
@given(st.sampled_from(SEEDS), st.lists(EDIT, max_size=4), st.just({}) | OPTIONS, st.booleans())
def test_damaged_text_gives_a_graph_or_an_input_error(text, edits, options, as_latin):
    for at, removed, pieces in edits:
        at %= len(text) + 1
        text = text[:at] + "".join(pieces) + text[at + removed**2 // 40 :]
    with suppress(InputError):
        result = seen_text(text.encode("latin-1" if as_latin else "utf-8"), **options)
        assert len(set(result.names)) == len(result.values)
        assert not np.isinf(result.values).any()


CELL = st.sampled_from(["a", "7", "", " b", '"c"', '""', '"d,e"', '"f\ng"', "#h", "é", 'i"'])
LINE = st.lists(CELL, min_size=3, max_size=3) | st.lists(CELL, max_size=4)


@settings(max_examples=300)
@given(st.lists(st.lists(LINE, min_size=1, max_size=2), max_size=4), st.sampled_from(", \t"))
def test_splitting_whole_blocks_agrees_with_splitting_row_by_row(blocks, separator):
    blocks = ["".join(separator.join(line) + "\n" for line in block) for block in blocks]

    def outcome(items):
        try:
            return [row for it in items for row in (it.rows() if isinstance(it, Grid) else [it])]
        except InputError as error:
            return str(error)

    slow = outcome(split_rows(blocks, separator))
    with patch.object(splitting, "ARROW_BLOCKS", 1):
        assert outcome(split_grids(iter(blocks), separator, 3)) == slow
