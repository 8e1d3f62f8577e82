"""New vertices with labels, standard errors and warnings."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import daskdenoise as dd
from daskdenoise.sklearn import Denoiser

N, NEW = 60, 20
RNG = np.random.default_rng(0)
TRUTH = cdist(*[RNG.random((N + NEW, 2))] * 2)
NOISE = np.triu(RNG.normal(0, 0.03, TRUTH.shape), 1)
NAMES = [f"v{at}" for at in range(N + NEW)]
TABLE = pd.DataFrame(TRUTH + NOISE + NOISE.T, NAMES, NAMES)
TABLE.iloc[0, 4:N] = TABLE.iloc[4:N, 0] = np.nan
RANKS = RNG.random((NEW, N)).argsort()

pytestmark = pytest.mark.filterwarnings("ignore:1 vertex has fewer")


@pytest.fixture(scope="module")
def denoiser():
    return Denoiser(options={"space": "euclidean", "dimensions": 2}).fit(TABLE.iloc[:N, :N])


def some(count):
    return TABLE.iloc[N:, :N].where(count > RANKS)


@pytest.mark.filterwarnings("error:Too few measurements")
def test_labelled_distances_are_the_plain_ones_and_do_not_depend_on_the_batch(denoiser):
    place, values = denoiser.result_.place, some(10)[:3]
    distances, stderr = place(values, stderr=True)
    assert type(place(values)) is np.ndarray
    np.testing.assert_array_equal(distances, place(values))
    assert (list(stderr.index), list(stderr)) == (NAMES[N : N + 3], NAMES[:N])
    one = place(values.iloc[1], stderr=True)[1]
    assert one.name == NAMES[N + 1]
    np.testing.assert_allclose(one, stderr.iloc[1], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Too few measurements")
def test_intervals_hold_and_widen_as_measurements_get_fewer(denoiser):
    widths = []
    for count in 2, 8, N:
        distances, stderr = map(np.asarray, denoiser.result_.place(some(count), stderr=True))
        assert 0.8 < np.mean(np.abs(distances - TRUTH[N:, :N]) < 1.645 * stderr) < 0.98
        widths.append(np.median(stderr))
    assert widths[0] > 2 * widths[1] > 3 * widths[2]


def test_vertices_with_too_few_measurements_are_named(denoiser):
    values = pd.concat([some(9)[:1], some(2)[1:2], some(0)[2:3]])
    with pytest.warns(dd.DataWarning, match="ones: 'v61' has 2, 'v62' has 0. Measure"):
        stderr = denoiser.result_.place(values, stderr=True)[1]
    assert stderr.isna().all(axis=1).tolist() == [False, False, True]
    with pytest.warns(dd.DataWarning, match="ones: row 1 has 2, row 2 has 0"):
        denoiser.result_.place(values.to_numpy())


@pytest.mark.filterwarnings("error:Too few measurements")
def test_the_transformer_warns_of_new_vertices_but_not_of_fitted_ones(denoiser):
    denoiser.transform(TABLE.iloc[:2, :N])
    with pytest.warns(dd.DataWarning, match="ones: 'v60' has 1. Measure"):
        denoiser.transform(pd.concat([TABLE.iloc[:2, :N], some(1)[:1]]))
