from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scoring import quietly, true_distances

import daskdenoise as dd
from daskdenoise.cli.display import show_summary
from daskdenoise.cli.report import report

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
    quietly(pd.DataFrame(values, names, names), kind="distance", out=path)
    return path


def test_the_page_is_small_self_contained_and_keeps_names_as_text(stored):
    assert CliRunner().invoke(report, [str(stored)]).exit_code == 0
    html = stored.with_suffix(".html").read_text(encoding="utf-8")
    page = Parsed(html)
    assert "script" not in page.tags
    assert NAME in page.text
    assert len(page.addresses) == 5
    assert all(address.startswith("data:image/png") for address in page.addresses)
    assert len(html) < 1_000_000


def test_an_existing_page_is_kept(stored, tmp_path):
    (tmp_path / "page.html").write_text("mine")
    ran = CliRunner().invoke(report, [str(stored), "-o", str(tmp_path / "page.html")])
    assert "--overwrite" in str(ran.exception)
    assert (tmp_path / "page.html").read_text() == "mine"


def test_a_notebook_shows_the_warnings_and_the_plots(stored):
    result = dd.open(stored)
    card = Parsed(result._repr_html_())
    assert NAME in card.text
    assert "script" not in card.tags
    assert result.plot("map")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dd.InputError, match="'matrices', 'link'"):
        result.plot("pie")


@pytest.mark.parametrize(
    ("reach", "polish", "held_out"), [(2, True, True), (2, False, False), (0.1, True, False)]
)
def test_an_error_is_called_held_out_only_if_it_is(reach, polish, held_out, capsys):
    truth = true_distances("circle", 200)
    result = quietly(np.where(truth < reach, truth, np.nan), kind="distance", polish=polish)
    show_summary(result.report, 1)
    title = result.plot("fit").axes[0].get_title()
    for shown in (capsys.readouterr().out, result._repr_html_(), title):
        assert ("on held-out pairs" if held_out else "on the fitted pairs") in shown
