"""Large, regular text goes through Arrow. It must give what the ordinary parser gives."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_helpers import seen_text, symmetric

from daskdenoise import InputError
from daskdenoise.readers.tables import arrow_cells, decoding, splitting

N = 16
VALUES = symmetric(N)
NAMES = [f"h\xf6st{at}" for at in range(N)]
ODD = ["", "NA", "n/a", "-", "+3", "1e2", "1e", "1e99", "inf", "nan", "0x10", "1_0", "<5", "1,5"]
ODD += ["1.5", ".5", "5.", " 7", '"7"', '"', '"a\nb"', "#x", "x", "\n", "9999", "source", "1\t2"]


def rows_of(layout, separator, quoted):
    names = [f"host{at}" for at in range(N)] if separator == " " else NAMES
    names = [f'"{name}"' if quoted else name for name in names]
    cells = [[f"{x:g}".replace(".", "," if separator == ";" else ".") for x in r] for r in VALUES]
    if layout == "matrix":
        return [["id", *names]] + [[name, *row] for name, row in zip(names, cells, strict=True)]
    pairs = zip(*np.triu_indices(N), strict=True)
    return [["source", "target", "km"]] + [[names[u], names[v], cells[u][v]] for u, v in pairs]


def outcome(text, fast, **options):
    """Return what was read, or the error; and how many cells Arrow turned into numbers."""
    counts, parse = [0], arrow_cells.to_numbers

    def counting(*arguments):
        values = parse(*arguments)
        counts.append(0 if values is None else len(values))
        return values

    sizes = {"ARROW_BLOCKS": 2, "ARROW_LINE": 20} if fast else {"ARROW_BLOCKS": 10**6}
    with (
        patch.multiple(splitting, **sizes),
        patch.object(decoding, "BLOCK_CHARACTERS", 100),
        patch("daskdenoise.readers.tables.matrix.BATCH_CELLS", 20),
        patch.object(arrow_cells, "to_numbers", counting),
    ):
        try:
            found = seen_text(text, **options)
        except InputError as error:
            return str(error).partition("input: ")[2], sum(counts)
    values = np.nan_to_num(found.values, nan=-7).tolist()
    return (values, found.names, found.summary, found.warnings), sum(counts)


def joined(rows, separator):
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("layout", ["matrix", "edges"])
@pytest.mark.parametrize(
    ("separator", "quoted"), [(",", False), (",", True), (";", False), ("\t", False), (" ", False)]
)
def test_regular_text_takes_the_fast_path_to_the_same_graph(layout, separator, quoted):
    rows = rows_of(layout, separator, quoted)
    rows[-2][2] = "NA"
    (fast, parsed), slow = (outcome(joined(rows, separator), way) for way in (True, False))
    assert (fast, 0) == slow and fast[0][3][5] == np.float32(VALUES[3, 5])
    assert parsed > N * N / 3


def test_columns_of_weights_take_the_fast_path_too():
    rows = [[*row, str(at % 5), f"day{at % 2}"] for at, row in enumerate(rows_of("edges", ",", 0))]
    rows[0][3:] = "n", "day"
    options = {"weights": "n", "replicate": "day"}
    (fast, parsed), slow = (outcome(joined(rows, ","), way, **options) for way in (True, False))
    assert (fast, 0) == slow and fast[2]["replicates"] == 2 and parsed > N * N / 2


@settings(max_examples=60)
@given(
    st.sampled_from(["matrix", "edges"]),
    st.sampled_from(",;\t "),
    st.booleans(),
    st.tuples(st.integers(4, 200), st.integers(0, N), st.sampled_from(ODD)),
)
def test_an_odd_cell_has_the_same_outcome_on_both_paths(layout, separator, quoted, change):
    rows, (line, column, cell) = rows_of(layout, separator, quoted), change
    rows[line % len(rows)][column % len(rows[0])] = cell
    text = joined(rows, separator)
    assert outcome(text, True)[0] == outcome(text, False)[0]
