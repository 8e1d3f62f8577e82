"""The compiled stress and its descents, beside NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from daskdenoise.metric.descent import Stress, _evaluate, lbfgs, with_momentum
from daskdenoise.models.coordinates.model import Points

N, WIDTH = 12, 3
SPACES = pytest.mark.parametrize("radius", [0.0, 0.8, -0.8])
HEIGHTS = pytest.mark.parametrize("raised", [False, True])


def problem(radius, raised):
    """Return a `Stress` that starts near the truth, and the same function in NumPy."""
    rng, (u, v) = np.random.default_rng(0), np.triu_indices(N, 1)

    def lengths(unknowns):
        points, roots = unknowns[: N * WIDTH].reshape(N, WIDTH), unknowns[N * WIDTH : -1]
        growth = np.exp(unknowns[-1]) if radius else 1
        model = Points(points * growth, None, radius * growth, roots**2 if raised else None)
        return model.expected_pairs(u, v)

    truth = np.concatenate([rng.normal(size=N * WIDTH), rng.uniform(0.3, 0.6, N * raised), [0]])
    wanted, weight = rng.normal(lengths(truth), 0.05), rng.uniform(0.5, 2, len(u))
    start, units = rng.normal(truth, 0.1), rng.uniform(0.1, 0.2, len(truth))
    units[-1] /= 10
    scratch = np.full((2, N, WIDTH + 2), np.nan), np.full(len(u), np.nan)
    ends = u.astype(np.uint32), v.astype(np.uint32)
    stress = Stress(*ends, wanted, weight, start, units, WIDTH, radius, 0.0, *scratch)
    return stress, lambda x: weight @ (lengths(start + units * x) - wanted) ** 2 / 2


@SPACES
@HEIGHTS
def test_a_first_step_follows_the_gradient(radius, raised):
    stress, plain = problem(radius, raised)
    slope = approx_fprime(0 * stress.start, plain, 1e-7)
    np.testing.assert_allclose(with_momentum(stress, 2, 1e-3, 0.0), -1e-3 * slope, atol=1e-8)


@SPACES
@HEIGHTS
def test_both_descents_reach_the_least_stress(radius, raised):
    stress, plain = problem(radius, raised)
    least = minimize(plain, 0 * stress.start, method="L-BFGS-B").fun
    assert least < plain(0 * stress.start) / 5
    assert plain(lbfgs(stress, 500, 0.0)) < 1.001 * least
    assert plain(with_momentum(stress, 3000, 0.5, 0.0)) < 1.01 * least


def test_points_that_coincide_stay_finite():
    stress, _ = problem(0.0, False)
    assert not lbfgs(stress._replace(start=0 * stress.start), 10, 0.0).any()


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError, match="only a kernel"):
        _evaluate()
