"""Near pairs, bad values, censoring, weights, replicates and imposed spaces."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scoring import error, noisy, quietly, symmetric, thinned, true_distances

import daskdenoise as dd
from daskdenoise.config import budget

sys.path.append(str(Path(__file__).parents[2] / "workflows"))
import benchmark_never_worse as sweep
import surveys

pytestmark = pytest.mark.slow
SQUARE, TORUS = true_distances("square", 120), true_distances("torus", 220)


def draws(shape, seed=0):
    return symmetric(np.random.default_rng(seed).random(shape))


def near_error(found, truth, k=5):
    near = np.argsort(truth, axis=1)[:, 1 : k + 1]
    return np.median(np.abs(np.take_along_axis(found / (truth + 1e-300), near, 1) - 1))


def scores_of(truth, noise, rng):
    observed = symmetric(noise(truth := truth / truth.max(), rng))
    np.fill_diagonal(observed, np.nan)
    survey = surveys.Survey("", observed, truth, np.zeros(len(truth), bool))
    return sweep.score(survey, sweep.solve(survey))


@pytest.mark.parametrize("number", range(16))
@pytest.mark.every_case
def test_a_random_survey_is_no_worse_than_its_input_nor_too_sure(number):
    survey = surveys.draw(number, surveys.SIZES[:3])
    scores = sweep.score(survey, sweep.solve(survey))
    assert scores.harmless and scores.honest, (survey.name, scores)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="detail passes for noise")
@pytest.mark.parametrize("number", [19, 20, 18, 39, 44, 52, 87, 100, 116])
def test_the_known_failures_of_the_sweep(number):
    survey = surveys.draw(number)
    assert sweep.score(survey, sweep.solve(survey)).harmless


@pytest.mark.parametrize(("space", "family"), [("villages", "coordinates"), ("strains", "tree")])
def test_the_right_geometry_is_found_under_noise_that_grows_with_distance(space, family):
    shares, ratios = [], []
    for rng in map(np.random.default_rng, range(3)):
        truth = surveys.SPACES[space](400, rng)
        observed = symmetric(surveys.NOISES["skewed"](truth, rng))
        result = quietly(observed, kind="distance")
        shares += [row["share"] for row in result.report["candidates"] if row["family"] == family]
        ratios.append(near_error(result.distances(), truth) / near_error(observed, truth))
    assert np.median(shares) > 0.5
    assert np.median(ratios) < sweep.WORSE


def test_a_tree_follows_distances_that_saturate_and_places_new_leaves_by_them():
    rng, paths = np.random.default_rng(0), np.zeros((130, 130))
    for new in range(1, 130):
        parent, branch = rng.integers(new), rng.uniform(0.05, 0.2)
        paths[new, :new] = paths[:new, new] = paths[parent, :new] + branch
    truth = -np.expm1(-paths)
    observed = noisy(truth, 0.01)
    result = quietly(observed[:120, :120], kind="distance")
    tree = next(row for row in result.report["candidates"] if row["family"] == "tree")
    assert tree["share"] > 0.5 and tree["detail"]["limit"] == pytest.approx(1, rel=0.2)
    assert (result.distances() - truth[:120, :120]).std() < 0.005
    assert np.median(np.abs(result.place(observed[120:, :120]) - truth[120:, :120])) < 0.004


def test_a_heavy_tail_below_zero_makes_no_far_pair_a_duplicate():
    rng = np.random.default_rng(0)
    truth = surveys.strains(600, rng)
    truth /= truth.max()
    found = quietly(
        symmetric(surveys.NOISES["heavy tails"](truth, rng)), kind="distance"
    ).distances()
    assert found[truth > 0.3].min() > 0


def test_intervals_allow_for_what_a_tree_misses_in_every_refit():
    rng = np.random.default_rng(0)
    scores = scores_of(surveys.strains(900, rng), lambda d, rng: rng.normal(d, 0.15 * d), rng)
    assert 0.75 < scores.coverage < 0.97


def test_exact_counts_come_back_whole_with_their_duplicates():
    truth = surveys.strains(60, np.random.default_rng(0))
    truth[1], truth[:, 1], truth[1, 1] = truth[0], truth[0], 0
    truth[0, 1] = truth[1, 0] = 0
    result = quietly(truth, kind="distance")
    np.testing.assert_array_equal(result.distances(), truth)
    assert result.report["choices"]["model"] == "measurements"
    assert result.neighbours(1, [0, 1])[0].ravel().tolist() == [1, 0]


def test_exact_input_larger_than_the_sample_comes_back_exact(monkeypatch, tmp_path):
    monkeypatch.setattr(budget, "SAMPLE_VERTICES", 200)
    truth = surveys.strains(500, np.random.default_rng(0))
    quietly(truth, kind="distance", out=tmp_path / "out.zarr")
    result = dd.open(tmp_path / "out.zarr")
    assert "place" in result.report["seconds"]
    np.testing.assert_array_equal(result.distances(), truth)


def test_duplicates_in_noisy_data_get_distance_zero():
    twins = np.append(np.arange(80), [0, 1])
    observed = noisy(SQUARE[:80, :80], 0.03)[np.ix_(twins, twins)]
    assert quietly(observed, kind="distance").distances([0, 1], [80, 81]).diagonal().max() == 0


def test_exact_can_be_insisted_on_or_denied():
    observed = noisy(SQUARE[:40, :40], 0.05) + 1
    kept = quietly(observed, kind="distance", exact=True).distances()
    np.testing.assert_allclose(kept[0, 1:], observed[0, 1:], rtol=1e-6)
    bits = np.random.default_rng(0).random((60, 400)) < 0.5
    unsure = cdist(bits, bits, "hamming")
    assert any("exact=False" in note for note in quietly(unsure, kind="distance").report["notes"])
    assert quietly(unsure, kind="distance", exact=False).report["fit"]["kept_share"] == 0


def test_patches_cut_the_error_of_near_pairs_and_serve_new_vertices():
    truth = true_distances("torus", 310)
    observed = truth * (1 + noisy(0 * truth, 0.03))
    result, known = quietly(observed[:300, :300], kind="distance"), np.s_[:300, :300]
    assert result.report["choices"]["patches"]
    assert near_error(result.distances(), truth[known]) < 0.8 * near_error(
        observed[known], truth[known]
    )
    assert near_error(result.place(observed[300:, :300]), truth[300:, :300]) < 0.03


@pytest.mark.parametrize(
    "spoil",
    [
        lambda z: z + (draws(z.shape) < 0.3) * -0.2 * np.log(draws(z.shape, 1) + 1e-9),
        lambda z: np.where(draws(z.shape) < 0.3, draws(z.shape, 1), z),
    ],
    ids=["delays", "junk"],
)
def test_three_bad_values_in_ten_hardly_matter_and_are_the_suspects(spoil):
    clean = noisy(SQUARE, 0.01)
    result = quietly(spoil(clean), kind="distance")
    assert error(result, SQUARE) < 0.004
    suspects = result._answer.suspects
    assert np.mean((spoil(clean) != clean)[suspects.u, suspects.v]) > 0.98


def test_a_few_wild_values_that_none_is_held_out_of_are_left_out():
    observed = noisy(true_distances("square", 200), 0.02)
    observed[3, 5] = observed[5, 3] = observed[3, 5] + 1.3
    assert quietly(observed, kind="distance").report["choices"]["outliers_rejected"]


def test_skewed_noise_keeps_its_mean():
    observed = SQUARE * symmetric(np.random.default_rng(0).gamma(4, 0.25, SQUARE.shape))
    found = quietly(observed, kind="distance").distances()
    assert found.mean() == pytest.approx(SQUARE.mean(), rel=0.04)


@pytest.mark.parametrize("how", ["pile-up", "mask", "absent"])
def test_far_pairs_that_are_only_bounded_are_placed_beyond_the_bound(how):
    observed = noisy(SQUARE, 0.01)
    far = observed > 0.45
    data, keywords = {
        "pile-up": (np.minimum(observed, 0.45), {}),
        "mask": (np.where(far, 0.45 - 0.1 * draws(far.shape), observed), {"censored": far}),
        "absent": (np.where(far, np.nan, observed), {"absent": "far"}),
    }[how]
    assert error(quietly(data, kind="distance", **keywords), SQUARE) < 0.01


@pytest.mark.parametrize("truth", [SQUARE, TORUS], ids=["coordinates", "mixture"])
def test_single_measurements_add_to_repeated_ones_if_weighted(truth):
    repeats = np.where(draws(truth.shape) < 0.3, 25, 1)
    observed = truth + noisy(0 * truth, 0.25) / np.sqrt(repeats)
    alone = error(quietly(np.where(repeats > 1, observed, np.nan), kind="distance"), truth)
    assert error(quietly(observed, kind="distance", weights=repeats), truth) < 1.03 * alone
    assert error(quietly(observed, kind="distance"), truth) > 1.3 * alone


@pytest.mark.parametrize(("n", "seed"), [(60, 0), (100, 1)])  # The second is enough for patches.
def test_replicates_widen_the_errors_to_cover_what_a_vertex_shares(n, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    stack = np.array([cdist(moved, moved) for moved in points + rng.normal(0, 0.08, (6, n, 2))])

    def coverage(result):
        inside = np.abs(result.distances() - cdist(points, points)) <= 1.645 * result.stderr()
        return inside[np.triu_indices(n, 1)].mean()

    pooled = quietly(stack.mean(0), kind="distance")
    assert coverage(pooled) < 0.5 < 0.75 < coverage(quietly(stack, kind="distance")) < 0.99
    assert any("Replicates would show" in note for note in pooled.report["notes"])


def test_an_imposed_space_holds_exactly_and_its_cost_is_reported():
    observed = thinned(noisy(SQUARE[:50, :50], 0.02), 0.8)
    line = quietly(observed, kind="distance", space="euclidean", dimensions=1)
    assert line.coordinates(1).distortion < 1e-4
    assert line.report["choices"]["imposed"]["loss_ratio"] > 10
    d = quietly(observed, kind="distance", space="tree").distances()
    sums = np.sort([d[0, 1] + d[2:, 2:], d[0, 2:, None] + d[1, 2:], d[1, 2:, None] + d[0, 2:]], 0)
    np.testing.assert_allclose(np.triu(sums[2] - sums[1], 1), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"dimensions": 2}, "Add space='euclidean'"),
        ({"space": "tree", "polish": False}, "cannot be combined"),
        ({"space": "tree", "kind": "similarity"}, "needs values that are distances"),
        ({"space": "tree", "probes": 20}, "without probes"),
        ({"space": "flat"}, "Give one of"),
    ],
)
def test_an_impossible_space_is_refused(keywords, words):
    with pytest.raises(dd.InputError, match=words):
        quietly(noisy(SQUARE[:40, :40], 0.02), **{"kind": "distance"} | keywords)


def test_sequences_with_junk_are_no_worse_than_their_input_in_the_median():
    rngs = map(np.random.default_rng, range(3))
    found = [scores_of(surveys.strains(400, rng), surveys.NOISES["junk"], rng) for rng in rngs]
    scores = sweep.Scores(*np.median(found, axis=0))
    assert scores.harmless
    assert scores.coverage > 0.75


def test_delays_that_least_squares_hides_among_thirty_vertices_are_found():
    rngs = map(np.random.default_rng, range(3))
    found = [scores_of(SQUARE[:30, :30], surveys.NOISES["delays"], rng) for rng in rngs]
    assert np.median([scores.overall for scores in found]) < 0.15
