import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scoring import error, noisy, quietly, symmetric, true_distances

import daskdenoise as dd
from daskdenoise.report.verdict import baseline, judge
from daskdenoise.report.words import number, percent

sys.path.append(str(Path(__file__).parents[2] / "workflows"))
import surveys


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


def test_the_error_over_all_held_out_pairs_is_told_beside_that_without_bad_values():
    truth = true_distances("square", 60)
    late = symmetric(3.0 * (np.random.default_rng(0).random(truth.shape) < 0.1))
    result = quietly(noisy(truth, 0.02) + late, kind="distance")
    fit, verdict = result.report["fit"], result.report["verdict"]
    assert fit["overall_rmse"] == pytest.approx(3 * 0.1**0.5, rel=0.2)
    assert fit["held_out_rmse"] < 0.03
    assert f"Off by {number(fit['overall_rmse'])} on all held-out pairs" in verdict
    assert f"Without bad values, by {number(fit['held_out_rmse'])}" in verdict
    assert verdict in str(result) and json.loads(json.dumps(result.report))["verdict"] == verdict


def spoilt(values, how):
    """Return the values under a cap, with a far vertex, or with one that has no pair."""
    last = np.arange(len(values)) == len(values) - 1
    return {
        "nothing": values,
        "cap": np.minimum(values, np.nanquantile(values, 0.4)),
        "far": values + 50 * (last | last[:, None]),
        "gap": np.where(last | last[:, None], np.nan, values),
    }[how]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["nothing", "cap", "far", "gap"]))
def test_every_sentence_of_the_verdict_is_true_of_the_answer(survey, how):
    values = spoilt(surveys.draw(survey, [20, 32]).observed, how)
    result = quietly(values, kind="distance")
    verdict, said = result.report["verdict"], dict(judge(result).findings)
    distances, stderr, measured = result.distances(), result.stderr(), ~np.isnan(values)
    same = np.isclose(distances, values, rtol=1e-5, atol=0)[measured]
    assert ("kept" in verdict) <= same.all()
    if found := re.search(r"([\d.]+)% were moved", verdict):
        assert float(found[1]) / 100 == pytest.approx(1 - same.mean(), abs=0.03)

    table = result.to_pandas("vertices")
    sound = (~table["doubted"] & (table["pairs"] > 0)).to_numpy()
    remote = any("far beyond all others" in text for text in result.report["warnings"])
    among = sound & (np.nanmin(values, 1, initial=np.inf) < 25 if remote else True)
    pairs = np.triu(np.outer(among, among), 1)
    order = np.argsort(distances[pairs])
    near, far = order[: len(order) // 20 + 1], order[len(order) // 2 :]
    if "precise" in verdict:
        assert np.isfinite(stderr[pairs]).all() and result.certified()[pairs].mean() >= 0.99
        assert sound.all() or "Among the sound vertices" in verdict
        for group in [far, near] if "both near and far" in verdict else [far]:
            assert np.mean(stderr[pairs][group] <= 0.1 * distances[pairs][group]) >= 0.9
    assert np.isinf(stderr[pairs]).any() <= ("Unreached" in said)
    if "Far pairs" in said and "Unreached" not in said:
        assert f"Typically {number(np.median(distances[pairs][far]))} apart" in said["Far pairs"]
        assert ("No distance rests" in verdict) == result.certified()[pairs].all()
    if (found := re.search(r"moved by (\S+) on average", verdict)) and how == "nothing":
        moves = np.abs(distances - values)[pairs & measured]
        assert "Unreached" in said or float(found[1]) == pytest.approx(moves.mean(), rel=0.06)
