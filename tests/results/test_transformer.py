import numpy as np
import pandas as pd
import pytest
from scoring import noisy
from sklearn.base import clone
from sklearn.cluster import AgglomerativeClustering
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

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
