"""Bins that are named by position: the prior along the genome, and chromosomes in one piece."""

from dataclasses import replace

import numpy as np
import pytest
from nuclei import contact_map
from scoring import quietly, symmetric

from daskdenoise.config.loci import places_of
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.queries.polymer import strung

HIC = {"kind": "similarity", "vertex_effects": "multiplicative"}


def deviance(result, means):
    upper = np.triu_indices(len(means), 1)
    true, found = means[upper], np.maximum(result.expected()[upper], 1e-3)
    return np.nanmean(true * np.log(true / found) - true + found)


def share(result):
    return next(row["share"] for row in result.report["candidates"] if row["family"] == "genome")


@pytest.fixture(scope="module")
def shallow():
    counts, means = contact_map(240, 10)
    return counts, means, quietly(counts, **HIC), quietly(counts.to_numpy(), **HIC)


def test_names_lower_the_error_of_a_shallow_map(shallow):
    _, means, named, plain = shallow
    assert share(named) > 0.5 and share(plain) == 0
    assert deviance(named, means) < 0.75 * deviance(plain, means)


@pytest.mark.slow
def test_the_order_comes_from_the_names_and_not_from_the_rows(shallow):
    counts, means, named, _ = shallow
    order = np.random.default_rng(0).permutation(len(means))
    mixed = quietly(counts.iloc[order, order], **HIC)
    assert deviance(mixed, means[np.ix_(order, order)]) < 1.3 * deviance(named, means)


@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@pytest.mark.slow
def test_names_that_the_contacts_refute_change_little(shallow):
    counts, means, _, plain = shallow
    names = np.random.default_rng(0).permutation(counts.index)
    wrong = quietly(counts.set_axis(names, axis=0).set_axis(names, axis=1), **HIC)
    assert share(wrong) < 0.15 and deviance(wrong, means) < 1.1 * deviance(plain, means)
    points = np.asarray(wrong.coordinates(3))[np.argsort(places_of(list(names)))]
    assert np.median(np.linalg.norm(np.diff(points, axis=0), axis=1)) > points.std()


@pytest.mark.filterwarnings("ignore::daskdenoise.DataWarning")
@pytest.mark.slow
def test_no_step_along_a_chromosome_is_longer_than_the_radius_of_gyration():
    counts, mappable = contact_map(240, 20)[0], np.where(np.arange(240) % 20 == 7, 0.02, 1)
    kept = np.random.default_rng(0).binomial(counts.to_numpy(int), np.outer(mappable, mappable))
    counts[:] = symmetric(kept)
    named, plain = quietly(counts, **HIC), quietly(counts.to_numpy(), **HIC)
    joined, long = np.diff(places_of(list(counts.index))) < 2, []
    for points in np.asarray(named.coordinates(3)), np.asarray(plain.coordinates(3)):
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)[joined]
        long.append(np.sum(steps > np.sqrt(np.nanvar(points, axis=0).sum())))
    assert long[0] == 0 < long[1]


def test_springs_bring_a_stray_bin_back_and_leave_a_gap_open():
    places = np.append(np.arange(40.0), np.arange(80.0, 120))
    truth = np.column_stack([np.cos(places / 25), np.sin(places / 25), places / 60])
    lengths = np.linalg.norm(truth[:, None] - truth, axis=2)
    start = np.where(places[:, None] == 20, -truth, truth)
    found = strung(start, [(np.arange(80), lengths)], places, lambda u, v: lengths[u, v])
    np.testing.assert_allclose(np.linalg.norm(found[:, None] - found, axis=2), lengths, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [30, 0.7], ids=["dense", "mostly zeros"])
@pytest.mark.every_case
def test_bins_beyond_the_sample_get_their_own_places(depth, monkeypatch):
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_VERTICES", 400)
    monkeypatch.setattr("daskdenoise.config.budget.PART_SAMPLE", 300)
    monkeypatch.setattr("daskdenoise.config.budget.SAMPLE_DEGREE", 10)
    counts, means = contact_map(900, depth)
    named, plain = quietly(counts, **HIC), quietly(counts.to_numpy(), **HIC)
    model = named._answer.estimate.model.families()["genome"][1][0]
    np.testing.assert_array_equal(model.places, places_of(named.labels))
    # On the dense map, rounding alone moves the sampled fit without names from 0.050 to 0.059.
    bar = 0.6 * (0.059 if depth > 1 else deviance(plain, means))
    assert deviance(named, means) < min(bar, deviance(plain, means))


def test_unstored_zeros_count_as_stored_ones_do(shallow):
    counts, _, named, _ = shallow
    model, everyone = named._answer.estimate.model.families()["genome"][1][0], np.arange(240)
    dense = DenseTile(everyone, everyone, counts.to_numpy("f4"))
    sums = []
    for tile in dense, dense.to_sparse("missing"), dense.to_sparse("zero"):
        gatherer = replace(model, knee=0).gather(model, named._answer.observation)
        gatherer.add(tile)
        sums.append(gatherer.finish())
    for other in sums[1:]:
        np.testing.assert_allclose(other.by_step, sums[0].by_step, atol=1e-6)
        np.testing.assert_allclose(other.by_knots[0], sums[0].by_knots[0], atol=1e-3)


def test_places_count_usual_steps_and_need_every_name():
    places = places_of(["b:0-10", "a:40-50", "b:10-20", "b:50-60", "a:30-40"])
    assert (places[2] - places[0], places[3] - places[2], places[1] - places[4]) == (1, 4, 1)
    assert abs(places[0] - places[1]) > 1e9
    assert places_of(["a:0-10", "a:10-20", "spike"]) is places_of(["a:0-10", "b:0-10"]) is None
