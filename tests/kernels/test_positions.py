"""The joint fit's gradient, link and placing, against slow and obvious forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from daskdenoise.config.link import Curve
from daskdenoise.graph.pairs import Pairs
from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.guidance import Guidance
from daskdenoise.models.model import one_round
from daskdenoise.models.positions.likelihood import (
    EXPONENTIAL,
    IDENTITY,
    LOGISTIC,
    Measured,
    gradient,
)
from daskdenoise.models.positions.link import GRID, FreeLink
from daskdenoise.models.positions.model import Positions
from daskdenoise.observation.model import Observation
from daskdenoise.observation.noise import Noise
from daskdenoise.observation.values import describe

N = 7
# For each response: the terms of the variance, and the log-likelihood that they imply.
LIKELIHOODS = {
    IDENTITY: ((4.0, 0, 0), lambda y, m: norm.logpdf(y, m, 2)),
    EXPONENTIAL: ((0, 1.0, 0), lambda y, m: y * np.log(m) - m),
    LOGISTIC: ((0, 1.0, -1.0), lambda y, m: np.log(np.where(y > 0, m, 1 - m))),
}


def slopes(function, at):
    steps = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + s) - function(at - s)) / 2e-6 for s in steps], at.shape)


@pytest.mark.parametrize("response", LIKELIHOODS)
def test_the_gradient_is_that_of_the_log_likelihood(response):
    rng, (u, v) = np.random.default_rng(response), np.triu_indices(N, 1)
    terms, likelihood = LIKELIHOODS[response]
    values = rng.integers(2, size=len(u)).astype(float)
    bounds = (rng.integers(-1, 2, len(u)) * (response == IDENTITY)).astype(np.int8)
    data = Measured(N, u, v, values, np.ones(len(u)), bounds, response)
    state = {
        "points": rng.normal(0, 0.4, (N, 3)),
        "spreads": rng.uniform(0.01, 0.1, N),
        "offsets": rng.normal(0, 0.2, N),
        "table": 1 - np.sqrt(GRID),
    }

    def total(points, spreads, offsets, table):
        lengths = np.sqrt(((points[u] - points[v]) ** 2).sum(1) + spreads[u] + spreads[v])
        means = data.respond(np.interp(lengths, GRID, table) + offsets[u] + offsets[v])
        beyond = norm.logcdf(bounds * (means - values) / 2)
        return np.where(bounds == 0, likelihood(values, means), beyond).sum()

    found = gradient(data, **state, terms=np.array(terms, float))
    for name, at in state.items():
        wanted = slopes(lambda x, name=name: total(**state | {name: x}), at)
        np.testing.assert_allclose(getattr(found, name)[0], wanted, atol=1e-5)


def test_a_free_link_falls_and_knows_its_derivatives():
    link = FreeLink(2.0, 1.0, False)
    parameters = link.start + np.random.default_rng(0).normal(size=len(link.start))
    table, derivatives = link.table(parameters)
    assert (np.diff(table) < 0).all()
    for cell in (0, 30, 90):
        wanted = slopes(lambda x, cell=cell: link.table(x)[0][cell], parameters)
        np.testing.assert_allclose(derivatives[cell], wanted, atol=1e-6)


def test_rounds_bring_a_displaced_vertex_and_its_effect_back():
    rng, everyone, index = np.random.default_rng(0), np.arange(60), np.linspace(-8, 8, 4001)
    model = Positions(
        rng.random((60, 2)),
        Curve(GRID, 3 - 2 * GRID),
        spreads=np.zeros(60),
        offsets=rng.normal(0, 0.3, 60),
        response=Curve(index, np.exp(index)),
    )
    means = model.expected(everyone, everyone).astype("f4")
    values = describe(Pairs(everyone, everyone, means[0].astype(float), np.ones(60)), 1.0)
    observation = Observation(1.0, 1.0, Noise(values, (1e-4, 0, 0), 1e-5, False), "none")
    own = model.take(everyone[:3])
    moved = replace(own, points=own.points + 0.1, offsets=own.offsets - 0.3)
    for _ in range(12):
        moved = one_round(
            model, DenseTile(everyone, everyone[:3], means[:, :3]), moved, observation
        )
    np.testing.assert_allclose(moved.points, own.points, atol=0.01)
    np.testing.assert_allclose(moved.offsets, own.offsets, atol=0.01)


def test_guidance_follows_the_mean_where_the_link_is_steep_and_the_geometry_where_it_is_flat():
    link = Curve(np.array([0, 1, 4.0]), np.array([100, 0, -1e-6]))
    guidance = Guidance(Curve(np.array([0, 4.0]), np.array([0, 4.0])), unit=2.0)
    found = guidance.distances(link, np.array([50, 0.0]), np.array([0.4, 1.5]))
    np.testing.assert_allclose(found, [0.5, 3], atol=0.01)
