import numpy as np
import pytest
from reading_helpers import as_text, cell, matrix_rows, seen_text, symmetric

from daskdenoise import InputError
from daskdenoise.readers.tables import matrix

N = 9
NAMES = [f"s{at}" for at in range(N)]
VALUES = symmetric(N)
NO_DIAGONAL = np.where(np.eye(N), np.nan, VALUES)


def bare(values):
    return [list(map(cell, row)) for row in values]


def triangle(lower, diagonal):
    rows = bare(VALUES)
    return [row[: i + diagonal] if lower else row[i + 1 - diagonal :] for i, row in enumerate(rows)]


def named(rows, names=NAMES):
    return [[name, *row] for name, row in zip(names, rows, strict=True)]


@pytest.mark.parametrize("separator", ",\t; ")
@pytest.mark.parametrize("values", [VALUES, VALUES.round(), (VALUES > 50) * 1.0])
def test_a_bare_square_needs_no_option(values, separator):
    seen_text(as_text(bare(values), separator)).check(values)


@pytest.mark.parametrize("values", [NO_DIAGONAL, NO_DIAGONAL.round()])
def test_an_empty_diagonal_is_not_a_corner_above_labels(values):
    seen_text(as_text(bare(values))).check(values)


@pytest.mark.parametrize("corner", ["", "#DIV/0!", "about 0"])
def test_a_spoilt_first_cell_does_not_turn_values_into_labels(corner):
    seen_text(corner + as_text(bare(VALUES))[1:]).check(VALUES)


@pytest.mark.parametrize("mark", ["x", "inf", "-", "self"])
def test_the_diagonal_may_hold_anything(mark):
    rows = [[mark if u == v else cell(VALUES[u, v]) for v in range(N)] for u in range(N)]
    seen_text(as_text(rows)).check(VALUES)
    seen_text(as_text([["", *NAMES], *named(rows)])).check(VALUES, NAMES)


@pytest.mark.parametrize("values", [VALUES, NO_DIAGONAL, VALUES.round()])
@pytest.mark.parametrize("ids", [range(N), range(1, N + 1), [907, 112, 4e9, *range(600, 606)]])
def test_labels_may_be_numbers(ids, values):
    names = [str(int(at)) for at in ids]
    seen_text(as_text(matrix_rows(values, names))).check(values, names)
    seen_text("id" + as_text(matrix_rows(values, names))).check(values, names)


@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize("names", [NAMES, [str(at) for at in range(1, N + 1)]])
def test_labels_may_be_on_one_side_or_lack_a_corner(names, separator):
    rows = bare(VALUES)
    for table in [names, *rows], named(rows, names), [names, *named(rows, names)]:
        seen_text(as_text(table, separator)).check(VALUES, names)


def test_labels_that_could_be_values_are_not_guessed():
    steps = abs(np.subtract.outer(range(N), range(N))).astype(float)
    seen_text(as_text(bare(steps))).check(steps)
    text = as_text(bare(np.where(steps, steps, np.nan)))
    with pytest.raises(InputError, match="--header or --no-header"):
        seen_text(text)
    seen_text(text, header=False).check(steps)
    seen_text(text, header=True).check(steps[1:, 1:], [str(at) for at in range(1, N)])


def test_columns_are_matched_to_rows_by_name():
    order = np.random.default_rng(0).permutation(N)
    rows = [["", *np.array(NAMES)[order]], *named(bare(VALUES[:, order]))]
    seen_text(as_text(rows)).check(VALUES, NAMES)
    rows[0] = [name.upper() for name in rows[0]]
    seen_text(as_text(rows)).check(VALUES, NAMES)


@pytest.mark.parametrize("header", [[f"V{at + 1}" for at in range(N)], list(map(str, range(N)))])
def test_column_names_that_a_program_made_up_are_taken_in_order(header):
    seen_text(as_text([["", *header], *named(bare(VALUES))])).check(VALUES, NAMES)


@pytest.mark.parametrize("vertex", [0, 4, N - 1])
def test_a_vertex_without_values_keeps_its_place(vertex):
    values = VALUES.copy()
    values[vertex] = values[:, vertex] = np.nan
    seen_text(as_text(bare(values))).check(values)
    seen_text(as_text(named(bare(values)))).check(values, NAMES)
    seen_text(as_text(matrix_rows(values, NAMES))).check(values, NAMES)


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_square_with_one_half_unused_is_mirrored(half, filler):
    values = np.where(half(np.ones((N, N))), VALUES, filler)
    seen_text(as_text(bare(values))).check(VALUES)
    seen_text(as_text(matrix_rows(values, NAMES))).check(VALUES, NAMES)
    np.fill_diagonal(values, filler)
    seen_text(as_text(bare(values))).check(VALUES)
    seen_text(as_text(named(bare(values)))).check(VALUES, NAMES)
    seen_text(as_text(matrix_rows(values, NAMES))).check(VALUES, NAMES)


@pytest.mark.parametrize("separator", ", \t")
@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("lower", [True, False])
def test_a_ragged_triangle_is_mirrored(lower, diagonal, separator):
    rows = triangle(lower, diagonal)
    for top in [], [[str(N)]], [["", *NAMES]], [["Table of distances"]]:
        seen_text(as_text(top + named(rows), separator)).check(VALUES, NAMES)
    seen_text(as_text([[str(N)], *rows], separator)).check(VALUES)
    result = seen_text(as_text(rows, separator))
    result.check(VALUES)
    assert any("--diagonal" in warning for warning in result.warnings) != diagonal


def test_an_option_says_that_a_triangle_has_a_noisy_diagonal():
    rows = [[*row, f"{at}.25"] for at, row in enumerate(triangle(lower=True, diagonal=False))]
    seen_text(as_text(rows), diagonal=True).check(VALUES)


def test_the_smallest_triangles_are_not_edge_lists():
    values = [[0, 212, 148], [212, 0, np.nan], [148, np.nan, 0]]
    seen_text("3\nOslo\nLima 212\nPune 148 NA\n").check(values, ["Oslo", "Lima", "Pune"])
    seen_text("0\n212 0\n148 NA 0\n").check(values)


def test_a_triangle_as_r_prints_it():
    rows = [["", *NAMES[:-1]], *named(triangle(lower=True, diagonal=False))[1:]]
    seen_text(as_text(rows, "\t")).check(VALUES, NAMES)


@pytest.mark.parametrize("lower", [True, False])
def test_phylip_rows_may_wrap_and_names_may_hold_spaces_or_touch_their_values(lower):
    names, values = ["E. coli", "Homo sapie", "Abcdefghij", *NAMES[3:]], VALUES / 100
    text = f"    {N}\n"
    for at, name in enumerate(names):
        cells = [f"{value:.4f}" for value in values[at, : at if lower else N]]
        text += f"{name:10}" + "\n  ".join(" ".join(cells[i : i + 4]) for i in (0, 4, 8)) + "\n"
    seen_text(text).check(values, names)


def test_rows_cross_batches_and_tiles(monkeypatch):
    monkeypatch.setattr(matrix, "BATCH_CELLS", 20)
    monkeypatch.setattr("daskdenoise.store.dense.TILE_EDGE", 4)
    values = VALUES.round()
    values[7, 8] = values[8, 7] = 0.5  # Only the last tile shows that bytes will not do.
    result = seen_text(as_text(matrix_rows(values, NAMES)))
    result.check(values, NAMES)
    assert result.graph.chunks == (3, 3)


def spoilt(rows, row, column, text):
    rows[row][column : column + 1] = text
    return as_text(rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spoilt(bare(VALUES), 3, 5, ["1.2.3"]), r"line 4, column 6: '1\.2\.3' is not a number"),
        (spoilt(bare(VALUES), 0, 5, ["oops"]), "line 1, column 6: 'oops'"),
        (spoilt(bare(VALUES), 5, 0, ["oops"]), "line 6, column 1: 'oops'"),
        (spoilt(bare(VALUES), 3, 5, ["1_0"]), "line 4, column 6: '1_0'"),
        (spoilt(bare(VALUES), 3, 5, ["1e39"]), "line 4, column 6: '1e39' is infinite, or beyond"),
        (spoilt(bare(VALUES), 3, 5, []), "line 4: .* has 8 values"),
        (spoilt(bare(VALUES), 3, 5, ["1", "5"]), "line 4: .* has 10 values"),
        (spoilt(matrix_rows(VALUES, NAMES), 3, 5, []), "line 4: .* has 8 values"),
        (spoilt(matrix_rows(VALUES, NAMES), 3, 5, ["1", "5"]), "line 4: .* has 10 values"),
        (spoilt(matrix_rows(VALUES, NAMES), 3, 0, ["s1"]), "duplicate names .*'s1'"),
        (spoilt(matrix_rows(VALUES, NAMES), 0, 3, ["q"]), "rows: 's2'. Only in columns: 'q'"),
        (as_text(bare(VALUES[:-1])), "not square"),
        (as_text(bare(VALUES[:, :-1])), "not square"),
        (as_text(bare(VALUES[:, :5])), "not a square matrix"),
        (as_text(bare(symmetric(30)[:, :3])), "not a square matrix"),
        (as_text([["12"], *named(bare(VALUES))], " "), "count of 12 vertices, but holds 9"),
        (as_text([["low", "high"] * 4] * 8), "not numeric"),
        (as_text(matrix_rows(VALUES * np.nan, NAMES)), "nothing in it is measured"),
        ("0,1,2\n1,0,3\n2,3,0\n", "--layout matrix or --layout edges"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_faulty_matrix_is_refused_with_the_place(text, message):
    with pytest.raises(InputError, match=message):
        seen_text(text)


@pytest.mark.parametrize("corner", ["", "nm"])
def test_labels_that_look_like_values_earn_a_warning_and_obey_header(corner):
    names = [f"{value}.5" for value in (40, 7, 63, 21, 12, 88, 3, 55, 30)]
    rows = matrix_rows(VALUES, names)
    rows[0][0] = corner
    assert "--header" in seen_text(as_text(rows)).warnings[0]
    seen_text(as_text(rows), header=True).check(VALUES, names)
