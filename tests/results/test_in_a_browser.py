import shutil

import pandas as pd
import pytest
from scoring import quietly

import daskdenoise as dd

BROWSER = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="needs Chromium")]
OFFLINE = "--disable-quic --disable-background-networking --disable-component-update --disable-sync"
MARKUP = '"></svg><img src=x onerror="document.title=1">'
HOSTILE = "</option></script><img onerror=1>'&lt;"
NAMES = ["Zürich", MARKUP, *(f"host{at}" for at in range(2, 40))]


@pytest.fixture(scope="module")
def result():
    values = dd.Simulation("square", len(NAMES), noise=0.02)()
    return quietly(pd.DataFrame(values, NAMES, NAMES), kind="distance")


def vertices():
    """All but the last vertex. Two share a name to show."""
    columns = {
        "title": ["Big Apple", HOSTILE, "Twin", "Twin", *(f"Town {at}" for at in range(4, 39))],
        MARKUP: [HOSTILE, "NA", "EU"] * 13,
        "height": [*range(38), 10**6],
    }
    return pd.DataFrame(columns, NAMES[:-1])


@pytest.fixture
def page(result, tmp_path, request):
    """The open report. It must fetch nothing, and raise nothing."""
    from playwright.sync_api import sync_playwright

    html = result.to_html(getattr(request, "param", None))
    (path := tmp_path / "report.html").write_text(html, encoding="utf-8")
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


@pytest.mark.parametrize("page", [vertices()], indirect=True)
def test_the_map_is_searched_by_either_name(page):
    for typed in "big app", "Zürich":
        page.fill("#search", typed)
        assert page.inner_text("#status").startswith("Nearest to Big Apple (Zürich),")
    page.fill("#search", "Twin")
    assert listed(page) == ["Twin (host2)", "Twin (host3)"]
    page.fill("#search", "host39")
    assert page.inner_text("#status").startswith("Nearest to host39,")
    page.fill("#search", HOSTILE)
    assert page.locator("#names text").text_content() == HOSTILE
    assert page.locator("img[onerror]").count() == 0


@pytest.mark.parametrize("page", [vertices()], indirect=True)
def test_the_map_is_coloured_by_a_column_as_its_legend_says(page):
    def colours(selector, style):
        return page.locator(selector).evaluate_all(
            f"all => all.map(x => getComputedStyle(x).{style})"
        )

    def classes():
        texts = page.locator("#legend li").all_text_contents()
        legend = dict(zip(colours("#legend li", "borderLeftColor"), texts, strict=True))
        return [legend[colour] for colour in colours("#map circle", "fill")]

    at_first = colours("#map circle", "fill")
    menu = page.locator("#colour option").all_text_contents()
    assert menu == ["Standard error", "title", MARKUP, "height"]
    page.select_option("#colour", index=2)
    assert classes() == [*vertices()[MARKUP], "No value"]
    page.locator("#map circle").first.hover()
    assert page.inner_text("#tip") == f"Big Apple (Zürich): {HOSTILE}"
    assert page.locator("img[onerror]").count() == 0
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 400
    page.select_option("#colour", label="height")
    assert [classes()[at] for at in (0, 6, 38)] == ["0 to 5", "6 to 10", "33 to 1000000"]
    page.select_option("#colour", index=0)
    assert (colours("#map circle", "fill"), page.locator("#legend li").count()) == (at_first, 0)
