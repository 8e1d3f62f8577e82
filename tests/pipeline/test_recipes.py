import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.stats import spearmanr
from scoring import symmetric

import daskdenoise as dd

pytestmark = pytest.mark.slow
WORKFLOWS = Path(__file__).parents[2] / "workflows"


def run(script, *arguments):
    command = [sys.executable, WORKFLOWS / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_latencies_are_filled_in(tmp_path):
    made = dd.Simulation("sphere", 200, noise=0.05, sparsity=0.5)
    u, v = np.nonzero(np.isfinite(made()))
    pd.DataFrame({"a": u, "b": v, "loss": 0, "ms": made()[u, v]}).to_csv(
        tmp_path / "in.csv", index=False
    )
    run("recipes/latencies.py", tmp_path / "in.csv", tmp_path / "out", "--columns", "a,b,ms")
    found = pd.read_csv(tmp_path / "out/round_trips.csv", index_col=0)
    assert np.abs(found.to_numpy() - made.distances(found.index, found.index)).mean() < 0.025


def test_contacts_become_distances(tmp_path):
    rng, gap = np.random.default_rng(0), np.abs(np.arange(200)[:, None] - np.arange(200))
    coverage = rng.lognormal(0, 0.5, 200)
    np.save(
        tmp_path / "in.npy", symmetric(rng.poisson(np.outer(coverage, coverage) * 500 / (gap + 2)))
    )
    run("recipes/hic_contacts.py", tmp_path / "in.npy", tmp_path / "out")
    (found,) = xarray.open_zarr(
        tmp_path / "out/distances.zarr", consolidated=False
    ).data_vars.values()
    assert spearmanr(found.to_numpy().ravel(), gap.ravel())[0] > 0.95


def test_communities_are_found_despite_hubs(tmp_path):
    rng, block = np.random.default_rng(0), np.arange(400) % 4
    popularity = rng.uniform(0.3, 1, 400)
    chance = np.outer(popularity, popularity) * np.where(block[:, None] == block, 0.9, 0.1)
    edges = np.argwhere(np.triu(rng.random(chance.shape) < chance, 1))
    np.savetxt(tmp_path / "in.txt", edges, "%d")
    run("recipes/communities.py", tmp_path / "in.txt", tmp_path / "out", "--count", "4")
    groups = json.loads((tmp_path / "out/communities.json").read_text()).values()
    assert sum(np.bincount(block[np.array(names, int)]).max() for names in groups) > 390


def test_the_neighbours_benchmark_prints_its_table():
    assert run("benchmark_neighbours.py", "-n", "400", "--space", "square").count("| square |") == 4


def test_the_accuracy_benchmark_prints_its_table():
    table = run("benchmark_accuracy.py", "-n", "400", "--space", "circle")
    assert table.count("| circle |") == 4
    assert "ahead in 4 of 4" in table
