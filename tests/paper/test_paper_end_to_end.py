"""The paper's own method, through the public interface."""

import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import daskdenoise as dd
from daskdenoise.cli import main


def errors(result, simulation):
    rows = np.arange(min(simulation.n, 500))
    return np.abs(result.distances(rows) - simulation.distances(rows))


@pytest.mark.slow
@pytest.mark.parametrize("space", ["circle", "sphere"])
def test_the_error_without_polish_falls_as_n_grows(space):
    found = []
    for n in (700, 2800, 6000):
        simulation = dd.Simulation(space, n)
        found.append(errors(dd.denoise(simulation(), kind="distance", polish=False), simulation))
    assert found[0].mean() > found[1].mean() > found[2].mean()
    assert found[0].max() > found[2].max()


def test_unmeasured_pairs_stored_as_zeros_are_undone_by_the_sparsity():
    simulation = dd.Simulation("circle", 900, noise=0.05, sparsity=0.5, absent="zero")
    result = dd.denoise(simulation(), kind="distance", sparsity=0.5, polish=False)
    assert errors(result, simulation).mean() < 0.08  # Taken at face value, it would be 0.25.
    assert 0 < result.report["extraction"]["p0"] < 0.15


def test_a_user_can_run_the_oracle_route_with_an_oracle_of_their_own():
    simulation = dd.Simulation("circle", 450, noise=0.05)
    truth = simulation.distances()
    result = dd.extract(
        simulation(), kind="distance", route="oracle", oracle=lambda u, v: truth[u][:, v] < 0.3
    )
    assert (result.assignment >= 0).all()
    assert max(truth[v, result.cluster(v)].max() for v in range(450)) < 0.3


def test_a_target_below_the_finest_scale_warns_the_caller():
    with pytest.warns(dd.DataWarning, match="finest scale"):
        dd.denoise(dd.Simulation("circle", 300)(), kind="distance", polish=False, r=0.1, phi=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["logistic:midpoint=0.4,scale=0.2", "table.csv"])
def test_the_command_that_simulate_suggests_recovers_its_truth(tmp_path, monkeypatch, link):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text("distance,mean\n0,0.9\n0.5,0.4\n1,0.1\n")
    line = f"simulate circle -n 500 --observation bernoulli --link {link} -o z.zarr"
    suggested = CliRunner().invoke(main, line.split()).output.splitlines()[-1]
    assert CliRunner().invoke(main, shlex.split(suggested)[1:]).exit_code == 0
    assert errors(dd.open("result.zarr"), dd.Simulation.open("z.zarr")).mean() < 0.05
