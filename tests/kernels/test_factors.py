import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from daskdenoise.graph.tiles import DenseTile
from daskdenoise.models.factors.model import Factors, Regression

UNIT, LEVEL = 3.0, 0.7


def ridge_regression(values, factors, v):
    """One target's factors, from the normal equations of its own pairs."""
    used = [u for u in range(len(values)) if u != v and not np.isnan(values[u, v])]
    design, wanted = factors.points[used] * factors.axes / UNIT, values[used, v] - LEVEL
    gram = design.T @ design + np.diag(factors.ridge)
    return np.linalg.solve(gram, design.T @ wanted / UNIT + factors.ridge * factors.centre)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(2, 30),
    rank=st.integers(1, 6),
    missing=st.sampled_from([0, 0.2, 0.8, 1]),
    sparse=st.booleans(),
    pieces=st.integers(1, 4),
)
def test_the_regression_is_each_vertexs_ridge_fit(seed, n, rank, missing, sparse, pieces):
    rng, everyone = np.random.default_rng(seed), np.arange(n)
    axes, ridge = UNIT * rng.choice([-1, 1], rank), rng.uniform(0.5, 2, rank)
    factors = Factors(rng.normal(size=(n, rank)), axes, rng.normal(size=rank), ridge, LEVEL)
    values = np.where(rng.random((n, n)) < missing, np.nan, rng.normal(0, 4, (n, n))).astype("f4")
    targets = everyone[n // 3 :]
    regression = Regression(factors, factors.points[targets], UNIT)
    for sources in np.array_split(everyone, pieces):
        tile = DenseTile(sources, targets, values[np.ix_(sources, targets)])
        regression.add(tile.to_sparse("missing") if sparse else tile)
    wanted = [ridge_regression(values, factors, v) for v in targets]
    np.testing.assert_allclose(factors.points[targets] + regression.finish(), wanted, atol=5e-3)
