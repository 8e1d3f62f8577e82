"""Whole runs under each kind of evidence of noise, and what becomes of single measurements."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist
from scoring import error, noisy, quietly, symmetric, true_distances

import daskdenoise as dd
from daskdenoise.cli import main
from daskdenoise.report.verdict import judge

POINTS = np.random.default_rng(0).normal(size=(70, 40)) / np.arange(1, 41) ** 0.7
FEATURES = cdist(POINTS, POINTS)  # Too many dimensions for slight noise to break a triangle.
PAIRS = np.triu_indices(70, 1)


def evidence(result):
    return result.report["fit"]["noise_evidence"], dict(judge(result).findings)["Evidence"]


def coverage(result):
    return np.mean((np.abs(result.distances() - FEATURES) <= 1.645 * result.stderr())[PAIRS])


@pytest.mark.parametrize(("noise", "most"), [(0.002, 1.02), (0.1, 0.85), ("0.1%", 1.02)])
def test_stated_noise_gives_honest_errors_where_triangles_show_none(noise, most):
    spread = FEATURES / 1000 if isinstance(noise, str) else noise
    observed = FEATURES + spread * noisy(0 * FEATURES, 1)
    result = quietly(observed, kind="distance", noise=noise)
    assert error(result, FEATURES) < most * (observed - FEATURES)[PAIRS].std()
    assert 0.8 < coverage(result) < 0.97
    assert evidence(result) == ("stated", f"You stated the noise, with noise={noise}.")


def test_triangles_overrule_a_stated_noise_that_is_far_too_small():
    truth = true_distances("square", 50)
    result = quietly(noisy(truth, 0.05), kind="distance", noise=0.001)
    assert error(result, truth) < 0.02
    assert "Broken triangles show more" in evidence(result)[1]


def test_no_noise_at_all_keeps_every_measurement():
    observed = noisy(true_distances("square", 20), 0.05) + 1
    found = quietly(observed, kind="distance", noise=0).distances()
    np.testing.assert_allclose(found[0, 1:], observed[0, 1:], rtol=1e-6)


@pytest.mark.parametrize("noise", [-1, np.nan, np.inf, True, "5", "-5%", "five%", "%", [0.1]])
def test_noise_that_is_neither_a_deviation_nor_a_percentage_is_refused(noise):
    with pytest.raises(dd.InputError, match=r"noise is .*such as 0\.3.*such as '5%'"):
        dd.denoise(FEATURES, kind="distance", noise=noise)


@pytest.mark.parametrize("other", [{"exact": True}, {"polish": False}, {"sparsity": 0.5}])
def test_noise_that_would_be_ignored_is_refused(other):
    with pytest.raises(dd.InputError, match=f"cannot be combined with {next(iter(other))}"):
        dd.denoise(FEATURES, kind="distance", noise=0.1, **other)


@pytest.mark.parametrize(
    ("flag", "stated"), [("0.01", 0.01), ("2%", "2%"), ("x", None), ("", None)]
)
def test_the_flag_takes_a_number_or_a_percentage(tmp_path, flag, stated):
    np.save(tmp_path / "in.npy", noisy(FEATURES[:12, :12], 0.01))
    words = ["run", tmp_path / "in.npy", "--kind=distance", "--noise", flag, "-o", tmp_path / "o"]
    ran = CliRunner().invoke(main, list(map(str, words)))
    if stated is None:
        assert (ran.exit_code, "noise is" in ran.output) == (2, True)
    else:
        assert dd.open(tmp_path / "o").report["settings"]["noise"] == stated


@pytest.mark.parametrize("form", ["matrix", "edge list"])
def test_two_directions_show_the_noise(form):
    data = np.random.default_rng(1).normal(FEATURES, 0.004)
    if form == "edge list":
        u, v = np.nonzero(~np.eye(70, dtype=bool))
        data = pd.DataFrame({"source": u, "target": v, "value": data[u, v]})
    result = quietly(data, kind="distance")
    assert evidence(result)[0] == "repeats"
    assert result.report["fit"]["noise_sd"] == pytest.approx(0.004 / 2**0.5, rel=0.1)
    assert 0.85 < coverage(result) < 0.95


def test_a_bad_route_is_expected_again_but_is_no_distance():
    rng, truth = np.random.default_rng(0), true_distances("square", 60)
    detour = 0.5 * symmetric(rng.random(truth.shape) < 0.05)
    result = quietly(rng.normal(truth + detour, 0.003), kind="distance")
    assert np.abs(result.expected() - truth - detour)[detour > 0].max() < 0.01
    assert np.abs(result.distances() - truth)[detour > 0].max() < 0.01
    assert len(result.suspects()) >= np.count_nonzero(detour) / 2


@pytest.mark.slow
def test_large_counts_are_kept_and_small_ones_pooled():
    rng, bins = np.random.default_rng(0), np.arange(150)
    cover, apart = rng.lognormal(0, 0.3, 150), np.abs(bins[:, None] - bins)
    means = np.outer(cover, cover) * 20_000 / np.maximum(apart, 1) ** 2
    counts = symmetric(rng.poisson(means))
    result = quietly(counts, kind="similarity", vertex_effects="multiplicative")
    assert evidence(result)[0] == "counts"
    found, far = result.expected(), apart > 80
    np.testing.assert_allclose(found[apart == 1], counts[apart == 1], rtol=0.05)
    assert (found - means)[far].std() < 0.6 * (counts - means)[far].std()
    assert np.mean(np.abs(result.neighbours(1)[0][:, 0] - bins) == 1) > 0.95


def test_a_few_near_pairs_that_contradict_nothing_are_kept():
    threads = np.arange(24)
    core, chip = (part[:, None] == part for part in (threads % 12, threads % 12 // 6))
    truth = np.where(core, 7.5, np.where(chip, 19, 82))
    result = quietly(truth * (1 + noisy(0 * truth, 0.02)), kind="distance")
    assert np.abs(result.distances(range(12), range(12, 24)).diagonal() - 7.5).max() < 1


def test_the_verdict_says_kept_only_of_measurements_that_are_unchanged():
    points = np.random.default_rng(0).integers(10, size=(40, 3))
    exact = cdist(points, points, "cityblock")
    assert judge(quietly(exact, kind="distance")).headline.startswith("Your measurements were kept")
    exact[0, 1] = exact[1, 0] = 300
    result = quietly(exact, kind="distance")
    assert result.distances(0, 1).item() < 30
    assert result.report["fit"]["changed_share"] == pytest.approx(1 / 780)
    assert "0.13% were moved" in judge(result).headline


@pytest.mark.slow
def test_placing_with_patches_keeps_no_junk():
    truth = true_distances("torus", 305)
    observed = truth * (1 + noisy(0 * truth, 0.02))
    junk = symmetric(np.random.default_rng(1).random(truth.shape) < 0.05)
    result = quietly(np.where(junk, observed + 0.5, observed)[:300, :300], kind="distance")
    assert result.report["choices"]["patches"]
    nearest, rows = (np.arange(5), truth[300:, :300].argmin(1)), observed[300:, :300].copy()
    rows[nearest] += 0.5
    assert np.abs(result.place(rows) - truth[300:, :300])[nearest].max() < 0.1
