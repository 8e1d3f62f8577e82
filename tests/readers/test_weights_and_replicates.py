import pickle
from itertools import count

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reading_helpers import as_text, edge_rows, matrix_rows, symmetric
from scipy.sparse import coo_array

import daskdenoise as dd
from daskdenoise.graph.tiles import ONCE, SIDES, DenseTile, join_sources, join_targets
from daskdenoise.readers import ReadOptions, gathering, identify, read, spill
from daskdenoise.store import dense, sparse
from daskdenoise.store.checkpoint import Checkpoint

N = 7
NAMES = list("gfedcba")
VALUES, WEIGHTS = symmetric(N), symmetric(N, 1)
MASK = symmetric(N, 2) > 60
APART = ~np.eye(N, dtype=bool)


def whole(graph):
    """Return the graph as one dense tile, as a worker would see it."""
    graph = pickle.loads(pickle.dumps(graph))
    tile = join_targets([join_sources(list(graph.tiles(run))) for run in graph.stripes()])
    assert graph.sides == tuple(s for s in SIDES if getattr(tile, s) is not None)
    assert tile.weights is None or tile.weights.dtype == np.float32
    assert tile.bounds is None or tile.bounds.dtype == np.int8
    return tile if isinstance(tile, DenseTile) else tile.to_dense()


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Read with tiny tiles, stripes and batches. Text with a line end stands for a file."""
    monkeypatch.setattr(dense, "TILE_EDGE", 6)
    monkeypatch.setattr(sparse, "STRIPE_VERTICES", 4)
    monkeypatch.setattr(spill, "BATCH_ENTRIES", 20)
    serial = count()

    def saved(data):
        if isinstance(data, list):
            return list(map(saved, data))
        if not (isinstance(data, str) and "\n" in data):
            return data
        (path := tmp_path / f"{next(serial)}.csv").write_text(data, "utf-8")
        return str(path)

    def load(data, similarity=False, **options):
        options = ReadOptions(**{name: saved(value) for name, value in options.items()})
        url = str(tmp_path / str(next(serial)))
        Checkpoint(f"{url}/read").save(read(saved(data), url, options, similarity))
        return Checkpoint(f"{url}/read").load()

    return load


def frame(values, order=slice(None)):
    return pd.DataFrame(values, NAMES, NAMES).iloc[order, order]


def matrix_text(values):
    return as_text(matrix_rows(values, NAMES))


def edge_text(values):
    return as_text(edge_rows(values, NAMES))


def long_frame(**columns):
    u, v = np.triu_indices(N, 1)
    ends = {"source": np.array(NAMES)[u], "target": np.array(NAMES)[v]}
    return pd.DataFrame(ends | {name: values[u, v] for name, values in columns.items()})


def same(found, expected):
    np.testing.assert_allclose(found[APART], np.broadcast_to(expected, (N, N))[APART], rtol=1e-6)


def backwards(values):
    return frame(values, slice(None, None, -1))


@pytest.mark.parametrize(
    ("form", "side"),
    [
        (np.asarray, np.asarray),
        (np.triu, np.asarray),
        (np.asarray, coo_array),
        (coo_array, np.asarray),
        (frame, backwards),
        (matrix_text, np.asarray),
        (matrix_text, edge_text),
        (edge_text, backwards),
        (edge_text, edge_text),
    ],
)
def test_weights_and_masks_reach_their_pairs_in_any_form(load, form, side):
    tile = whole(load(form(VALUES), weights=side(WEIGHTS), censored=side(1.0 * MASK)).graph)
    same(tile.values, VALUES)
    same(tile.weights, WEIGHTS)
    same(tile.bounds, MASK)


@pytest.mark.parametrize("form", ["frame", "csv", "numbered", "parquet"])
def test_columns_give_weights_and_marks_and_far_means_less_similar(load, form, tmp_path):
    data, options = long_frame(n=WEIGHTS, x=VALUES, cut=MASK), {"weights": "n", "censored": "cut"}
    if form == "numbered":
        data, options = data.to_csv(index=False, header=False), {"weights": 3, "censored": "5"}
    elif form == "parquet":
        data.to_parquet(data := tmp_path / "pairs.parquet")
    elif form == "csv":
        data = data.to_csv(index=False)
    reading = load(data, similarity=True, **options)
    assert "weights" in reading.graph.sides and not reading.warnings
    tile = whole(reading.graph)
    same(tile.values, VALUES)
    same(tile.weights, WEIGHTS)
    same(tile.bounds, -1 * MASK)


def test_two_directions_pool_by_weight_and_zero_weight_is_not_measured(load):
    values, weights = VALUES + np.tri(N), np.where(np.tri(N), 3.0, 1.0)
    weights[0, 1] = weights[0, 2] = weights[2, 0] = 0
    u, v = np.nonzero(APART)
    rows = np.column_stack([u, v, values[u, v], weights[u, v]])
    for reading in load(values, weights=weights), load(rows, layout="edges", weights=4):
        tile = whole(reading.graph)
        assert (tile.values[3, 4], tile.weights[4, 3]) == (pytest.approx(VALUES[3, 4] + 0.75), 4)
        assert (tile.values[0, 1], tile.weights[0, 1]) == (pytest.approx(VALUES[0, 1] + 1), 3)
        assert np.isnan(tile.values[2, 0])


def test_repeats_are_weights_unless_they_are_counts_or_a_mirrored_copy(load):
    tile = whole(load("a,b,1\na,b,2\nb,a,6\na,c,5\n").graph)
    assert (tile.values[0, 1], tile.weights[0, 1], tile.weights[0, 2]) == (3, 3, 1)
    assert whole(load("a,b,1\na,b,3\nb,a,2\nb,a,2\na,c,5\n").graph).weights[0, 1] == 2
    assert not load("a,b,1\na,b,2\na,c,5\n", similarity=True).graph.sides
    assert not load(VALUES, weights=np.full((N, N), 4), censored=MASK & False).graph.sides


def test_directions_that_differ_only_late_in_the_list_count_twice_throughout(load):
    rows = [[u, v, 1.0, 1.0] for u in range(N) for v in range(N) if u != v][1:]
    rows[-1][2] = 2.0
    reading = load(np.array([[0, 1, np.nan, 1], *rows]), layout="edges", weights=4)
    assert whole(reading.graph).weights[0, 1:].tolist() == [1, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("similarity", [False, True])
def test_cells_with_a_limit_are_bounds(load, similarity):
    matrix = ",a,b,c,d\na,0,<10,40,>500\nb,<10,0,\u2265 7.5,<NA>\nc,40,9,0,<=2\nd,>500,,<=2,0\n"
    edges = "a,b,<10\na,c,40\na,d,>500\nb,c,\u2265 7.5\nc,b,9\nc,d,<=2\nb,d,<NA>\n"
    for text in matrix, edges:
        tile, upper = whole(load(text, similarity).graph), np.triu_indices(4, 1)
        np.testing.assert_equal(tile.values.T[upper], [10, 40, 500, 9, np.nan, 2])
        assert tile.bounds.T[upper].tolist() == [-1, 0, 1, 0, 0, -1]


@pytest.mark.parametrize("similarity", [False, True])
def test_absent_pairs_are_beyond_the_farthest_listed(load, similarity):
    listed = np.where(MASK & APART, np.nan, VALUES)
    farthest = (np.nanmin if similarity else np.nanmax)(listed[APART])
    for data in listed, coo_array(np.triu(np.nan_to_num(listed))):
        tile = whole(load(data, similarity, absent="far").graph)
        same(tile.values, np.where(MASK, farthest, VALUES))
        same(tile.bounds, MASK * (-1 if similarity else 1))
    reading = load("a,b,1\nb,c,2\nc,d,NA\n", similarity, absent="far")
    assert reading.stored.entries == 6
    assert np.isnan(whole(reading.graph).values[2, 3])


STACK = np.array([symmetric(N, seed) for seed in range(3)])
STACK[1, 4, 5] = STACK[1, 5, 4] = np.nan


@pytest.mark.parametrize("form", ["stack", "xarray", "mixed", "lists", "column", "text column"])
def test_replicates_are_matched_by_name_and_averaged(load, form):
    long = pd.concat([long_frame(x=part).assign(day=f"d{at}") for at, part in enumerate(STACK)])
    data = {
        "stack": STACK,
        "xarray": xr.DataArray(STACK, [[1, 2, 3], NAMES, NAMES]).isel(dim_2=slice(None, None, -1)),
        "mixed": [matrix_text(STACK[0]), backwards(STACK[1]), edge_text(STACK[2])],
        "lists": [edge_text(STACK[0]), *(long_frame(x=part)[::-1] for part in STACK[1:])],
        "column": long,
        "text column": long.to_csv(index=False),
    }[form]
    reading = load(data, **({"replicate": "day"} if "column" in form else {}))
    assert reading.summary["replicates"] == 3
    assert form == "stack" or reading.names() == NAMES
    for graph, values in zip(reading.replicates, STACK, strict=True):
        same(whole(graph).values, values)
    same(whole(reading.graph).values, np.nanmean(STACK, 0))
    same(whole(reading.graph).weights, np.isfinite(STACK).sum(0))


def test_each_replicate_may_have_its_own_weights(load):
    weights = STACK[::-1] * 0 + np.array([1, 2, 5])[:, None, None]
    weights[1] = 2
    tile = whole(load(STACK, weights=weights).graph)
    same(tile.values, np.nansum(STACK * weights, 0) / (np.isfinite(STACK) * weights).sum(0))


@pytest.mark.parametrize("gap", ["", "c,d,NA\n"])
def test_a_count_that_one_replicate_does_not_list_is_a_zero_in_the_mean(load, gap):
    reading = load(["a,b,4\nb,c,2\n", f"b,a,2\nd,a,6\n{gap}"], similarity=True)
    assert reading.names() == list("abcd")
    assert whole(reading.graph).values[0, 1:].tolist() == [3, 0, 3]


def test_weights_survive_where_gaps_and_absent_zeros_are_kept_apart(load):
    assert gathering.MIXED_VERTICES > 4
    tile = whole(load("u,v,x,n\na,b,4,2\nb,c,NA,\nc,d,>1,9\n", True, weights="n").graph)
    np.testing.assert_equal(tile.values[2, [0, 1, 3]], [0, np.nan, 1])
    assert (tile.weights[2, 3], tile.weights[1, 0], tile.bounds[3, 2]) == (9, 2, 1)


def with_cell(values, value):
    values = values.astype(float)
    values[1, 2] = values[2, 1] = value
    return values


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VALUES, {"weights": with_cell(WEIGHTS, -2)}, "pair '1', '2' has the weight -2"),
        (coo_array(VALUES), {"weights": with_cell(WEIGHTS, -2)}, "has the weight -2"),
        (VALUES, {"weights": with_cell(WEIGHTS, np.nan)}, "pair '1', '2' has no weight"),
        (VALUES, {"weights": with_cell(WEIGHTS, np.inf)}, "weights: row 1, column 2: inf"),
        (VALUES, {"weights": WEIGHTS[1:, 1:]}, "weights: it has 6 vertices, and the input 7"),
        (VALUES, {"weights": WEIGHTS[1:]}, "weights: .* not square"),
        (VALUES, {"weights": STACK}, "weights holds 3 matrices"),
        (VALUES, {"weights": 0.5}, "Give a matrix, or a column"),
        (VALUES, {"weights": "lost.csv"}, "no such file"),
        (VALUES, {"censored": True}, "Give a matrix, or a column"),
        (VALUES, {"censored": with_cell(MASK, 2)}, "censored is 2 for the pair '1', '2'"),
        (STACK.T, {}, "replicates along the first axis"),
        ([VALUES, VALUES[1:, 1:]], {}, "replicate 2 has 6 vertices"),
        (["a,b,1\nb,c,2\n", "x,y,1\ny,z,2\n"], {}, "shares no vertex"),
        (long_frame(x=VALUES), {"weights": long_frame(n=WEIGHTS).n}, "as a column"),
        (edge_text(VALUES), {"weights": WEIGHTS}, "no order to match it by"),
        (
            frame(VALUES),
            {"weights": frame(WEIGHTS).rename(index={"a": "z"}, columns={"a": "z"})},
            "'z'",
        ),
        ("u,v,x,n\na,b,1,2\na,c,1,-1\n", {"weights": "n"}, "'a', 'c' has the weight -1"),
        ("u,v,x,n\na,b,1,2\na,c,1,3\n", {"weights": "m"}, "no column 'm'.*--weights"),
        ("u,v,x\na,b,1\na,c,1\n", {"weights": "x", "columns": "u,v,x"}, "another use"),
        ("u,v,x,r\na,b,1,2\na,c,1,\n", {"replicate": "r"}, "has no replicate"),
    ],
)
def test_bad_weights_masks_and_replicates_are_refused(load, data, options, message):
    with pytest.raises(dd.InputError, match=message):
        load(data, **options)


def test_a_run_can_tell_that_weights_or_a_replicate_changed():
    def identity(data, weights):
        return identify(data, ReadOptions(weights=weights))

    first = identity([VALUES, VALUES], WEIGHTS)
    assert first == identity([VALUES.copy(), VALUES], WEIGHTS.copy())
    assert first != identity([VALUES, VALUES], with_cell(WEIGHTS, 3))
    assert first != identity([VALUES, with_cell(VALUES, 3)], WEIGHTS)


def test_the_scatter_of_a_repeated_pair_is_the_standard_error_of_its_mean(load):
    reading = load("a,b,1\na,b,2\nb,a,6\na,c,5\nb,c,3\nc,b,4\n")
    scatter = whole(reading.graph).scatter
    assert scatter[0, 1] == scatter[1, 0] == pytest.approx(np.std([1, 2, 6], ddof=1) / 3**0.5)
    assert (scatter[0, 2], scatter[1, 2]) == (ONCE, 0.5)


def test_replicates_of_a_matrix_give_each_pair_its_scatter_and_their_number(load):
    stack = np.random.default_rng(0).random((4, 5, 5)) + 1
    stack += stack.transpose(0, 2, 1)
    reading = load(stack)
    tile = whole(reading.graph)
    upper = np.triu_indices(5, 1)
    np.testing.assert_allclose(tile.scatter[upper], stack.std(0, ddof=1)[upper] / 2, rtol=1e-4)
    assert reading.weight == 4
