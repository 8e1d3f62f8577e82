"""The share of noise in what a fit leaves, and the correction of a fit that blurs."""

import numpy as np
import pytest
from scoring import symmetric, true_distances

from daskdenoise.models.blend import Blend
from daskdenoise.models.factors.model import Factors
from daskdenoise.models.sharpening import Sharpening
from daskdenoise.observation import noise_share as shares
from daskdenoise.observation.triangles import Block, Triangles

TRUTH = true_distances("torus", 120)
NOISES = {
    "even": lambda rng: rng.normal(0, 0.02, TRUTH.shape),
    "skewed": lambda rng: TRUTH * (rng.gamma(4, 0.25, TRUTH.shape) - 1),
}


def noise_share(measured, fitted):
    block = Block(measured, fitted, ~np.eye(len(fitted), dtype=bool))
    triangles = Triangles([block], np.random.default_rng(0), np.asarray)
    return shares.noise_share(triangles, np.ones(len(triangles.grid)))


@pytest.mark.parametrize("kind", NOISES)
def test_all_that_a_true_fit_leaves_is_noise(kind):
    measured = TRUTH + symmetric(NOISES[kind](np.random.default_rng(1)))
    assert noise_share(measured, TRUTH).min() > 0.7


@pytest.mark.parametrize("share", [0.01, 0.2])
def test_the_share_of_noise_beside_a_misfit_is_found_within_a_factor_of_two(share):
    rng = np.random.default_rng(1)
    measured = TRUTH + symmetric(rng.normal(0, 0.02 * share**0.5, TRUTH.shape))
    fitted = TRUTH + symmetric(rng.normal(0, 0.02 * (1 - share) ** 0.5, TRUTH.shape))
    assert share / 2 < np.median(noise_share(measured, fitted)) < 2 * share


def test_a_sharpened_blend_agrees_with_the_formula_for_blocks_and_for_pairs():
    points = np.random.default_rng(0).random((12, 2))
    factors = Factors(points, -np.ones(2), np.zeros(2), np.zeros(2), 2.0)
    cut = Sharpening(0.0, -1.0, 0.1, np.array([1.0, 1.2]), np.array([0.1, 0.0]))
    blend, everyone = Blend([factors], [1.0], cut), np.arange(12)
    plain = 2 - points @ points.T
    blur = (np.diag(plain)[:, None] + np.diag(plain)) / 2
    wanted = plain - blur * np.clip(1.2 - plain / blur, 0, 0.2) / 2
    assert 0 < np.mean(wanted == plain) < 1
    np.testing.assert_allclose(blend.expected(everyone, everyone), wanted)
    np.testing.assert_allclose(
        blend.expected_pairs(everyone, everyone[::-1]), wanted[::-1].diagonal()[::-1]
    )
