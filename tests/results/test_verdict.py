import re

import numpy as np
import pytest
from scoring import error, noisy, quietly, symmetric, true_distances

import daskdenoise as dd
from daskdenoise.report.verdict import baseline, judge
from daskdenoise.report.words import number, percent


def share(text):
    return int(re.search(r"(\d+)%", text)[1]) / 100


@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_the_noise_said_to_be_removed_is_what_was_removed(noise):
    made = dd.Simulation("circle", 150, noise=noise)
    result = quietly(made, kind="distance")
    verdict = judge(result)
    assert verdict.level == "good"
    removed = 1 - error(result, made) / noise
    assert share(dict(verdict.findings)["Noise"]) == pytest.approx(removed, abs=0.08)


def test_exact_input_is_not_said_to_be_cleaned():
    findings = dict(judge(quietly(true_distances("tree", 40), kind="distance")).findings)
    assert findings["Noise"].startswith("None was removed")


def test_pure_noise_is_not_trusted_and_gets_no_error_bars():
    verdict = judge(quietly(noisy(np.ones((100, 100)), 0.1), kind="distance"))
    assert verdict.headline.startswith("Do not rely")
    assert "Near pairs" not in dict(verdict.findings)


def test_the_share_of_chained_distances_is_told():
    made = dd.Simulation("circle", 150, noise=0.01, window=0.3)
    result = quietly(made, link=made.link)
    verdict = judge(result)
    assert "inferred from shorter ones" in verdict.headline
    chained = 1 - result.certified().mean()
    assert share(dict(verdict.findings)["Chains"]) == pytest.approx(chained, abs=0.02)


def test_the_baseline_knows_each_vertex_s_own_level():
    truth, delay = true_distances("circle", 150), np.random.default_rng(1).random(150)
    values = noisy(truth + symmetric(3 * (delay[:, None] + delay)), 0.05)
    report = quietly(values, kind="distance", vertex_effects="additive").report
    assert baseline(report)[1] == pytest.approx(np.hypot(truth.std(), 0.05), rel=0.15)
    assert report["fit"]["constant_rmse"] > 3 * baseline(report)[1]


def test_numbers_are_rounded_as_people_do():
    assert list(map(number, [12345.6, 0.012345, 0, 2e-9])) == ["12300", "0.0123", "0", "2e-09"]
    assert list(map(percent, [0, 0.0004, 0.999, 1])) == ["0%", "0.04%", "over 99%", "100%"]
