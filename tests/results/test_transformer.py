from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scoring import noisy
from sklearn.base import clone
from sklearn.cluster import AgglomerativeClustering
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from daskdenoise import InputError
from daskdenoise.runtime.workers import choose_client
from daskdenoise.sklearn import Denoiser

GROUP = np.arange(90) % 3
NOISY = np.abs(noisy(0.5 + 0.6 * (GROUP[:, None] != GROUP), 0.4))
np.fill_diagonal(NOISY, 0)


def test_clustering_is_mended_in_a_pipeline():
    clustering = AgglomerativeClustering(3, metric="precomputed", linkage="single")
    assert adjusted_rand_score(GROUP, clustering.fit_predict(NOISY)) < 0.1
    assert adjusted_rand_score(GROUP, make_pipeline(Denoiser(), clustering).fit_predict(NOISY)) == 1


def test_cross_validation_places_the_held_out_vertices():
    nearest = KNeighborsClassifier(1, metric="precomputed")
    raw, denoised = (
        cross_val_score(steps, NOISY, GROUP, cv=2, error_score="raise").mean()
        for steps in (nearest, make_pipeline(Denoiser(), nearest))
    )
    assert raw < 0.95 < denoised


def test_parameters_reach_the_run_and_names_the_output():
    names = [f"v{at}" for at in range(90)]
    table = pd.DataFrame(NOISY, names, names)
    denoiser = clone(Denoiser(options={"polish": False}).set_params(seed=3))
    with pytest.raises(NotFittedError):
        denoiser.transform(table)
    found = denoiser.set_output(transform="pandas").fit_transform(table)
    settings = denoiser.result_.report["settings"]
    assert (settings["seed"], settings["polish"], list(found)) == (3, False, names)
    pd.testing.assert_frame_equal(denoiser.transform(table.copy()), found)


KNOWN, NEW = NOISY[:24, :24], NOISY[24:30, :24]
LOST = np.random.default_rng(0).random((30, 30)) < 0.06
LOST |= LOST.T


def with_gaps(mark):
    values = np.where(LOST, mark, NOISY[:30, :30])
    return values[:24, :24], values[24:, :24]


def rough(values, kind="distance", **options):
    return Denoiser(kind, options={"polish": False, **options}).fit(values)


@pytest.fixture(scope="module")
def fitted():
    return rough(KNOWN)


@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@pytest.mark.parametrize(
    ("mark", "options", "meaning"),
    [
        (9999, {"missing": 9999}, np.nan),
        (9999, {}, np.nan),
        (np.inf, {"missing": "timeout,inf"}, np.nan),
        (np.nan, {"absent": "zero"}, 0),
    ],
)
def test_new_rows_are_read_as_the_fitted_ones_were(mark, options, meaning):
    known, new = with_gaps(mark)
    denoiser = rough(known, **options)
    expected = denoiser.result_.place(with_gaps(meaning)[1])
    for form in np.array, pd.DataFrame, sparse.csr_array:
        if form is not sparse.csr_array or meaning != 0:  # There, a listed NaN stays missing.
            np.testing.assert_array_equal(denoiser.transform(form(new)), expected)
    np.testing.assert_array_equal(new, with_gaps(mark)[1])


@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@pytest.mark.parametrize(("kind", "absent"), [("distance", np.nan), ("similarity", 0)])
def test_sparse_rows_leave_out_what_the_fitted_matrix_left_out(kind, absent):
    known, new = map(sparse.csr_array, with_gaps(0))
    denoiser = rough(known, kind, repeats="max")
    expected = denoiser.result_.place(with_gaps(absent)[1])
    once = new.tocoo()
    twice = sparse.coo_array((np.r_[once.data, once.data / 2], np.tile(once.coords, 2)), new.shape)
    for rows in new, new.tobsr((2, 2)), sparse.lil_matrix(new), twice:
        np.testing.assert_array_equal(denoiser.transform(rows), expected)
    np.testing.assert_array_equal(denoiser.transform(known.tocsc()), denoiser.result_.distances())


@pytest.mark.parametrize("dtype", [float, "Float64", "float64[pyarrow]", object])
def test_a_frame_may_have_gaps(fitted, dtype):
    new = with_gaps(np.nan)[1]
    frame, expected = pd.DataFrame(new).astype(dtype), fitted.result_.place(new)
    np.testing.assert_array_equal(fitted.result_.place(frame), expected)
    np.testing.assert_array_equal(fitted.transform(frame), expected)
    np.testing.assert_array_equal(fitted.transform(np.where(np.isnan(new), None, new)), expected)
    np.testing.assert_allclose(fitted.result_.place(frame.iloc[0]), expected[0], rtol=1e-5)


def test_a_fitted_row_among_new_ones_is_no_new_vertex(fitted):
    names = [f"v{at}" for at in range(24)]
    table = pd.DataFrame(KNOWN, names, names)
    named = rough(table.iloc[:, ::-1])
    np.testing.assert_array_equal(named.transform(table[3:5]), named.result_.distances([3, 4]))
    found = fitted.transform(np.vstack([KNOWN[[7, 2]], NEW]))
    np.testing.assert_array_equal(found[:2], fitted.result_.distances([7, 2]))
    np.testing.assert_allclose(found[2:], fitted.result_.place(NEW), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@pytest.mark.parametrize("width", [5, 20])
def test_a_table_of_features_is_refused(width):
    rows, columns = [f"row{at}" for at in range(20)], [f"trait{at}" for at in range(width)]
    with pytest.raises(InputError, match="pairwise_distances"):
        rough(pd.DataFrame(NOISY[:20, 30 : 30 + width], rows, columns))


def test_an_edge_list_is_still_fitted(fitted):
    u, v = np.triu_indices(24, 1)
    edges = pd.DataFrame({"source": u, "target": v, "ms": KNOWN[u, v], "year": 2020})
    assert rough(edges).result_.labels == fitted.result_.labels


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
def test_cross_validation_runs_inside_the_tasks_of_a_cluster():
    from distributed import Client, get_client, worker_client

    def chosen_in_a_task():
        get_client()
        held = choose_client(None)
        with worker_client() as own:
            return held, choose_client(None) is own

    nearest = KNeighborsClassifier(1, metric="precomputed")
    steps = make_pipeline(Denoiser(options={"polish": False}), nearest)
    score = partial(cross_val_score, steps, NOISY[:48, :48], GROUP[:48], cv=2, error_score="raise")
    # A cluster of its own, since tasks leave a client behind on the worker.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, **loopback) as client:
        assert client.submit(chosen_in_a_task).result() == (None, True)
        with joblib.parallel_config(backend="dask"):
            scores = score(n_jobs=2)
    np.testing.assert_array_equal(scores, score())


CANNOT_APPLY = {
    "check_dtype_object": "a cell that is no number gets an InputError, and not a TypeError",
    "check_fit2d_predict1d": "a vector is one new vertex, as in `place`",
}


@pytest.mark.slow
@pytest.mark.every_case
@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@parametrize_with_checks(
    [Denoiser(options={"polish": False})],
    expected_failed_checks=lambda _: CANNOT_APPLY,
    xfail_strict=True,
)
def test_the_transformer_keeps_the_rules_of_scikit_learn(estimator, check):
    check(estimator)


def test_options_that_cannot_hold_for_new_rows_are_refused():
    values = NOISY[:12, :12]
    with pytest.raises(InputError, match="Drop them from X"):
        Denoiser(options={"exclude": [3]}).fit(values)
    fitted = Denoiser(options={"triangle": "lower", "polish": False}).fit(values)
    assert fitted.transform(values).shape == (12, 12)
    with pytest.raises(InputError, match="other rows have no halves"):
        fitted.transform(values[:2] + 1)
