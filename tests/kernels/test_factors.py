import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from daskdenoise.kernels.alternate import Rule
from daskdenoise.kernels.factors import Factors, Regression
from daskdenoise.kernels.noise import Noise, Values
from daskdenoise.kernels.tiles import DenseTile

GAIN, UNIT, LEVEL, CUT = 2.0, 3.0, 0.7, 10.0


def ridge_regression(values, factors, v, among, robust):
    """One target's factors, from the normal equations of its own pairs."""
    means = factors.block(np.arange(len(values)), [v])[:, 0]
    used = [u for u in among if u != v and not np.isnan(values[u, v])]
    used = [u for u in used if not robust or abs(GAIN * values[u, v] - means[u]) <= CUT]
    design, wanted = factors.points[used] * factors.axes / UNIT, GAIN * values[used, v] - LEVEL
    gram = design.T @ design + np.diag(factors.ridge)
    return np.linalg.solve(gram, design.T @ wanted / UNIT + factors.ridge * factors.centre)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(2, 30),
    rank=st.integers(1, 6),
    missing=st.sampled_from([0, 0.2, 0.8, 1]),
    robust=st.booleans(),
    sparse=st.booleans(),
    pieces=st.integers(1, 4),
)
def test_the_regression_is_each_vertexs_ridge_fit(seed, n, rank, missing, robust, sparse, pieces):
    rng, everyone = np.random.default_rng(seed), np.arange(n)
    axes, ridge = UNIT * rng.choice([-1, 1], rank), rng.uniform(0.5, 2, rank)
    factors = Factors(rng.normal(size=(n, rank)), axes, rng.normal(size=rank), ridge, LEVEL)
    values = np.where(rng.random((n, n)) < missing, np.nan, rng.normal(0, 4, (n, n))).astype("f4")
    shape = Values(LEVEL, UNIT, (-99, 99), 1, 0, False, 0, 0)
    rule = Rule(GAIN, 1, Noise(shape, ((CUT / 5) ** 2, 0, 0), 0.1, robust), "none")
    targets, among = everyone[n // 3 :], everyone[rng.random(n) < 0.9]
    regression = Regression(factors, factors.points[targets], rule, among)
    for sources in np.array_split(everyone, pieces):
        tile = DenseTile(sources, targets, values[np.ix_(sources, targets)])
        regression.add(tile.to_sparse("missing") if sparse else tile)
    wanted = [ridge_regression(values, factors, v, among, robust) for v in targets]
    np.testing.assert_allclose(regression.finish(), wanted, atol=5e-3)
