import numpy as np
import pytest
from scoring import true_distances

import daskdenoise as dd
from daskdenoise.graph.pairs import Pairs
from daskdenoise.metric.learn_link import learn_link
from daskdenoise.observation.noise import unexplained
from daskdenoise.observation.values import describe


@pytest.mark.parametrize("p", [lambda d: 2 + 3 * d, lambda d: np.exp(-4 * d), np.sqrt])
def test_inverting_undoes_a_rising_or_a_falling_link(p):
    distances = np.linspace(0.01, 2, 50)
    np.testing.assert_allclose(dd.Link(p, diameter=2).invert(p(distances)), distances, atol=1e-5)


def test_a_link_that_turns_flat_gets_a_window():
    link = dd.Link(lambda d: np.maximum(1 - 2 * d, 0.2), diameter=1)
    assert link.window == pytest.approx(0.4, abs=1e-3)
    assert dd.Link(lambda d: 1 - d, diameter=1).window is None


@pytest.mark.parametrize(
    ("p", "reach", "words"),
    [
        (lambda d: np.cos(5 * d), {"diameter": 1}, "not monotone.*distance 0.6"),
        (lambda d: 0 * d, {"diameter": 1}, "constant"),
        (lambda d: 1 / d, {"diameter": 1}, "not finite at distance 0"),
        (lambda d: float(d), {"diameter": 1}, "numpy.vectorize"),
        (lambda d: d, {}, "needs its reach"),
        (lambda d: d, {"window": -1}, "window is -1"),
        (lambda d: d, {"window": 2, "diameter": 1}, "exceeds"),
    ],
)
def test_a_bad_link_is_refused_with_its_cause(p, reach, words):
    with pytest.raises(dd.InputError, match=words):
        dd.Link(p, **reach)


def test_a_few_tight_groups_do_not_push_the_other_pairs_out_of_reach():
    truth = true_distances("torus", 300)
    means, pairs = 0.1 * np.exp(-6 * truth), np.triu_indices(300, 1)
    noise = unexplained(describe(Pairs(*pairs, means[pairs], np.ones(len(pairs[0]))), 1.0), False)

    def in_reach(table):
        found = learn_link(table, table > 0, means, noise, np.random.default_rng(0))
        return np.mean(table > found.curve(np.array(found.reach)))

    tall = means.copy()
    tall[:3, :3] = 3.0
    assert in_reach(tall) > 0.3 * in_reach(means)
