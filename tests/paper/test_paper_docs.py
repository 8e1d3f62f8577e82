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
@pytest.mark.parametrize(("page", "result"), [("paper", "mine"), ("simulation", "result")])
def test_the_examples_run(tmp_path, monkeypatch, page, result):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    names = {}
    exec(example, names)
    assert 7 in names[result].cluster(7)
