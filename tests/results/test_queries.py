import json

import numpy as np
import pytest
from scipy.spatial.distance import squareform
from scoring import hamming_distances, noisy, quietly, thinned
from skbio import DistanceMatrix
from sklearn.cluster import DBSCAN
from sklearn.neighbors import NearestNeighbors

import daskdenoise as dd
from daskdenoise.config.step_words import in_words
from daskdenoise.queries import blocks

MADE = dd.Simulation("circle", 320, noise=0.1)


@pytest.fixture(scope="module")
def result():
    return quietly(MADE(range(300), range(300)), kind="distance")


@pytest.mark.parametrize("query", ["distances", "expected", "stderr", "certified"])
def test_any_block_is_part_of_the_symmetric_whole(result, query):
    ask = getattr(result, query)
    whole, mask = ask(), np.arange(300) % 7 == 0
    np.testing.assert_array_equal(whole, whole.T)
    np.testing.assert_array_equal(ask(mask, slice(90)), ask(slice(90), mask).T)
    np.testing.assert_allclose(ask([5, 5, -1], mask), whole[[5, 5, -1]][:, mask], atol=1e-12)
    np.testing.assert_allclose(ask(3, slice(2, 9)), whole[3:4, 2:9], atol=1e-12)
    assert ask([], None).shape == (0, 300)


def test_scipy_and_scikit_bio_take_the_matrix(result, tmp_path):
    result.export(tmp_path / "all.npy")
    lazy = result.to_dask(chunks=128).compute()
    for matrix in result.distances(), lazy, np.load(tmp_path / "all.npy"):
        np.testing.assert_array_equal(squareform(matrix), DistanceMatrix(matrix).condensed_form())


def test_a_lopsided_query_comes_out_symmetric_in_any_block(monkeypatch):
    def lopsided(rows, cols):
        return rows[:, None] * cols + 1e-6 * (rows[:, None] > cols)

    monkeypatch.setattr(blocks, "EDGE", 4)
    every = np.arange(23)
    for cols in every, np.random.default_rng(0).permutation(23):
        found = blocks.block(lopsided, every, cols)[:, np.argsort(cols)]
        np.testing.assert_array_equal(found, found.T)
        np.testing.assert_allclose(found, np.outer(every, every), atol=2e-6)


@pytest.mark.parametrize("rows", [[300], [-301], [1.5], slice("a", "b"), [[1, 2]], [True, False]])
def test_bad_positions_are_refused(result, rows):
    with pytest.raises(dd.InputError, match="Give positions"):
        result.distances(rows)


def test_a_cluster_holds_near_vertices(result):
    for v in (0, 100, 299):
        assert len(result.cluster(v)) > 1
        assert MADE.distances([v], result.cluster(v)).max() < 0.2


def test_the_report_is_plain_data_and_names_the_papers_steps(result):
    report = result.report
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert {"search", "net", "refine_v3", "oracle", "refine_v6", "polish"} <= set(report["seconds"])
    assert [step for step in report["seconds"] if not in_words(step)] == []


def test_neighbours_are_the_smallest_entries_of_each_row(result):
    positions, lengths = result.neighbours(7)
    whole = result.distances()
    np.fill_diagonal(whole, np.inf)
    np.testing.assert_allclose(lengths, np.sort(whole, axis=1)[:, :7], atol=1e-12)
    np.testing.assert_allclose(np.take_along_axis(whole, positions, 1), lengths, atol=1e-12)


@pytest.mark.filterwarnings("error")
def test_scikit_learn_takes_the_neighbour_graph_as_precomputed(result):
    graph = result.neighbour_graph(10)
    lengths, _ = NearestNeighbors(n_neighbors=10, metric="precomputed").fit(graph).kneighbors()
    np.testing.assert_allclose(lengths, result.neighbours(10)[1])
    assert (graph != graph.T).nnz == 0  # As UMAP requires.
    assert DBSCAN(eps=0.2, metric="precomputed").fit_predict(graph).min() == 0


def test_the_lazy_matrix_equals_the_eager_one(result, client):
    lazy = result.to_dask(chunks=128)
    assert lazy.numblocks == (3, 3)
    np.testing.assert_allclose(client.compute(lazy).result(), result.distances(), atol=1e-12)


@pytest.mark.parametrize(
    ("space", "window", "bar"),
    [("circle", None, 0.02), ("square", None, 0.02), ("circle", 0.4, 0.03)],
)
def test_new_vertices_are_placed_alike_singly_and_in_a_batch(space, window, bar):
    made = dd.Simulation(space, 320, noise=0.05, window=window, sparsity=0.8)
    fitted = quietly(made(range(300), range(300)), link=made.link)
    values, before = made(range(300, 320), range(300)), fitted.distances()
    values[19] = np.nan
    batch = fitted.place(values)
    np.testing.assert_allclose([fitted.place(row) for row in values], batch, atol=1e-6)
    assert np.abs(batch - made.distances(range(300, 320), range(300)))[:19].mean() < bar
    assert np.isnan(batch[19]).all()
    np.testing.assert_array_equal(fitted.distances(), before)


def test_new_vertices_get_factors_too():
    truth = hamming_distances(170)
    observed = thinned(noisy(truth, 0.02), 0.8)
    fitted, values = quietly(observed[:150, :150], kind="distance"), observed[150:, :150]
    batch = fitted.place(values)
    np.testing.assert_allclose([fitted.place(row) for row in values], batch, atol=1e-6)
    assert np.abs(batch - truth[150:, :150]).mean() < 0.01


@pytest.mark.parametrize(
    ("values", "words"), [(np.ones(5), "300 numbers"), ([np.inf] * 300, "infinite")]
)
def test_bad_new_measurements_are_refused(result, values, words):
    with pytest.raises(dd.InputError, match=words):
        result.place(values)
