import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import daskdenoise as dd

ROOT = Path(__file__).parents[2]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "daskdenoise").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def passes(example, names):
    example.globs = names | example.globs
    return not doctest.DocTestRunner().run(example, clear_globs=False).failed


@pytest.fixture(scope="module")
def road():
    """The names that the example of `Result` defines, which its methods' examples use."""
    (example,) = doctest.DocTestFinder(recurse=False).find(dd.Result)
    assert passes(example, {})
    return {name: example.globs[name] for name in ("dd", "np", "result")}


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(module, road, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [one for one in doctest.DocTestFinder().find(import_module(module)) if one.examples]
    assert examples
    assert [one.name for one in examples if not passes(one, road)] == []


def test_every_method_of_a_result_has_an_example():
    methods = inspect.getmembers(dd.Result, inspect.isfunction)
    assert [name for name, one in methods if name[0] != "_" and ">>> " not in one.__doc__] == []


@pytest.mark.slow
def test_a_type_checker_sees_every_public_name(tmp_path):
    lines = ["import daskdenoise as dd", *(f"reveal_type(dd.{name})" for name in dd.__all__)]
    lines += ["reveal_type(dd.denoise([], kind='distance').labels)", "dd.denosie"]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert said.count("Revealed type is") == len(dd.__all__) + 1
    assert 'is "Any"' not in said
    assert "list[str]" in said.replace("builtins.", "").splitlines()[-3]
    assert 'no attribute "denosie"' in said


def test_extract_and_submit_show_every_keyword():
    from dataclasses import fields
    from inspect import signature

    from daskdenoise.api import Keywords
    from daskdenoise.readers import ReadOptions

    named = set(signature(dd.denoise).parameters) - {"data", "reading"}
    assert set(Keywords.__annotations__) == named | {field.name for field in fields(ReadOptions)}
    assert named <= set(signature(dd.submit).parameters)
    assert named - set(signature(dd.extract).parameters) == {"polish"}
