from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from scoring import quietly, true_distances

import daskdenoise as dd
from daskdenoise.cli.display import show_summary
from daskdenoise.cli.report import report
from daskdenoise.report import glimpse
from daskdenoise.report.map import searchable_map

NAME = '<script>alert("x")</script> & $\\frac$'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    values, names = dd.Simulation("circle", 120)(), [NAME, *map(str, range(119))]
    values[0] = values[:, 0] = np.nan
    path = tmp_path_factory.mktemp("report") / "out.zarr"
    pd.DataFrame(values, names, names).to_csv(path.with_name("in.csv"))
    quietly(path.with_name("in.csv"), kind="distance", out=path)
    return path


def test_the_page_is_small_self_contained_and_keeps_names_as_text(stored):
    assert CliRunner().invoke(report, [str(stored)]).exit_code == 0
    html = stored.with_suffix(".html").read_text(encoding="utf-8")
    page = Parsed(html)
    assert html.count("<script") == 1
    assert NAME in page.text
    assert len(page.addresses) == 3
    assert all(address.startswith("data:image/png") for address in page.addresses)
    assert len(html) < 1_000_000


def test_the_page_gives_its_verdict_first_and_says_how_it_was_made(stored):
    text = Parsed(dd.open(stored).to_html()).text
    parts = ["Can I trust this?", "Near pairs", "What changed?", "What does it look like?"]
    places = [text.index(part) for part in [*parts, "seed=0", f"daskdenoise {dd.__version__}"]]
    assert places == sorted(places)
    assert "Denoised distances: in.csv" in text


def test_a_map_of_many_vertices_is_a_sample_and_says_so(stored, monkeypatch):
    monkeypatch.setattr(glimpse, "MAPPED", 50)
    html = searchable_map(dd.open(stored))
    assert html.count("<circle") == 50
    assert "a random 50 of 119 vertices" in html


@pytest.mark.parametrize("what", ["matrices", "link", "map", "fit", "timings"])
def test_every_plot_is_drawn_whatever_the_names(what):
    names = [f"{NAME}{at}" for at in range(12)]
    result = quietly(pd.DataFrame(true_distances("circle", 12), names, names), kind="distance")
    assert imread(BytesIO(result.plot(what)._repr_png_())).std() > 0.05


def test_an_existing_page_is_kept(stored, tmp_path):
    (tmp_path / "page.html").write_text("mine")
    ran = CliRunner().invoke(report, [str(stored), "-o", str(tmp_path / "page.html")])
    assert "--overwrite" in str(ran.exception)
    assert (tmp_path / "page.html").read_text() == "mine"


def test_a_page_is_replaced_only_by_a_complete_one(stored, tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    page, link = tmp_path / "page.html", tmp_path / "link.html"
    page.write_text("mine")
    page.chmod(0o600)
    link.symlink_to(page)
    monkeypatch.setattr(dd.Result, "to_html", lambda _, vertices: "new" * 10**7)
    arguments = [str(stored), "-o", str(link), "--overwrite"]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 * 10**7, limits[1]))
    try:
        ran = CliRunner().invoke(report, arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be written" in str(ran.exception)
    assert (page.read_text(), set(tmp_path.iterdir())) == ("mine", {page, link})
    monkeypatch.setattr(dd.Result, "to_html", lambda _, vertices: "new")
    assert CliRunner().invoke(report, arguments).exit_code == 0
    assert (page.read_text(), page.stat().st_mode & 0o777) == ("new", 0o600)
    assert link.is_symlink()


def test_a_notebook_shows_the_warnings(stored):
    result = dd.open(stored)
    card = Parsed(result._repr_html_())
    assert NAME in card.text
    assert "script" not in card.tags
    with pytest.raises(dd.InputError, match="'matrices', 'link'"):
        result.plot("pie")


@pytest.mark.parametrize(
    ("reach", "polish", "held_out"), [(2, True, True), (2, False, False), (0.1, True, False)]
)
def test_an_error_is_called_held_out_only_if_it_is(reach, polish, held_out, capsys):
    truth = true_distances("circle", 200)
    result = quietly(np.where(truth < reach, 1 - truth, np.nan), kind="similarity", polish=polish)
    show_summary(result, 1)
    for shown in (capsys.readouterr().out, result._repr_html_()):
        assert ("on held-out pairs" if held_out else "on the fitted pairs") in shown
