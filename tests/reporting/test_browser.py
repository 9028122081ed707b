"""The report in Chromium: searching, links, the keyboard, a phone, both themes and paper."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH"),
]
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
TITLE = "#view h3"


@pytest.fixture(scope="module")
def tabs():
    """A desktop's tab and a phone's, and whatever went wrong in either."""
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        pages, troubles = [browser.new_page(offline=True, **kind) for kind in ({}, PHONE)], []
        for page in pages:
            page.on("pageerror", lambda error: troubles.append(error))
            page.on("console", lambda message: troubles.append(message.text))
            page.on("request", lambda ask: ask.url.startswith("file:") or troubles.append(ask))
        yield *pages, troubles


@pytest.fixture
def visit(tabs, chain):
    desktop, phone, troubles = tabs

    def opened(name="forecast", address="", on_phone=False, theme="light"):
        page = phone if on_phone else desktop
        page.goto("about:blank")
        page.emulate_media(color_scheme=theme)
        page.goto(chain.pages[name].as_uri() + address)
        page.wait_for_selector("#view .plot path", state="attached")
        return page

    troubles.clear()
    yield opened
    assert not troubles


def listed(page):
    return page.locator("#matches a span").all_inner_texts()


def columns_of(table):
    head, *rows = (line.split("\t") for line in table.inner_text().strip("\n").splitlines())
    return dict(zip(head, map(list, zip(*rows, strict=True)), strict=True))


def numbers(cells):
    return [float(number.replace(",", "")) for cell in cells for number in cell.split(" to ")]


def dates_in_view(page):
    """The first and the last date of the series' chart, as its keys read them out."""
    plot, dates = page.locator("#view .plot").first, []
    for key in ("Home", "End"):
        plot.press(key)
        dates.append(plot.locator(".tip strong").inner_text())
    return dates


def test_an_exact_match_comes_first_and_totals_have_plain_names(visit, chain):
    page = visit()
    assert listed(page)[:2] == ["Total", "Total for store 5"]
    for words, first in {
        "store3 dept1": ["store 3, dept 1", "store 3, dept 10"],
        "DEPT 1 store 3": ["store 3, dept 1"],
        "3/1": ["store 3, dept 1"],
        "total": ["Total", "Total for store 5"],
        "total store 2": ["Total for store 2"],
        "*/*": ["Total"],
        "store4 zurich": [f"store 4, dept {chain.markup}"],
    }.items():
        page.fill("#search", words)
        assert listed(page)[: len(first)] == first, words
    page.press("#search", "Enter")
    expect(page.locator(TITLE)).to_have_text(f"store 4, dept {chain.markup}")
    assert not page.locator("main img, main span b, #checks i").count()

    page.fill("#search", "no such thing")
    assert (listed(page), page.inner_text("#count")) == ([], "No series has these words.")
    page.fill("#search", "")
    page.click("#more")
    assert len(set(listed(page))) == chain.tables["forecast"]["unique_id"].nunique() == 66


def test_a_series_has_an_address_and_back_and_forward_keep_the_menus_in_step(visit, chain):
    page = visit()

    def shows(title, order, search):
        expect(page.locator(TITLE)).to_have_text(title)
        expect(page.locator("#order")).to_have_value(order)
        expect(page.locator("#search")).to_have_value(search)
        expect(page.locator("#matches [aria-current=true] span")).to_have_text(title)

    page.click("#matches a:has-text('Total for store 2')")
    shows("Total for store 2", "size", "")
    page.select_option("#order", "miss")
    page.fill("#search", "store 1 zürich")
    page.click("#matches a")
    name = f"store 1, dept {chain.markup}"
    shows(name, "miss", "store 1 zürich")
    address = page.get_attribute("#address", "href")
    page.click("nav a[href='#accuracy']")
    expect(page.locator("#accuracy h2")).to_be_in_viewport()
    page.go_back()
    page.go_back()
    shows("Total for store 2", "size", "")
    page.go_forward()
    page.go_forward()
    shows(name, "miss", "store 1 zürich")

    page = visit(address=address)
    expect(page.locator(TITLE)).to_have_text(name)
    expect(page.locator(TITLE)).to_be_in_viewport()
    page.evaluate("location.hash = 'series=gone'")
    expect(page.locator("#view")).to_contain_text("not on this page")


def test_things_to_check_link_to_their_series(visit, chain):
    page = visit()
    check = page.locator("#checks li").first
    assert "Warning. <i>Eight look odd." in check.inner_text()
    check.get_by_text("store 3, dept 2").click()
    expect(page.locator(TITLE)).to_have_text("store 3, dept 2")
    expect(page.locator(TITLE)).to_be_in_viewport()
    expect(page.locator("#view .remark").first).to_have_text("Check 1. <i>Eight look odd.")

    check.get_by_text("All 8 series").click()
    expect(page.locator("#count")).to_have_text("8 series")
    assert listed(page) == [f"store {s}, dept {d}" for s in (3, 2) for d in (4, 3, 2, 1)]
    page.click("#filter a")
    expect(page.locator("#count")).to_have_text("66 series")
    page.locator("#largest a", has_text="Total for store 1").click()
    expect(page.locator(TITLE)).to_have_text("Total for store 1")


def test_the_keyboard_alone_finds_a_series_and_reads_its_chart(visit, chain):
    page = visit()
    page.focus("nav a[href='#explorer']")
    keys = ["Enter", "Tab", *"3/1", "ArrowDown", "ArrowDown", "Enter"]
    for key in keys:
        page.keyboard.press(key)
    expect(page.locator(TITLE)).to_have_text("store 3, dept 10")
    page.keyboard.press("Tab")  # The list is one stop, however long it is.
    expect(page.locator("#address")).to_be_focused()
    for key in [*["Tab"] * 6, "ArrowRight"]:
        page.keyboard.press(key)
    table = chain.tables["forecast"]
    first = table[table["unique_id"] == "3/10"].iloc[0]
    tip = " ".join(page.locator("#view .tip").first.inner_text().split())
    assert tip.startswith(f"Tue 6 Feb 2024 Forecast {first['forecast']:.1f} ")

    assert dates_in_view(page) == ["Fri 8 Dec 2023", "Mon 12 Feb 2024"]
    page.locator("#view").get_by_label("Zoom in").press("Enter")
    assert dates_in_view(page) == ["Wed 10 Jan 2024", "Mon 12 Feb 2024"]


def test_dragging_the_mouse_zooms_to_what_it_passed(visit):
    page = visit(address="#series=1%2F1")
    plot, passed = page.locator("#view .plot").first, []
    for x, press in ((200, page.mouse.down), (400, page.mouse.up)):
        plot.hover(position={"x": x, "y": 200})
        passed.append(plot.locator(".tip strong").inner_text())
        press()
    assert dates_in_view(page) == passed


@pytest.mark.parametrize(("name", "digit"), [("*%2F*", 1), ("1%2F1", 0.01), ("2%2F10", 0.1)])
def test_the_pages_numbers_are_the_tables(visit, chain, name, digit):
    page, table = visit(address=f"#series={name}"), chain.tables["forecast"]
    rows = table[table["unique_id"] == name.replace("%2F", "/")]
    shown, parts = map(columns_of, page.locator("#view table").all())

    def close(values):
        return pytest.approx(list(values.to_numpy().ravel()), abs=0.51 * digit)

    assert shown["Date"] == [f"{day:%a} {day.day} {day:%b %Y}" for day in rows["ds"]]
    assert numbers(shown["Forecast"]) == close(rows["forecast"])
    assert numbers(shown["80% range"]) == close(rows[["lo-80", "hi-80"]])
    assert numbers(shown["95% range"]) == close(rows[["lo-95", "hi-95"]])
    assert numbers(parts["Level"]) == close(rows["part-level"])
    assert numbers(parts["Day of the week"]) == close(rows["season-weekday"])
    assert numbers(parts["Column “holiday”"]) == close(rows["part-holiday"])
    assert page.locator("#view .terms dt").count() == len(parts) - 2  # Each part is defined.
    assert "Rounded to" in page.inner_text("#view")


def test_a_backtest_shows_each_window_against_what_came(visit, chain):
    page, table = visit("backtest"), chain.tables["backtest"]
    mine = table[table["model"] == "mine"]
    misses = (mine["forecast"] - mine["y"]).abs().groupby(mine["unique_id"]).mean()
    store, dept = misses.idxmax().split("/", 1)
    assert page.inner_text(TITLE) == listed(page)[0] == f"store {store}, dept {dept}"
    assert page.locator("#accuracy tbody th").first.inner_text() == listed(page)[0]
    assert "worst" not in page.inner_text("main")

    rows = table[table["unique_id"] == misses.idxmax()]
    shown = columns_of(page.locator("#view table"))
    mean = mine["forecast"][mine["unique_id"] == misses.idxmax()].mean()
    assert page.locator("#view .figures dd").first.inner_text() == f"{mean:.1f}"
    assert shown["Made on"][::7] == ["22 Jan 2024", "29 Jan 2024", "5 Feb 2024"]
    for model, own in rows.groupby("model"):
        assert numbers(shown[model]) == pytest.approx(list(own["forecast"]), abs=0.51)
        assert numbers(shown["Actual"]) == pytest.approx(list(own["y"]), abs=0.51)
    assert page.get_attribute("#view path.forecast", "d").count("M") == 3


def test_a_monitors_page_marks_what_it_flagged(visit, chain):
    page, table = visit("monitor", "#series=1%2F1"), chain.tables["monitor"]
    rows, shown = table[table["unique_id"] == "1/1"], columns_of(page.locator("#view table"))
    assert rows["anomaly"].iloc[3] == 1
    assert [bool(cell) for cell in shown["Flagged"]] == list(rows["anomaly"] != 0)
    assert page.get_attribute("#view path.flagged", "d").count("M") == rows["anomaly"].abs().sum()


BROKEN_WORDS = """() => {
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  const [range, broken] = [new Range(), []];
  while (walker.nextNode()) {
    if (walker.currentNode.parentNode.tagName === "SCRIPT") continue;
    for (const word of walker.currentNode.data.matchAll(/\\p{L}{2,}/gu)) {
      range.setStart(walker.currentNode, word.index);
      range.setEnd(walker.currentNode, word.index + word[0].length);
      if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def test_on_a_phone_nothing_jumps_overflows_or_breaks_and_a_chart_zooms(visit, chain):
    page = visit(address="#q=household", on_phone=True)
    plot = page.locator("#view .plot").first

    def stays_while(tap):
        before = page.evaluate("scrollY"), page.locator("#matches").bounding_box()["y"]
        tap()
        assert (page.evaluate("scrollY"), page.locator("#matches").bounding_box()["y"]) == before

    def choose():
        page.locator("#matches a").nth(1).tap()
        expect(page.locator(TITLE)).to_have_text(f"store 4, dept {chain.long_name}")

    stays_while(choose)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate(BROKEN_WORDS) == []

    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    stays_while(plot.tap)
    assert "Actual" in plot.locator(".tip").inner_text()
    assert plot.bounding_box() == box

    whole, fingers = dates_in_view(page), page.context.new_cdp_session(page)
    for kind, reach in (("touchStart", 20), ("touchMove", 50), ("touchMove", 80), ("touchEnd", 0)):
        points = [
            {"x": 200 + side * reach, "y": box["y"] + 150, "id": side + 1} for side in (-1, 1)
        ]
        touch = {"type": kind, "touchPoints": points if reach else []}
        fingers.send("Input.dispatchTouchEvent", touch)
    assert [date[-8:] for date in dates_in_view(page)] == ["Jan 2024"] * 2
    page.locator("#view").get_by_label("Reset").tap()
    assert dates_in_view(page) == whole


def brightness(page, selector, name):
    colour = page.eval_on_selector(selector, f"element => getComputedStyle(element).{name}")
    return sum(map(float, re.findall(r"\d+", colour)[:3])) / 765


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_page_and_its_charts_follow_the_theme(visit, theme):
    page, dark = visit(theme=theme), theme == "dark"
    assert (brightness(page, "#explorer", "backgroundColor") < 0.2) == dark
    assert (brightness(page, "#view path.actual", "stroke") > 0.8) == dark


@pytest.mark.skipif(not os.environ.get("TSJAX_AXE"), reason="needs axe.min.js: set TSJAX_AXE")
@pytest.mark.parametrize(
    ("name", "on_phone", "theme"),
    [("forecast", False, "light"), ("backtest", True, "dark"), ("monitor", False, "dark")],
)
def test_axe_finds_nothing_serious(visit, name, on_phone, theme):
    page = visit(name, on_phone=on_phone, theme=theme)
    page.evaluate(Path(os.environ["TSJAX_AXE"]).read_text(encoding="utf-8"))
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    results = page.evaluate("axe.run({resultTypes: ['violations'], preload: false})")
    assert "color-contrast" in [rule["id"] for rule in results["passes"]]
    assert [(rule["id"], rule["nodes"][0]["html"]) for rule in results["violations"]] == []


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext on the PATH")
@pytest.mark.parametrize("name", ["forecast", "backtest"])
def test_paper_has_the_numbers_and_clips_no_column(visit, chain, name, tmp_path):
    page, table = visit(name, "#series=5%2F10", theme="dark"), chain.tables[name]
    page.pdf(path=tmp_path / "page.pdf", format="A4")
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "page.pdf", "-"], text=True)
    words = set(text.replace(",", "").split())
    rows = table[(table["unique_id"] == "5/10") & (table.get("model", "mine") == "mine")]
    for column in ("forecast", "lo-80", "hi-95"):
        assert all({f"{value:.0f}", f"{value:.1f}"} & words for value in rows[column])
    assert {f"{value:.0f}" for value in table["forecast"][table["unique_id"] == "*/*"]} <= words
    assert ("coverage" in words) == (name == "backtest")  # The last of its widest table.
    assert "Reset" not in words

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, within its margins.
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widest = "Math.max(...[...document.querySelectorAll('table')].map((t) => t.offsetWidth))"
    width, background = page.evaluate(widest), brightness(page, "#explorer", "backgroundColor")
    page.emulate_media(media="null")
    page.set_viewport_size({"width": 1280, "height": 720})
    assert (width, background) == (688, 1)
