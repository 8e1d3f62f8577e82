"""Condensed vectors, decorated cells, zeros as codes, and the options that pick a part."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from reading_helpers import as_text, edge_rows, log_of, matrix_rows, plane, seen, seen_text
from scipy.io import savemat
from scipy.sparse import coo_array
from skbio import DistanceMatrix

from daskdenoise import InputError

N = 12
VALUES = plane(N).round(1)
NAMES = [f"h{at}" for at in range(N)]
FRAME = pd.DataFrame(VALUES, NAMES, NAMES)
ORDERS = {"upper": np.triu_indices(N, 1), "lower": np.tril_indices(N, -1)}


@pytest.mark.parametrize("similarity", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_a_vector_is_found_and_may_be_named(order, similarity):
    values = np.exp(-VALUES / 40) if similarity else VALUES
    found = seen(values[ORDERS[order]], similarity)
    found.check(values)
    assert ["--triangle lower" in text for text in found.warnings] == [True] * (order == "lower")
    for named in ORDERS:
        found = seen(values[ORDERS[order]], similarity, triangle=named, missing="none")
        assert np.allclose(found.values[ORDERS[named]], values[ORDERS[order]])


def test_a_vector_in_the_usual_order_is_not_turned_by_chance():
    for seed in range(60):
        n, rng = 8 + seed % 12, np.random.default_rng(seed)
        vector = plane(n, seed)[np.triu_indices(n, 1)] + rng.normal(0, seed, n * (n - 1) // 2)
        assert seen(vector + 500).summary["triangle"] == "upper"


def test_a_vector_of_weights_follows_the_order_of_the_values():
    weights = 1 + plane(N, 1)
    found = seen(VALUES[ORDERS["lower"]], weights=weights[ORDERS["lower"]])
    np.testing.assert_allclose(found.weights[ORDERS["upper"]], weights[ORDERS["upper"]], rtol=1e-6)


@pytest.mark.parametrize("form", ["array", "list", "dask", "zarr", "npz", "mat", "csv"])
@pytest.mark.parametrize("order", ORDERS)
def test_a_stack_of_vectors_holds_replicates(form, order, tmp_path):
    stack = VALUES[ORDERS[order]] + np.random.default_rng(0).normal(0, 0.5, (3, 66)).round(2)
    np.savez(tmp_path / "a.npz", rdms=stack, names=NAMES)
    savemat(tmp_path / "a.mat", {"rdms": stack, "names": NAMES})
    np.savetxt(tmp_path / "a.csv", stack, delimiter=",")
    data = {"array": stack, "list": list(stack), "dask": da.from_array(stack)}.get(form)
    data = zarr.array(stack) if form == "zarr" else tmp_path / f"a.{form}" if data is None else data
    found = seen(data, triangle=order if form == "csv" else None)
    np.testing.assert_allclose(found.values[ORDERS[order]], stack.mean(0), rtol=1e-6)
    assert len(found.replicates) == 3 and (found.names == NAMES) == (form in ("npz", "mat"))


def test_a_vector_in_json_has_both_orders():
    seen_text(json.dumps(VALUES[ORDERS["lower"]].tolist())).check(VALUES)


def test_features_are_not_silently_taken_for_a_stack_of_vectors():
    features = np.random.default_rng(0).random((100, 45))
    with pytest.raises(InputError, match=r"not square.*features.*--triangle"):
        seen(features)
    assert "show no geometry" in " ".join(seen(features[:5]).warnings)


def table(cell, lead=lambda at: []):
    return [[*lead(at), NAMES[at], *map(cell, row)] for at, row in enumerate(VALUES)]


def spaced(rows):
    return "".join("  ".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("margin", ["\xb11", " \xb1 0.5", "+/-2", " +- 1e-2", "\xb13%"])
def test_a_value_may_carry_its_margin(margin):
    rows = table(lambda x: f"{x}{margin}")
    edges = [[a, b, x + margin] for a, b, x in edge_rows(VALUES, NAMES)]
    for text in spaced(rows), as_text(rows), as_text(rows, ";").replace(".", ","), spaced(edges):
        found = seen_text(text)
        found.check(VALUES, NAMES)
        assert "Margins" in " ".join(found.summary["notes"])


def test_a_triangle_of_margins_under_numbered_columns_is_read():
    rows = [[at, *(f"{x}\xb11" for x in row[:at])] for at, row in enumerate(VALUES)]
    seen_text(spaced([range(N), *rows])).check(VALUES)


@pytest.mark.parametrize("number", ["{}:", "{}.", "[{}]", "{}"])
def test_a_number_before_each_name_counts_the_rows(number):
    rows = table(str, lambda at: [number.format(at + 1)])
    for text in "#\n# Identities\n#\n\n" + spaced(rows), as_text(rows, "\t"):
        seen_text(text).check(VALUES, NAMES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (as_text(table(lambda x: f"{x}(2)")), r"line 2, column 2: '[\d.]+\(2\)' is not a number"),
        (spaced(table(lambda x: f"{x} (2)")), r"line 2, column 3: '\(2\)' is not a number"),
        (as_text(table(str, lambda at: ["east"])), r"column 2 holds words \('h0'\)"),
        (spaced(table(str, lambda at: ["Saint"])), "quotes round any name with a space"),
        (
            as_text(table(lambda x: "lost" if x == VALUES[1, 3] else x, lambda at: [f"{at + 1}:"])),
            "line 2, column 6: 'lost' is not a number",
        ),
        (as_text([*VALUES, *VALUES]), "If it holds 2 matrices"),
        (as_text(VALUES[ORDERS["upper"]][:, None]), "pairs of 12 vertices.*--triangle"),
        (as_text(VALUES[:7]), "7 rows of up to 12 cells.*complete"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_refused_table_is_told_the_real_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        seen_text(text)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((65,), "55 values for 11 vertices, and 66 for 12"),
        ((66, 5), "give the transpose"),
        ((12, 13), "Remove any column of ids"),
        ((40, 3), "name its columns with --columns"),
        ((40, 12), "If the columns are features"),
        ((12, 12, 3), "replicates along the first axis"),
    ],
)
def test_a_refused_array_is_told_the_real_cause(shape, cause):
    with pytest.raises(InputError, match=cause):
        seen(np.ones(shape))


@pytest.mark.parametrize("half", ORDERS)
def test_one_triangle_is_read_whatever_the_other_holds(half):
    inside = np.tri(N, dtype=bool) == (half == "lower")
    both = np.where(inside, VALUES, VALUES / 20)
    for data in both, coo_array(both), zarr.array(both):
        found = seen(data, triangle=half)
        found.check(VALUES)
        assert not found.warnings
    assert "--triangle" in seen(coo_array(both)).warnings[0]
    for other in "***", "[0.02]":
        cells = np.where(inside, VALUES.astype(str), other)
        rows = [["", *NAMES], *([name, *row] for name, row in zip(NAMES, cells, strict=True))]
        seen_text(as_text(rows), triangle=half).check(VALUES, NAMES)
    for data in VALUES * ~inside, coo_array(VALUES * ~inside):
        with pytest.raises(InputError, match=f"the {half} triangle holds only gaps or zeros"):
            seen(data, triangle=half)
    assert "do not apply" in seen(log_of(VALUES), triangle=half).warnings[0]


@pytest.mark.parametrize("exclude", [["h1*", "h3"], "h1*,h3", ["h3", "h1", "h1?"]])
def test_excluded_vertices_leave_no_trace(exclude):
    kept = [0, 2, 4, 5, 6, 7, 8, 9]
    spoilt, weights = FRAME.copy(), 1 + plane(N, 1)
    spoilt.loc["h3"] = spoilt["h3"] = 9999.0
    text = as_text(matrix_rows(spoilt.to_numpy(), NAMES))
    for found in (
        seen(spoilt, exclude=exclude),
        seen(log_of(spoilt.to_numpy()), exclude=exclude),
        seen([spoilt, spoilt.iloc[4:, 4:]], exclude=exclude),
        seen_text(text, exclude=exclude),
        weighted := seen(spoilt, exclude=exclude, weights=weights),
    ):
        found.check(VALUES[np.ix_(kept, kept)], [NAMES[at] for at in kept])
        assert found.summary["dropped"]["excluded vertices"] == 4 and not found.warnings
    assert weighted.weights[1, 2] == pytest.approx(weights[2, 4])


def test_unnamed_vertices_keep_their_numbers_when_some_are_excluded():
    for data in VALUES, coo_array(VALUES), np.array([VALUES, VALUES]):
        found = seen(data, exclude=[0, "11"], weights=np.ones((N, N)))
        found.check(VALUES[1:11, 1:11], list(map(str, range(1, 11))))


def test_a_whole_name_goes_before_a_pattern():
    names = ["A*02", "A*01:02", "Smith, J", "Smith", *NAMES[4:]]
    found = seen(pd.DataFrame(VALUES, names, names), exclude=["A*02", "Smith, J"])
    assert found.names[:2] == ["A*01:02", "Smith"]


@pytest.mark.parametrize(
    ("exclude", "message"), [(["h1", "H2"], "'H2', which matches no vertex"), ("*", "every vertex")]
)
def test_an_exclusion_that_matches_nothing_or_all_is_refused(exclude, message):
    for data in FRAME, log_of(VALUES):
        with pytest.raises(InputError, match=message):
            seen(data, exclude=exclude)


def test_a_matrix_of_scikit_bio_keeps_its_ids():
    seen(DistanceMatrix(VALUES, NAMES)).check(VALUES, NAMES)


def mirrored(values):
    return np.triu(values, 1) + np.triu(values, 1).T


@pytest.mark.parametrize("floor", [0, 0.75])
def test_zeros_among_near_pairs_are_a_code_in_similarities(floor):
    values = floor + (1 - floor) * np.exp(-plane(40) / 40)
    failed = mirrored(np.random.default_rng(0).random((40, 40))) < 0.15
    for data in values * ~failed, log_of(values * ~failed):
        found = seen(data, similarity=True)
        np.testing.assert_allclose(found.values, np.where(failed, np.nan, values), rtol=1e-6)
        assert "--missing=0" in found.warnings[0]
    assert not np.isnan(seen(values * ~failed, True, missing="none").values[0, 1:]).any()


@pytest.mark.parametrize("kind", ["counts", "balanced", "threshold", "high threshold"])
def test_zeros_among_far_pairs_stay_values(kind):
    for seed in range(4):
        rng, distances = np.random.default_rng(seed), plane(50, seed)
        coverage = np.outer(*[np.exp(rng.normal(0, 0.6, 50))] * 2)
        counts = mirrored(rng.poisson(coverage * 90 / (distances + 3)))
        fading = mirrored(np.exp(-distances / 40) + rng.normal(0, 0.03, (50, 50)))
        values = {
            "counts": counts,
            "balanced": counts / coverage,
            "threshold": fading * (fading > 0.2),
            "high threshold": (3 + fading) * (fading > 0.2),
        }[kind]
        found = seen(values, similarity=True)
        found.check(values)
        assert not found.warnings and (found.values == 0).any()


def test_zeros_among_ratings_stay_values_with_a_warning():
    ratings = np.rint(9 - plane(40) / 16) * (
        mirrored(np.random.default_rng(0).random((40, 40))) > 0.2
    )
    found = seen(np.where(ratings < 1, 0, ratings), similarity=True)
    assert (found.values == 0).any() and "Zeros were read as measurements" in found.warnings[0]
