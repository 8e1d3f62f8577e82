"""The rule for one pair, beside its formula."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daskdenoise.config.link import Curve
from daskdenoise.models.estimate import Estimate
from daskdenoise.observation.account import Compared, FreshNoise, NoiseAccount
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import Noise
from daskdenoise.observation.outliers import Outliers
from daskdenoise.observation.values import Values
from daskdenoise.pairs.rule import Rule, blended, blended_stderr

# Residuals have variance 1, so an account's tables are the variances themselves.
RESIDUALS = Noise(Values(10, 1, (-99, 99), 10, 0, False, 1, 99), (1.0, 0.0, 0.0), 0.1, False)
PLAIN = Observation(1.0, -1.0, RESIDUALS, "none")
WARY = replace(PLAIN, noise=replace(RESIDUALS, robust=True))  # Doubts from 5 deviations on.
FIT, FIT_STDERR = 10.0, 0.5
variances = st.floats(0.2, 1.5)


def account(detail, noise, fresh=None, **more):
    """With `fresh`, the other noise is lasting."""
    known = None if fresh is None else FreshNoise((fresh, 0.0, 0.0))
    return NoiseAccount(np.zeros(1), np.array([detail]), np.array([noise]), fresh=known, **more)


def answer(value, noise, observation=PLAIN, curve=None, mean=FIT, closeness=None, **sides):
    """Return the distance, its standard error and the expected value."""
    means, rule = np.array([mean]), Rule(Estimate(None, curve), observation, noise)
    closeness = means if closeness is None else np.array([closeness])
    sides = {name: np.array([side]) for name, side in sides.items()}
    found = rule(Compared(np.array([value], float), means, closeness, **sides))
    distance = blended(rule.estimate.invert(closeness), found.weight, found.offset)
    stderr = blended_stderr(FIT_STDERR, found.weight, found.stderr)
    return distance.item(), stderr.item(), found.expected.item()


def believing(probability):
    chances, unused = np.full(2, probability), np.zeros(1)
    return Outliers(unused, np.array([5.0]), np.zeros(1), chances, unused, unused)


@given(st.floats(5, 15), variances, variances, variances)
def test_the_rule_is_its_formula(value, detail, lasting, fresh):
    total, gap = detail + lasting + fresh, value - FIT
    k, repeatable = detail / total / 0.9, min((detail + lasting) / total / 0.9, 1)
    stderr = np.sqrt((1 - k) ** 2 * FIT_STDERR**2 + k**2 * (lasting + fresh))
    wanted = FIT + k * gap, stderr, FIT + repeatable * gap
    assert answer(value, account(detail, lasting, fresh)) == pytest.approx(wanted)


def test_exact_data_come_back_to_the_bit():
    value = float(np.float32(12.3))
    assert answer(value, account(0.0, 0.0)) == (value, 0, value)


@pytest.mark.parametrize(("value", "noise"), [(np.nan, account(1, 0)), (12, account(0, 1))])
def test_the_fit_stands_where_a_pair_is_unmeasured_or_all_noise(value, noise):
    assert answer(value, noise) == (FIT, FIT_STDERR, FIT)


def test_a_weight_divides_the_noise():
    assert answer(12, account(1, 4), weights=4) == pytest.approx(answer(12, account(1, 1)))


def test_junk_counts_for_nothing_even_among_exact_values():
    assert answer(50, account(1, 0), WARY) == (FIT, FIT_STDERR, FIT)


def test_an_outlier_that_is_detail_is_kept_where_ordinary_values_are_not():
    noise = account(0, 1, outliers=believing(1.0))
    assert answer(2, noise)[:2] == (2, 1)
    assert answer(8, noise)[0] == FIT


def test_the_error_spans_both_readings_of_an_outlier_that_may_be_either():
    distance, stderr, _ = answer(30, account(0, 1, outliers=believing(0.5)), WARY)
    assert (distance, stderr) == pytest.approx((20, 10), rel=0.01)


def test_repeats_confirm_an_outlier_as_a_measurement_but_not_as_a_distance():
    noise = account(0, 1, fresh=0.01)
    assert answer(50, noise, WARY, scatter=0.1)[::2] == (FIT, 50)
    assert answer(50, noise, WARY, scatter=-1)[2] == FIT  # Measured once.
    assert answer(50, noise, WARY, scatter=20)[2] == FIT  # The repeats disagree.


@pytest.mark.parametrize(("bound", "distance"), [(8, FIT), (12, 12)])
def test_a_bound_counts_only_where_the_fit_breaks_it(bound, distance):
    assert answer(bound, account(1, 0), bounds=1)[0] == distance


def test_vertex_effects_are_taken_off_before_the_link_is_inverted():
    link = Curve(np.array([0.0, 10]), np.array([100.0, 0]))
    contacts = replace(RESIDUALS, values=replace(RESIDUALS.values, contacts=True))
    popular = Observation(1.0, 1.0, contacts, "multiplicative")
    found = answer(240, account(1, 0), popular, link, mean=200.0, closeness=50.0)
    assert found == pytest.approx((4, 0, 240))
    delayed = replace(PLAIN, effects="additive")
    assert answer(13, account(1, 0), delayed, closeness=4.0) == (7, 0, 13)


def test_beyond_the_reach_a_value_is_expected_again_but_gives_no_distance():
    assert answer(12, account(1, 0, reach=9.0)) == (FIT, FIT_STDERR, 12)
    assert answer(8, account(1, 0, reach=9.0))[0] == 8


def test_a_zero_is_a_duplicate_only_where_the_fit_agrees():
    noise = account(0, 1, zeros="exact")
    assert [answer(0, noise, mean=mean)[0] for mean in (0.5, 3.0)] == [0, 3]


@pytest.mark.parametrize("least", [0.0, 0.15])
def test_the_screen_lets_through_every_pair_that_the_rule_moves(least):
    rng, spared = np.random.default_rng(0), []

    def maybe(value):
        return value if rng.random() < 0.3 else None

    for _ in range(300):
        means = rng.uniform(0, 20, 200)
        values = (means + rng.standard_t(2, 200)) * (rng.random(200) < 0.97)
        sides = {
            "weights": rng.lognormal(size=200),
            "noisiness": rng.lognormal(size=200),
            "standing": rng.choice([-1, 0, 1], 200, p=[0.02, 0.96, 0.02]),
        }
        pairs = Compared(values, means, means, **{k: maybe(x) for k, x in sides.items()})
        detail, noise = (rng.exponential(size=6) * (rng.random(6) < p) for p in (0.25, 0.95))
        more = {
            "fresh": FreshNoise((0.3, 0.0, 0.0)),
            "outliers": believing(0.8),
            "zeros": "exact",
            "least_weight": 0.4,
        }
        more = {name: value for name, value in more.items() if maybe(value)}
        tables = NoiseAccount(np.linspace(2, 18, 6), detail, noise, near=(2.0, 4.0), **more)
        rule = Rule(Estimate(None), maybe(WARY) or PLAIN, tables)
        found, gaps = rule(pairs), rule.gaps(pairs)[0]
        marked = rule.may_move(pairs, means, gaps, rule.scores(pairs, gaps), least)
        assert marked[(found.weight if least else found.expected_weight) > least].all()
        spared.append(1 - marked.mean())
    assert np.mean(spared) > 0.25
