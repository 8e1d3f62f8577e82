"""Fresh noise from each kind of evidence, and the test of outliers against their triangles."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from daskdenoise.config.settings import Settings
from daskdenoise.observation.account import Compared
from daskdenoise.observation.evidence import fresh_noise
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.outliers import fits_between, judge_classes
from daskdenoise.observation.values import Values

MEANS = np.random.default_rng(0).uniform(20, 200, 4000)
CONTACTS = Observation(
    1.0, 1.0, unexplained(Values(99, 50, (0, 999), 99, 0, True, 9, 0), False), "none"
)


def evidence(values, scatter=None, weight=None, **settings):
    """Return its name, and the standard deviation that it gives each pair."""
    pairs = Compared(values, MEANS, MEANS, scatter=scatter)
    found = fresh_noise(pairs, CONTACTS, Settings("similarity", **settings), weight)
    return found and (found["evidence"], found["fresh"].variance(pairs, CONTACTS) ** 0.5)


@pytest.mark.parametrize(("noise", "wanted"), [(3, 3 + 0 * MEANS), ("5%", 0.05 * MEANS)])
def test_stated_noise_is_that_of_one_measurement(noise, wanted):
    name, deviations = evidence(MEANS, weight=4.0, noise=noise)
    assert name == "stated"
    np.testing.assert_allclose(deviations, wanted / 2)


def test_two_directions_give_the_noise_of_their_mean_despite_some_wild_ones():
    ways = np.random.default_rng(1).normal(MEANS, 0.02 * MEANS, (2, len(MEANS)))
    ways[0, ::20] += 300
    name, deviations = evidence(ways.mean(0), np.abs(ways[0] - ways[1]) / 2)
    assert name == "repeats"
    assert np.median(deviations / MEANS) == pytest.approx(0.02 / 2**0.5, rel=0.1)
    assert deviations[::20].min() > 100


def test_a_value_written_twice_is_no_evidence_of_no_noise():
    assert not evidence(MEANS, np.zeros(len(MEANS)))


def test_whole_numbers_are_counts_only_if_they_vary_as_counts_do():
    name, deviations = evidence(np.random.default_rng(1).poisson(MEANS).astype(float))
    assert (name, np.median(deviations**2 / MEANS)) == ("counts", pytest.approx(1, abs=0.02))
    assert not evidence(np.rint(MEANS))


def test_bounds_are_those_of_a_loop_over_the_third_vertices():
    rng = np.random.default_rng(0)
    legs, lengths = cdist(rng.random((8, 3)), rng.random((5, 3))), rng.uniform(0, 1.5, 28)
    legs[rng.random(legs.shape) < 0.3] = np.nan
    u, v = np.triu_indices(8, 1)
    for at, found in enumerate(fits_between(legs, u, v, lengths).T):
        known = [(a, b) for a, b in zip(legs[u[at]], legs[v[at]], strict=True) if a + b == a + b]
        wanted = [(abs(a - b) <= lengths[at], lengths[at] <= a + b) for a, b in known]
        assert found.tolist() == np.all([(True, True), *wanted], axis=0).tolist()


def test_a_few_inflated_legs_do_not_refute_a_short_distance():
    legs, ends = np.ones((2, 100)), (np.array([0]), np.array([1]))
    for inflated, wanted in (3, True), (10, False):
        legs[0, :inflated] = 2
        assert fits_between(legs, *ends, np.array([0.1])).all() == wanted


@pytest.mark.parametrize(
    ("inside", "by_chance", "doubted", "wanted"),
    [
        (0.9, 0.1, True, 0.98),
        (0.3, 0, True, 0.99),
        (0.3, 0.3, True, 0),
        (1, 1, True, 0),
        (1, 1, False, 1),
    ],
    ids=[
        "detail",
        "detail among more junk",
        "junk",
        "doubted, with room for all",
        "contradicting nothing",
    ],
)
def test_outliers_are_believed_as_far_as_junk_would_not_fit_in(inside, by_chance, doubted, wanted):
    order = np.arange(50)
    controls = np.tile(order < 50 * by_chance, (4, 1))
    facts = np.ones(50), order < 50 * inside, controls, np.full(50, doubted)
    found = judge_classes(*facts, sure=order < 0)[2]
    assert found[0] == pytest.approx(wanted, abs=0.02)
    assert found[order >= 50 * inside].max(initial=0) <= 0.1


def test_a_confirmed_outlier_is_believed_among_junk_if_it_fits_in():
    inside, sure = np.arange(50) < 15, np.isin(np.arange(50), [0, 49])
    found = judge_classes(np.ones(50), inside, np.tile(inside, (4, 1)), np.ones(50, bool), sure)[2]
    assert np.flatnonzero(found).tolist() == [0]
