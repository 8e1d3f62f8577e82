"""Every command and piece of Python in the manual runs, and prints what the page says."""

import ast
import asyncio
import doctest
import re
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from manual import PAGES, ROOT, blocks, commands, write_examples

import daskdenoise as dd
from daskdenoise.cli import main

# The deployment tests run these, against servers of their own.
NEEDS_A_SERVER = re.compile(r"s3://|--scheduler|--slurm")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    write_examples(folder := tmp_path_factory.mktemp("examples"))
    return folder


def run_commands(code):
    for words, refused in commands(code):
        if words[:1] == ["daskdenoise"] and not NEEDS_A_SERVER.search(" ".join(words)):
            outcome = CliRunner().invoke(main, words[1:], catch_exceptions=False)
            assert outcome.exit_code == 2 * refused, (words, outcome.output)
            assert "Do not rely" not in outcome.output, (words, outcome.output)
        elif words[:1] == ["python"] and words[1].endswith(".py"):
            assert (ROOT / words[1]).is_file()  # Recipes and benchmarks have their own tests.


def run_python(code, names, page):
    waiting = eval(compile(code, page.name, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
    if waiting:
        asyncio.run(waiting)


@pytest.mark.slow
@pytest.mark.every_case
@pytest.mark.filterwarnings("error:NO GEOMETRY", "error:THE MODEL FITS BADLY")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_snippets_run_in_order(page, examples, tmp_path, monkeypatch, client):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "here"))
    names = {"dd": dd, "np": np, "client": client, "data": dd.Simulation("circle", 100)()}
    for language, code in blocks(page):
        if language == "sh":
            run_commands(code)
        elif language == "python":
            run_python(code, names, page)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, None)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/(\w+\.md)\) \|", PAGES[0].read_text(encoding="utf-8"))
    assert set(listed) == {page.name for page in PAGES[1:]}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: (\w+)", (ROOT / "docs/reference.rst").read_text())
    assert set(dd.__all__) - set(listed) == {"__version__"}
