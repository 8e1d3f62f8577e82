import shutil

import pandas as pd
import pytest
from scoring import quietly

import daskdenoise as dd

BROWSER = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="needs Chromium")]
OFFLINE = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
MARKUP = '"></svg><img src=x onerror="document.title=1">'
NAMES = ["Zürich", MARKUP, *(f"host{at}" for at in range(2, 40))]


@pytest.fixture(scope="module")
def result():
    values = dd.Simulation("square", len(NAMES), noise=0.02)()
    return quietly(pd.DataFrame(values, NAMES, NAMES), kind="distance")


@pytest.fixture
def page(result, tmp_path):
    """The open report. It must fetch nothing, and raise nothing."""
    from playwright.sync_api import sync_playwright

    (path := tmp_path / "report.html").write_text(result.to_html(), encoding="utf-8")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE.split())
        page, faults, requests = browser.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert (faults, requests) == ([], [path.as_uri()])


def listed(page):
    return page.locator("#found button").all_text_contents()


def test_a_search_shows_a_vertex_s_neighbours(page, result):
    def nearest(name):
        return [NAMES[at] for at in result.neighbours(6, name)[0][0]]

    page.fill("#search", "zur")
    assert listed(page) == nearest("Zürich")
    assert page.locator("#map line").count() == 6
    shown = float(page.locator("#found td").nth(1).inner_text().split()[0])
    assert shown == pytest.approx(result.neighbours(1, "Zürich")[1].item(), rel=0.01)
    measured = page.locator("#found td").nth(1).inner_text().partition("(measured ")[2][:-1]
    wanted = result.measured("Zürich", nearest("Zürich")[0]).item()
    assert float(measured) == pytest.approx(wanted, rel=0.001)
    page.locator("#found button").first.click()
    assert listed(page) == nearest(nearest("Zürich")[0])
    page.fill("#search", "ost3")
    assert listed(page) == ["host3", *(f"host{at}" for at in range(30, 39))]
    page.fill("#search", "Atlantis")
    assert "No vertex" in page.inner_text("#status")


def test_hover_click_and_zoom_keep_names_as_text(page):
    dot = page.locator("#map circle").nth(1)
    dot.hover()
    assert page.inner_text("#tip") == MARKUP
    dot.click()
    assert page.input_value("#search") == MARKUP
    assert page.locator("img[onerror]").count() == 0
    page.click("#in")
    x, _, width, _ = map(float, page.get_attribute("#map", "viewBox").split())
    assert (width, x + width / 2) == pytest.approx((500, float(dot.get_attribute("cx"))), abs=0.1)
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 400
