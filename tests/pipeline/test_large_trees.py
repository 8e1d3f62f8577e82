"""Trees that grow from a core. The limits are lowered, so that a few hundred leaves are many."""

import numpy as np
import pytest
from lineages import paths, sequences, splits
from scoring import error, noisy, quietly, symmetric, thinned, warned

import daskdenoise as dd
from daskdenoise.models.tree import family, model
from daskdenoise.queries import newick


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(family, "MOST_AT_ONCE", 200)
    monkeypatch.setattr(family, "CORE_LEAVES", 100)
    monkeypatch.setattr(model, "REGION_LEAVES", 60)
    monkeypatch.setattr(newick, "MOST_LEAVES", 300)
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_VERTICES", 320)
    monkeypatch.setattr("daskdenoise.config.budget.PART_SAMPLE", 250)
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_DEGREE", 50)


@pytest.mark.slow
def test_more_leaves_give_a_better_tree_within_the_sample_and_beyond(low_limits):
    truth, true = paths(600)
    values = noisy(truth, 0.01)
    results = [quietly(values[:n, :n], kind="distance") for n in (200, 201, 600)]
    errors = [np.std(one.distances(range(200), range(200)) - truth[:200, :200]) for one in results]
    assert errors[1] < 1.15 * errors[0] and errors[2] < 0.75 * errors[0]
    tree = results[2].tree()
    assert len(true & splits(tree, 600).keys()) > 0.85 * len(true) and tree.distortion < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["gaps", "weights", "duplicates", "unmeasured"])
def test_a_grown_tree_bears_what_a_small_one_does(fault, low_limits):
    truth, rng = paths(500)[0], np.random.default_rng(0)
    if fault == "duplicates":
        truth = truth[np.ix_(*[np.arange(500) * (np.arange(500) % 2)] * 2)]
    values, keywords = noisy(truth, 0.01), {}
    if fault == "weights":
        weights = symmetric(np.where(rng.random(truth.shape) < 0.2, 1e-3, 1.0))
        values = truth + (values - truth) / np.sqrt(weights + np.eye(500))
        keywords = {"weights": weights}
    values = thinned(values, 0.8 if fault == "gaps" else 1)
    if fault == "unmeasured":
        values[-1] = values[:, -1] = np.nan
    result = quietly(values, kind="distance", space="tree", **keywords)
    assert np.nanmedian(np.abs(result.distances() - truth)) < 0.001
    assert result.tree().count(",") == 499 - (fault == "unmeasured")


@pytest.mark.slow
def test_sequences_keep_their_branching_order_when_grown(low_limits):
    from skbio import DistanceMatrix
    from skbio.tree import nj

    (values,), true = sequences(500, 1000)
    trees = (
        quietly(values, kind="distance", space="tree").tree(),
        nj(DistanceMatrix(symmetric(values))),
    )
    ours, theirs = (len(true - splits(tree, 500).keys()) for tree in trees)
    assert ours <= theirs


@pytest.mark.slow
def test_workers_grow_the_tree_of_thousands_of_leaves(client, tmp_path):
    truth = paths(3500)[0]
    result = quietly(noisy(truth, 0.01), kind="distance", client=client, out=tmp_path / "a.zarr")
    assert result.report["choices"]["model"] == "tree"
    assert error(result, truth) < 0.001
    assert dd.open(tmp_path / "a.zarr").tree().count(",") == 3499


@pytest.mark.slow
def test_a_limit_that_shuts_out_the_best_family_is_a_warning(monkeypatch):
    values = noisy(paths(150)[0], 0.01)
    assert not warned(quietly(values, kind="distance"), "SHUT OUT")
    monkeypatch.setattr(family, "MOST_GROWN", 149)
    assert warned(quietly(values, kind="distance"), "a tree left")
    assert not warned(quietly(dd.Simulation("square", 150, noise=0.1)(), kind="distance"), "SHUT")
    with pytest.raises(dd.InputError, match="at most 149 vertices"):
        dd.denoise(values, kind="distance", space="tree")
