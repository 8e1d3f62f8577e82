"""The pages on the paper name things that exist, and their examples run."""

import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_table_of_results_names_real_functions_and_tests():
    table = (ROOT / "docs/paper.md").read_text().split("## From result to code")[1]
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    rows = [line.split("|")[2:4] for line in table.splitlines() if "`test_" in line]
    assert len(rows) > 20
    for function, tests in rows:
        assert callable(pkgutil.resolve_name(f"daskdenoise.{function.strip(' `')}"))
        assert [name for name in re.findall(r"\w+", tests) if f"def {name}(" not in sources] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "result", "space"), [("paper", "mine", "circle"), ("simulation", "result", "tree")]
)
def test_the_examples_give_a_vertex_a_cluster_of_near_ones(
    tmp_path, monkeypatch, page, result, space
):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    names = {}
    exec(example, names)
    members, truth = names[result].cluster(7), names[space].distances([7])[0]
    assert len(members) > 1
    assert truth[members].mean() < truth.mean() / 3
