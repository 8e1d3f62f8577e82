import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
WORKFLOWS = Path(__file__).parents[2] / "workflows"


def run(script, *arguments):
    command = [sys.executable, WORKFLOWS / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_neighbours_benchmark_prints_its_table():
    assert run("benchmark_neighbours.py", "-n", "250", "--space", "square").count("| square |") == 4


def test_the_accuracy_benchmark_prints_its_table():
    table = run("benchmark_accuracy.py", "-n", "400", "--space", "circle")
    assert table.count("| circle |") == 4
    assert "ahead in 4 of 4" in table


def test_the_similarities_benchmark_prints_its_table():
    table = run("benchmark_similarities.py", "--cases", "1", "--first", "1", "--kind", "flows")
    assert float(table.splitlines()[-1].split("|")[4]) < 1


def test_the_budget_benchmark_prints_its_table_and_draws_it(tmp_path):
    sizes = "-n", "90", "--seeds", "1", "--per-vertex", "15", "--no-peer"
    table = run("benchmark_budget.py", *sizes, "--case=Torus, 10% noise", "-o", tmp_path / "a.png")
    assert float(table.splitlines()[-1].split("|")[3]) > 0.8
    assert (tmp_path / "a.png").stat().st_size


def test_the_trees_benchmark_prints_its_tables():
    tables = run("benchmark_trees.py", "-n", "20", "--seeds", "1", "--large", "600")
    assert tables.count(" sites") == 4
    assert float(tables.splitlines()[-1].split("|")[2]) < 0.15
