import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist
from scoring import noisy, quietly

import daskdenoise as dd
from daskdenoise.cli import main

pytestmark = pytest.mark.filterwarnings("error::daskdenoise.DataWarning")
N = 40
PLACES = np.random.default_rng(0).random((N, 2))
PLACES[:5] = (0, 0), (1, 0), (0, 1), (1, 1), (0.5, 0)
# Numbers that are not the positions, and a name that an export alters.
NAMES = [*map(str, range(N - 2, -1, -1)), "=A1"]
SURVEY = pd.DataFrame(100 * PLACES + (5e5, 6e6), NAMES, ["east", "north"])


def fit(kept=slice(None), split=False, **keywords):
    values = noisy(cdist(PLACES, PLACES), 0.005)
    if split:
        values[:20, 20:] = values[20:, :20] = np.nan
    return quietly(pd.DataFrame(values, NAMES, NAMES).iloc[kept, kept], kind="distance", **keywords)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    fit(out=(path := tmp_path_factory.mktemp("map") / "out.zarr"))
    return path


@pytest.fixture
def result(store):
    return dd.open(store)


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("form", ["frame", "dict", "array", "csv", "tsv", "parquet"])
def test_three_anchors_place_all_the_others(result, tmp_path, form, mirror):
    truth = SURVEY * [1, mirror]
    anchors, path = truth.iloc[:3], tmp_path / f"a.{form}"
    given = {
        "frame": anchors,
        "dict": {int(name): tuple(row) for name, row in anchors.iterrows()},
        "array": anchors.reindex(NAMES).to_numpy(),
    }.get(form, path)
    if form == "parquet":
        anchors.to_parquet(path)
    else:
        anchors.to_csv(path, sep="\t" if form == "tsv" else ",")
    points = result.coordinates(2, align=given)
    np.testing.assert_allclose(points, truth, rtol=0, atol=1)
    assert points.misfit < 0.01
    assert points.distortion == result.coordinates(2).distortion


@pytest.mark.parametrize("sign", [1, -1])
def test_anchors_fix_a_line_either_way_round(sign):
    road = quietly(noisy(cdist(PLACES[:, :1], PLACES[:, :1]), 0.005), kind="distance")
    points = road.coordinates(1, np.where(np.arange(N) < 3, sign * PLACES[:, 0], np.nan))
    np.testing.assert_allclose(points, sign * PLACES[:, :1], atol=0.01)


def test_the_misfit_is_that_of_procrustes_and_a_large_one_earns_a_warning(result):
    wrong = SURVEY + np.random.default_rng(1).normal(0, 10, (N, 2))
    with pytest.warns(dd.DataWarning, match="off the known positions by"):
        points = result.coordinates(2, wrong)
    assert points.misfit**2 == pytest.approx(procrustes(wrong, result.coordinates(2))[2])
    assert np.isnan(result.coordinates(2).misfit)


def test_today_s_map_lies_as_yesterday_s(result, store, tmp_path):
    today, wanted = fit(slice(None, 9, -1)), result.to_pandas("coordinates").iloc[:9:-1]
    assert np.abs(today.coordinates() - wanted.to_numpy()).max() > 0.1
    result.export(tmp_path / "a.csv", "coordinates")
    result.export(tmp_path / "a.parquet", "coordinates")
    for given in result, store, str(store), tmp_path / "a.csv", tmp_path / "a.parquet":
        np.testing.assert_allclose(today.to_pandas("coordinates", align=given), wanted, atol=0.01)


def test_the_command_aligns_and_keeps_the_digits_of_a_survey(store, tmp_path):
    (small := SURVEY / 100 + [5e5, 6e6]).iloc[:4].to_csv(tmp_path / "known.csv")
    words = ["export", str(store), str(tmp_path / "a.csv"), "--align", str(tmp_path / "known.csv")]
    assert "align is for coordinates" in CliRunner().invoke(main, words).output
    said = CliRunner().invoke(main, [*words, "--what", "coordinates"]).output
    assert "Misfit: it is off the known positions by 0." in said
    found = pd.read_csv(tmp_path / "a.csv", index_col=0)
    np.testing.assert_allclose(found, small, rtol=0, atol=0.01)


def test_each_part_needs_its_own_anchors(result):
    split = fit(split=True)
    np.testing.assert_allclose(split.coordinates(2, SURVEY[::2]), SURVEY, rtol=0, atol=1)
    with pytest.warns(dd.DataWarning, match=r"does not fix \(20\)"):
        points = split.coordinates(2, SURVEY[:21])
    np.testing.assert_allclose(points[:20], SURVEY[:20], rtol=0, atol=1)
    assert np.isnan(points[20:]).all()
    with pytest.raises(dd.InputError, match="any one of the parts"):
        split.coordinates(2, SURVEY[18:22])
    with pytest.warns(dd.DataWarning, match="2 parts"):
        yesterday = split.coordinates(2)
    # The gap between yesterday's parts means nothing, so only one of them counts.
    np.testing.assert_allclose(result.coordinates(2, split)[:20], yesterday[:20], atol=0.02)


def test_a_mirror_in_doubt_and_a_misspelt_name_earn_warnings(result):
    points = result.coordinates(2)
    normal = (points[2] - points[0]) / 100
    offsets = (points - points[0]) @ normal / (normal @ normal)
    near = [0, 1, 4, np.flatnonzero((offsets > 6) & (offsets < 13))[0]]
    known = SURVEY.iloc[near].copy()
    known.iloc[2, 1] += 12
    with pytest.warns(dd.DataWarning, match="mirror image"):
        result.coordinates(2, known)
    with pytest.warns(dd.DataWarning, match="'typo'"):
        result.coordinates(2, SURVEY[:4].rename({NAMES[3]: "typo"}))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (SURVEY[:2], "places 2 of the measured vertices, and 3 are needed"),
        (SURVEY.iloc[[0, 1, 4]], "on a line"),
        (SURVEY[:5] * 0 + 0.1, "at one point"),
        (SURVEY.assign(up=0), "3 columns besides the names"),
        (SURVEY.add_prefix("x", axis=0), "names no vertex"),
        (SURVEY.reset_index(drop=True), "row numbers"),
        (SURVEY.iloc[[0, 1, 2, 1]], "'37' came before"),
        ({"0": (1, np.nan), "1": (2, 3)}, r"puts '0' at \[1.0, nan\]"),
        ({"0": (1, "north")}, "'north' is not a number. Write a plain"),
        ({}, "holds no table"),
        (PLACES[:3], r"shape \(3, 2\)"),
        (PLACES.ravel(), r"shape \(80,\)"),
        (True, "align has shape"),
        ("nowhere.csv", "does not exist"),
    ],
)
def test_positions_that_do_not_fix_the_map_are_refused(result, given, message):
    with pytest.raises(dd.InputError, match=message):
        result.coordinates(2, given)


def test_neighbours_among_some_are_exact_at_any_size(result, monkeypatch):
    monkeypatch.setattr("daskdenoise.queries.neighbours.EXHAUSTIVE", 0)
    monkeypatch.setattr("daskdenoise.queries.neighbours._pools", None)
    servers = np.array([3, 9, 30])
    block = np.where(np.arange(N)[:, None] == servers, np.inf, result.distances(None, servers))
    wanted = np.where(np.isinf(np.sort(block)), -1, servers[block.argsort()])
    for among in [30, 3, 9, 3], {NAMES[at] for at in servers}, np.isin(np.arange(N), servers):
        positions, distances = result.neighbours(4, among=among)
        np.testing.assert_array_equal(positions, np.c_[wanted, np.full(N, -1)])
        np.testing.assert_allclose(distances[:, :3], np.sort(block))
    table = result.to_pandas("neighbours", k=1, among=servers)
    assert table.target.tolist() == [NAMES[at] for at in wanted[:, 0]]
    with pytest.raises(dd.InputError, match="among holds no vertex"):
        result.neighbours(1, among=[])


def test_among_takes_names_and_patterns_on_the_command_line(result, store, tmp_path):
    def run(*words):
        return CliRunner().invoke(main, [words[0], str(store), *words[1:]])

    among, names = ["--among", "7,3[01]", "--among", "=A1"], ["7", "30", "31", "=A1"]
    rows = run("query", "5", *among).output.splitlines()[1:]
    wanted = [names[at] for at in result.distances("5", names)[0].argsort()]
    assert [row.split("\t")[1] for row in rows] == wanted
    run("export", str(tmp_path / "a.parquet"), "--what", "neighbours", *among)
    assert pd.read_parquet(tmp_path / "a.parquet").query("source == '5'").target.tolist() == wanted
    assert "--among has 'x*', which matches no vertex" in run("query", "5", "--among", "x*").output
    assert run("query", "5", "6", *among).exit_code == 2


def test_the_report_command_takes_a_table_of_vertices(store, tmp_path):
    (table := tmp_path / "a.csv").write_text("id,title\n7,Gate <1>\n77,Nowhere\n")
    words = ["report", str(store), "-o", str(tmp_path / "a.html"), "--vertices", str(table)]
    assert "were ignored: '77'" in CliRunner().invoke(main, words).output
    dots = (tmp_path / "a.html").read_text(encoding="utf-8").split("<circle")
    (titled,) = (dot for dot in dots if 'data-title="Gate &lt;1&gt;"' in dot)
    assert 'data-name="7"' in titled
