"""The report's search, in Chromium."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import tsjax
from tests.panels import read
from tsjax.reporting import explorer

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:There is too little held-out data"),
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH"),
]
MARKUP = "</script><img src=x onerror=\"document.title='run'\"><!--<b>Zürich"
COUNT, DAYS = 10_000, 40


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture(scope="module")
def series():
    rng, names = np.random.default_rng(0), [MARKUP, *(f"item {i}" for i in range(1, COUNT))]
    days = pd.date_range("2024-01-01", periods=DAYS + 7)
    table = pd.DataFrame({"unique_id": np.repeat(names, len(days)), "ds": np.tile(days, COUNT)})
    table["price"] = np.where(table["ds"] < days[DAYS], rng.integers(1, 9, len(table)), 4.99)
    table["y"] = (table.index // len(days) + 0.25 * table["ds"].dt.day).where(
        table["ds"] < days[DAYS]
    )
    return read(table)


@pytest.fixture(scope="module")
def fitted(series):
    def last(history, horizon):
        return np.full(horizon, history[-1])

    few = series.select([f"item {i}/{column}" for i in (1, 2) for column in ("price", "y")])
    options = {"targets": "y", "known": "price", "horizon": 7, "refit": True, "progress": False}
    return tsjax.fit(last, few, **options)


def opened(browser, path):
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda message: troubles.append(message.text))
    page.on(
        "request", lambda request: request.url[:5] in ("file:", "data:") or troubles.append(request)
    )
    page.goto(path.as_uri())
    return page, troubles


def test_any_of_ten_thousand_series_is_found_and_drawn(browser, fitted, series, tmp_path):
    path = tsjax.report(fitted, series, tmp_path, explain=True, totals=True)
    assert path.stat().st_size < 15e6
    page, troubles = opened(browser, path)
    assert page.inner_text("#found").startswith("10,001 found")
    assert page.inner_text("#view h3") == "*"
    assert "This page holds" not in page.inner_text("main")

    page.fill("#search", "ITEM 731")
    assert page.inner_text("#found") == "20 found"
    assert page.inner_text("#view h3") == "item 731"
    assert page.locator("#view h4").all_inner_texts() == ["The parts of the forecast", "price"]
    page.click("#view summary")
    head, first = (page.locator("#view .scroll tr").nth(i).inner_text().split("\t") for i in (0, 1))
    row = dict(zip(head, first, strict=True))
    assert (row[""], row["price"]) == ("2024-02-10", "4.99")
    assert float(row["forecast"]) == pytest.approx(733.25, abs=0.06)
    page.locator("#view .u-over").first.hover(position={"x": 1, "y": 50})
    assert page.locator("#view .u-value").all_inner_texts()[0] == "2024-01-01"

    page.select_option("#matches", label="item 7315")
    assert page.inner_text("#view h3") == "item 7315"
    page.fill("#search", "zurich")
    assert page.inner_text("#view h3") == MARKUP
    assert not page.locator("main b, img[src=x]").count()
    page.fill("#search", "no such thing")
    assert (page.inner_text("#found"), page.inner_text("#view")) == ("0 found", "")
    assert not troubles


def test_a_page_that_cannot_hold_all_series_says_so(browser, fitted, series, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_BYTES", 2000)
    some = series.select([f"item {i}/{column}" for i in range(1, 21) for column in ("price", "y")])
    page, troubles = opened(browser, tsjax.report(fitted, some, tmp_path))
    names = page.locator("#matches option").all_inner_texts()
    assert names == [f"item {20 - i}" for i in range(len(names))]
    assert f"This page holds {len(names)} of the 20 series" in page.inner_text("#explorer")
    assert not troubles
