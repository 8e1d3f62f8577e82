import numpy as np
import pandas as pd
import pytest
from scoring import noisy, quietly, symmetric, true_distances

import daskdenoise as dd
from daskdenoise.report.verdict import judge

N = 200
TRUTH = true_distances("square", N)
BAD = {(3, 150): 2.0, (20, 40): 1.5, (7, 199): 1.0}
VALUES = noisy(TRUTH, 0.03)
for (u, v), delay in BAD.items():
    VALUES[u, v] = VALUES[v, u] = TRUTH[u, v] + delay


@pytest.fixture(scope="module")
def result():
    return quietly(VALUES, kind="distance")


def test_the_worst_suspects_are_the_delayed_values(result):
    worst = result.suspects()[: len(BAD)]
    assert [(int(u), int(v)) for u, v in worst[["source", "target"]]] == list(BAD)
    np.testing.assert_allclose(worst["value"], [VALUES[pair] for pair in BAD], rtol=1e-6)
    np.testing.assert_allclose(worst["estimate"], [TRUTH[pair] for pair in BAD], atol=0.05)
    assert (np.diff(result.suspects()["score"]) <= 0).all()
    assert "3 to 150" in result.to_html()


def test_what_is_given_as_measured_is_the_input(result):
    wanted = np.where(np.eye(N, dtype=bool), np.nan, VALUES)
    np.testing.assert_allclose(result.measured(), wanted, atol=1e-6)


@pytest.mark.parametrize(("name", "load"), [("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)])
def test_suspects_are_exported_even_if_there_are_none(result, tmp_path, name, load):
    for one in result, quietly(TRUTH[:20, :20], kind="distance", exact=True):
        one.export(tmp_path / name, "suspects", overwrite=True)
        wanted = pd.DataFrame(one.suspects())
        for table in load(tmp_path / name), one.to_pandas("suspects"):
            assert list(table) == list(wanted)
            np.testing.assert_allclose(table.astype(float), wanted.astype(float), atol=1e-5)
    assert wanted.empty


def test_a_result_that_was_not_searched_does_not_claim_to_have_none():
    with pytest.raises(dd.InputError, match="not searched"):
        quietly(VALUES, kind="distance", polish=False).suspects()


def test_the_page_lists_the_candidates_and_the_cost_of_an_imposed_space(result):
    html = result.to_html()
    for words in "Models compared", "Points in a space", "A tree", "2 dimensions":
        assert words in html
    forced = quietly(VALUES[:60, :60], kind="distance", space="tree")
    assert forced.report["choices"]["imposed"]["loss_ratio"] > 2
    assert "space=tree" in dict(judge(forced).findings)["Imposed"]


def test_many_bad_values_temper_the_verdict():
    late = symmetric(np.random.default_rng(1).random((80, 80)) < 0.1)
    verdict = judge(quietly(VALUES[:80, :80] + 2 * late, kind="distance"))
    assert (verdict.level, verdict.headline.endswith("Check the suspects.")) == ("fair", True)
    assert 7 <= int(dict(verdict.findings)["Bad values"].partition("%")[0]) <= 13
