import re
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import daskdenoise as dd
from daskdenoise.cli import main

N = 40
NAMES = ["[bold]zero", "\x1b[31mone", "Zürich", "-3", *(f"v{i}" for i in range(4, N))]
RUN = ("run", "--kind", "distance", "-o")


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def refusal(*arguments):
    outcome = call(*arguments)
    assert outcome.exit_code == 2, outcome.output
    return outcome.stderr


def rows(*arguments):
    outcome = call("query", *arguments)
    assert outcome.exit_code == 0, outcome.output
    header, *body = (line.split("\t") for line in outcome.stdout.splitlines())
    assert header == ["source", "target", "distance", "stderr", "expected", "measured"]
    return body


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    values = dd.Simulation("circle", N, noise=0.05)()
    pairs = zip(*np.triu_indices(N, 1), strict=True)
    lines = ["a,b,ms", *(f"{NAMES[u]},{NAMES[v]},{values[u, v]}" for u, v in pairs), "v4,lonely,"]
    path = tmp_path_factory.mktemp("input") / "pings.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def finished(table):
    out = table.with_name("out.zarr")
    outcome = call(*RUN, out, table, "--seed", 3)
    assert outcome.exit_code == 0, outcome.output
    return out, outcome


def test_help_lists_every_command_and_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "daskdenoise", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    for name in ("demo", "run", "query", "export", "report", "plan", "simulate"):
        assert f"\n  {name} " in outcome.stdout
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in outcome.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "dask", "zarr", "numba", "rich", "fsspec", "pandas"}


def test_a_run_says_what_it_read_did_and_doubts(finished):
    _, outcome = finished
    assert f"Read {N + 1} vertices" in outcome.stderr
    assert re.search(r"^survey .* s", outcome.stderr, re.MULTILINE)
    assert f"Denoised {N + 1} vertices" in outcome.stdout
    assert re.search(r"^WARNING: .*lonely", outcome.stderr, re.MULTILINE)
    assert "Dashboard" not in outcome.output  # A small input is not worth workers.


def test_the_command_gives_what_the_library_gives(finished, table):
    with pytest.warns(dd.DataWarning):
        expected = dd.denoise(table, kind="distance", seed=3)
    np.testing.assert_allclose(dd.open(finished[0]).distances(), expected.distances(), atol=1e-6)


def test_query_answers_by_name(finished):
    result = dd.open(finished[0])
    u, v = (result.labels.index(name) for name in ("Zürich", "-3"))
    ((source, target, *numbers),) = rows(finished[0], "Zürich", "--", "-3")
    assert (source, target) == ("Zürich", "-3")
    expected = [ask([u], [v])[0, 0] for ask in (result.distances, result.stderr, result.expected)]
    measured = dd.Simulation("circle", N, noise=0.05)()[2, 3]
    np.testing.assert_allclose(np.array(numbers, float), [*expected, measured], rtol=1e-5)


def test_query_lists_the_nearest_or_the_cluster(finished):
    result = dd.open(finished[0])
    v = result.labels.index("v9")
    others = np.sort(np.delete(result.distances([v])[0], v))
    nearest = [float(row[2]) for row in rows(finished[0], "v9", "-k", 3)]
    np.testing.assert_allclose(nearest, others[:3], rtol=1e-4, atol=1e-6)
    assert len(rows(finished[0], "v9", "-k", 1000)) == N - 1
    members = [row[1] for row in rows(finished[0], "v9", "--cluster")]
    assert "v9" in members
    assert len(members) == len(result.cluster(v))


def test_query_knows_nothing_of_an_unmeasured_vertex(finished):
    assert rows(finished[0], "lonely") == []
    assert rows(finished[0], "lonely", "v9")[0][2] == "nan"


def test_names_cannot_steer_the_terminal(finished):
    assert rows(finished[0], *NAMES[:2])[0][:2] == ["[bold]zero", r"\x1b[31mone"]


def test_query_suggests_a_name(finished):
    assert "'Zürich'" in refusal("query", finished[0], "Zurich")
    assert "does not exist" in refusal("query", finished[0] / "typo", "v9")


def test_faults_that_need_no_reading_are_found_before_a_cluster_is_tried(finished, table, tmp_path):
    cluster = ("--scheduler-file", tmp_path / "absent.json", "--wait", 0.01)
    out = tmp_path / "out.zarr"
    assert "--overwrite" in refusal(*RUN, finished[0], table, *cluster)
    assert "typo.csv" in refusal(*RUN, out, tmp_path / "typo.csv", *cluster)
    assert "neither a kind nor a link" in refusal("run", table, "-o", out, *cluster)
    assert "named no scheduler" in refusal(*RUN, out, table, *cluster)
    assert not out.exists()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.ones((20, 30)), "square"),
        (np.full((20, 20), np.inf), "infinit"),
        (np.full((20, 20), np.nan), "measured"),
        (np.ones((3, 3)), "vertices"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_output(tmp_path, values, cause):
    np.save(tmp_path / "bad.npy", values)
    assert cause in refusal(*RUN, tmp_path / "out.zarr", tmp_path / "bad.npy")
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scheduler a --slurm", "different clusters"),
        ("--scheduler-file a --workers 2", "--workers cannot be used with --scheduler-file"),
        ("--slurm --workers 2", "--interface NAME"),
        ("--sbatch=-x", "without --slurm"),
        ("--workers 0 --memory-limit 1GB", "with --workers 0"),
        ("--memory-limit 4", "with its unit"),
        ("--memory-limit lots", "with its unit"),
        ("--dashboard here", "HOST:PORT"),
        ("--performance-report no/such/folder.html", "cannot write the performance report"),
        ("--performance-report pings.csv", "ends in .html"),
        ("--probes few", "neither a whole number nor auto"),
    ],
)
def test_options_that_cannot_work_are_refused(table, tmp_path, options, message):
    assert message in refusal(*RUN, tmp_path / "out.zarr", table, *options.split())


@pytest.mark.slow
def test_the_demo_cuts_the_error_draws_a_picture_and_can_run_again(tmp_path):
    earlier, made = tmp_path / "daskdenoise-demo", dd.Simulation("tree", 60, noise=0.05)
    earlier.mkdir()
    made.write(earlier / "demo-observed.zarr")
    dd.denoise(made, kind="distance", out=earlier / "demo-result.zarr")
    (earlier / "demo-distances.png").touch()
    command = [sys.executable, "-m", "daskdenoise", "demo"]
    demo = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    before, after = map(float, re.search(r"(\S+) before, (\S+) after", demo.stdout).groups())
    assert before == pytest.approx(0.3, rel=0.02)
    assert after < before / 8
    assert imread(tmp_path / "daskdenoise-demo/demo-distances.png").std() > 0.1
