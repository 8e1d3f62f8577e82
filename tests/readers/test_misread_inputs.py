"""Inputs that invite a wrong reading, and their honest look-alikes."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from reading_helpers import as_text, cell, edge_rows, matrix_rows, seen, seen_text
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist

from daskdenoise import InputError

N = 50
NAMES = [f"host{at:02}" for at in range(N)]
RANDOM = np.random.default_rng(0)
POINTS = 100 * RANDOM.random((N, 2))
TRUE = cdist(POINTS, POINTS)
NOISE = RANDOM.normal(size=(N, N))
NOISY = (TRUE * np.exp(0.05 * (NOISE + NOISE.T))).round(2)
FAILED = RANDOM.random((N, N)) < 0.06
FAILED |= FAILED.T
DEAD = (np.arange(N) == 17) | (np.arange(N) == 17)[:, None]
FRAME = pd.DataFrame(NOISY, NAMES, NAMES)


def in_form(form, values, tmp_path, **options):
    if form == "zarr":
        zarr.create_array(
            path := tmp_path / "in.zarr", data=values, chunks=(25, 25), overwrite=True
        )
        return seen(path, **options)
    if form == "array":
        return seen(values, **options)
    rows = (matrix_rows if form == "matrix" else edge_rows)(values, NAMES)
    return seen_text(as_text(rows), **options)


@pytest.mark.parametrize("form", ["array", "zarr", "matrix", "edges"])
@pytest.mark.parametrize("where", [FAILED, DEAD], ids=["scattered", "dead"])
@pytest.mark.parametrize("code", [0, -1, 9999, 2147483647])
def test_a_code_for_failure_is_named_and_left_out(code, where, form, tmp_path):
    result = in_form(form, np.where(where, code, NOISY), tmp_path)
    result.check(np.where(where, np.nan, NOISY), NAMES if form in ("matrix", "edges") else None)
    assert [f"--missing={code} " in text for text in result.warnings] == [True]


@pytest.mark.parametrize("form", ["array", "zarr", "edges"])
def test_the_user_may_confirm_a_code_or_keep_it(form, tmp_path):
    values = np.where(FAILED, 9999, NOISY)
    confirmed = in_form(form, values, tmp_path, missing=9999)
    assert confirmed.warnings == [] and np.nanmax(confirmed.values) < 200
    assert np.nanmax(in_form(form, values, tmp_path, missing="none").values) == 9999


def test_a_code_is_not_averaged_with_the_other_direction():
    values = np.where(np.triu(FAILED), 9999, np.where(np.tril(DEAD), -1, NOISY))
    expected = np.where(FAILED & DEAD, np.nan, NOISY)
    for data in values, coo_array(values):
        seen(data).check(expected)


@pytest.mark.parametrize("share", [0.01, 0.8])
def test_zeros_are_found_however_many_and_between_clients_and_servers(share):
    failed = np.triu(np.random.default_rng(1).random((N, N)) < share)
    seen(np.where(failed | failed.T, 0, NOISY)).check(np.where(failed | failed.T, np.nan, NOISY))
    assert np.nanmin(seen(FRAME.mask(FAILED, 0).iloc[15:, :15]).values) > 0


def test_zeros_between_duplicates_stay_beside_zeros_for_failure():
    copies = np.ix_(*[[*range(N), 0, 1, 1]] * 2)
    values, failed = NOISY[copies], np.pad(FAILED & (NOISY > 0), (0, 3))
    seen(np.where(failed, 0, values)).check(np.where(failed, np.nan, values))


CLADE = np.arange(N) < 20
HONEST = {
    "duplicates": NOISY[np.ix_(*[np.arange(N) // 3] * 2)],
    "one large clone": NOISY[np.ix_(*[np.maximum(np.arange(N), 40)] * 2)],
    "clipped noise": np.maximum(TRUE + 40 * NOISE, 0),
    "counts": RANDOM.poisson(TRUE / 40),
    "negative noise": TRUE + 20 * NOISE,
    "rounded noise": (TRUE / 10 + NOISE).round(),
    "one triangle": np.tril(NOISY),
    "a time-out": np.minimum(10 * NOISY, 999),
    "saturation": np.where(NOISY > 60, 1, NOISY / 600),
    "a tree's root": np.where(CLADE[:, None] == CLADE, NOISY, 1000),
    "pure noise": NOISE,
}


@pytest.mark.parametrize("name", HONEST)
def test_honest_values_are_left_alone(name):
    result = seen(HONEST[name])
    assert np.isnan(result.values).sum() == N
    assert [text for text in result.warnings if "directions" not in text] == []


def test_censored_values_are_not_codes():
    assert np.nanmax(seen(np.where(FAILED, 9999, NOISY), censored=FAILED).values) == 9999


def test_a_reversed_kind_earns_a_warning():
    assert "--kind similarity" in seen(100 - NOISY / 5).warnings[0]
    assert "--kind distance" in seen(NOISY, similarity=True).warnings[0]
    assert seen(100 - NOISY / 5, similarity=True).warnings == []
    faint = np.corrcoef(
        RANDOM.normal(size=(N, 200)) + NOISE[:, :20] @ RANDOM.normal(size=(20, 200)) / 4
    )
    for result in seen(faint), seen_text(as_text(matrix_rows(faint, NAMES))):
        assert "the diagonal has the largest" in result.warnings[0]
    assert seen(NOISY + 9999 * np.eye(N)).warnings == []
    across = CLADE[:, None] != CLADE
    assert seen(across * np.exp(-NOISY / 50), similarity=True).warnings == []


def test_pairs_left_out_of_a_list_with_a_high_cut_off_are_far():
    identity = 100 - NOISY / 4
    cut = seen(coo_array(np.where(identity > 85, identity, 0)), similarity=True)
    assert cut.summary["absent"] == "far" and "--absent" in cut.warnings[0]
    assert np.nanmin(cut.values) == pytest.approx(85, abs=0.1)
    sampled = seen(coo_array(np.where(FAILED, 0, identity)), similarity=True)
    assert sampled.summary["absent"] == "zero" and "--absent missing" in sampled.warnings[0]
    assert seen(coo_array(np.where(identity > 85, identity - 85, 0)), True).warnings == []


def test_a_time_is_neither_a_vertex_nor_a_similarity():
    u, v = np.nonzero(np.triu(TRUE < 30, 1))
    log = pd.DataFrame({"time": 1_600_000_000 + 20 * np.arange(len(u)), "id1": u, "id2": v})
    last = log[["id1", "id2", "time"]]
    for result in seen(log, True), seen_text(last.to_csv(index=False), similarity=True):
        assert (len(result.names), np.nansum(result.values)) == (N, 2 * len(u))
    for table, header, remedy in (log, True, "A,B"), (log, False, "2,3 "), (last, False, "1,2,"):
        with pytest.raises(InputError, match=f"--columns {remedy}"):
            seen_text(table.to_csv(index=False, header=header), similarity=not header)
    assert seen_text("from,to,time\na,b,5\nb,c,7\n").pair("b", "c") == 7


def text_and_frames(frame, **options):
    text = frame.to_csv()
    loaded = pd.read_csv(io.StringIO(text))
    return [seen_text(text, **options), seen(frame, **options), seen(loaded, **options)]


@pytest.mark.parametrize(("row", "column"), [("Grand Total",) * 2, ("All", None), (None, "Total")])
def test_totals_are_dropped_and_announced(row, column):
    frame = FRAME.assign(**{column: FRAME.sum(axis=1)}) if column else FRAME.copy()
    if row:
        frame.loc[row] = frame.sum()
    for result in text_and_frames(frame):
        result.check(NOISY, NAMES)
        assert [f"{row or column!r} was dropped" in text for text in result.warnings] == [True]


def test_totals_without_labels_earn_a_warning():
    values = np.vstack([NOISY, NOISY.sum(0)])
    assert "are totals" in seen(np.column_stack([values, values.sum(1)])).warnings[0]


@pytest.mark.parametrize("ordered", [False, True])
def test_a_triangles_diagonal_is_known_by_standing_out(ordered):
    steps = abs(np.arange(N) - np.arange(N)[:, None]) + 1
    values = 1 / steps if ordered else 0.1 * NOISE + np.eye(N)
    rows = [
        list(map(cell, 1.01 * row[: at + 1] + 0.001 * NOISE[at, : at + 1]))
        for at, row in enumerate(values)
    ]
    result = seen_text(as_text(rows, "\t"), similarity=True)
    assert (len(result.names), bool(result.warnings)) == (N + ordered, ordered)


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        (slice(6, N), slice(6)),
        (slice(6), slice(6, N)),
        (slice(25), slice(25, N)),
        (slice(-2), slice(N)),
    ],
)
def test_rows_and_columns_with_different_labels_give_their_union(rows, cols):
    measured = np.zeros((N, N), bool)
    measured[rows, cols] = True
    frame = FRAME.iloc[rows, cols]
    for result in *text_and_frames(frame), seen(xr.DataArray(frame)):
        order = [NAMES.index(name) for name in result.names]
        result.check(
            np.where(measured | measured.T, NOISY, np.nan)[np.ix_(order, order)], result.names
        )
        assert len(order) == N and "name different vertices" in result.warnings[0]


def test_a_tall_table_and_a_pivot_of_one_triangle_are_read():
    tall = pd.DataFrame(RANDOM.random((900, 5)), [f"c{at}" for at in range(900)], NAMES[:5])
    assert seen_text(tall.to_csv()).pair("c800", "host03") == np.float32(tall.iloc[800, 3])
    pivot = pd.DataFrame(edge_rows(NOISY, NAMES)).pivot(index=0, columns=1, values=2).astype(float)
    for result in text_and_frames(pivot):
        result.check(NOISY, NAMES)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.rename(columns={"host07": "hots07"}).iloc[:, ::-1],
        FRAME.rename(columns={"host07": "Oslo"}),
        FRAME.rename(columns=lambda name: name.replace("host", "host_")).iloc[5:],
        FRAME.rename(columns=lambda name: f"{name}.fa"),
    ],
)
def test_labels_that_look_like_two_spellings_are_refused(frame):
    for attempt in lambda: seen(frame), lambda: seen_text(frame.to_csv()):
        with pytest.raises(InputError, match="Make the labels agree"):
            attempt()


def test_row_numbers_before_the_names_are_skipped():
    frame = FRAME.reset_index(names="name")
    as_r_writes = frame.to_csv(index_label=False)
    for result in *text_and_frames(frame), seen_text(as_r_writes):
        result.check(NOISY, NAMES)


@pytest.mark.parametrize(("separator", "unit"), [(",", " ms"), ("\t", "km"), (";", " \xb5s")])
@pytest.mark.parametrize("shape", [matrix_rows, edge_rows])
def test_a_unit_that_all_values_share_is_dropped(shape, separator, unit):
    mark = "," if separator == ";" else "."
    rows = [
        [text if text in ("", *NAMES) else text.replace(".", mark) + unit for text in row]
        for row in shape(NOISY, NAMES)
    ]
    seen_text(as_text(rows, separator)).check(NOISY, NAMES)
    rows[3][2] = "2 s"
    with pytest.raises(InputError, match=r"line 4, column 3: '2 s' .* one unit"):
        seen_text(as_text(rows, separator))


def test_inf_in_a_file_is_not_measured_and_in_an_array_may_be_declared_so():
    result = seen_text(FRAME.mask(FAILED, np.inf).to_csv().replace("inf", "Inf"))
    result.check(np.where(FAILED, np.nan, NOISY), NAMES)
    assert "'Inf' was read as not measured" in result.warnings[0]
    seen(np.where(FAILED, np.inf, NOISY), missing=np.inf).check(np.where(FAILED, np.nan, NOISY))
