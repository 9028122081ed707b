"""What the page says, read from its HTML. `test_browser.py` tests what its script does."""

import dataclasses
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import long_table, read
from tsjax.pipeline.coverage import held_out_coverage
from tsjax.probabilistic.result import Result
from tsjax.reporting import page as pages
from tsjax.reporting.page import write_report
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.sections import explorer
from tsjax.reporting.subject import Subject

NAME = "<script>alert('$a$')</script>"


class Page(HTMLParser):
    """`text` is all that a reader sees, and `sections` has that of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.section, self.sections = [], [], "", {"": ""}
        self.feed(path.read_text(encoding="utf-8"))
        self.sections = {name: " ".join(text.split()) for name, text in self.sections.items()}
        self.text = " ".join(self.sections.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.section = dict(attributes)["id"] if tag == "section" else self.section
        self.sections[self.section] = self.sections.get(self.section, "") + " " * (tag != "wbr")

    def handle_data(self, data):
        if self.cdata_elem is None:
            self.sections[self.section] += data
        elif data.startswith('{"observed"'):
            self.data = json.loads(data)


@pytest.fixture
def page_of(tmp_path):
    """The page of a table that is made up, which needs no model."""

    def made(series, table, **more):
        write_report(Subject("forecast", series, Result.of(table), None, **more), tmp_path / "p")
        return Page(tmp_path / "p")

    return made


def flat_forecast(series, value, steps, names=None):
    names = series.columns if names is None else names
    rows = [(name, stamp, value) for name in names for stamp in series.future(steps)]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "forecast"])


@pytest.fixture(scope="module")
def series():
    noise = np.random.default_rng(0).normal(size=(400, 1))
    values = np.sin(np.arange(400) * np.pi / 6)[:, None] + noise / 10
    return tsjax.Series(values, [NAME], pd.RangeIndex(400), name="<b>mine", notes=("<i>mended",))


@pytest.fixture(scope="module")
def fitted(series):
    return tsjax.fit("last-value", series, lookback=24, horizon=6, progress=False)


@pytest.fixture(scope="module")
def page(fitted, series, tmp_path_factory):
    searched = dataclasses.replace(
        fitted,
        leaderboard=({"name": "ridge-96", "validation_mse": 0.1234, "weight": 0.75},),
        history=np.array([[0, np.nan, 0.9, np.nan], [10, 0.5, 0.6, 0.01]]),
        notes=("Simple methods did best.",) * 2,
    )
    folder = tmp_path_factory.mktemp("report") / "new"
    path = tsjax.report(searched, series, folder)
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")
    return Page(path)


def test_the_page_needs_no_other_file(page):
    assert all(address.startswith(("#", "data:image/png;base64,")) for address in page.addresses)


def test_names_and_notes_stay_text(page):
    assert ("i" in page.tags, page.tags.count("script")) == (False, 2)  # The data, and the code.
    assert all(text in page.text for text in (NAME, "<b>mine", "<i>mended"))


def test_the_page_gives_the_scores_and_owns_up_to_a_loss(page, fitted, series):
    scores = tsjax.evaluate(fitted, series)
    assert "The forecast loses to the simple rule." in page.sections["summary"]
    assert "Warning. The forecast loses to the simple rule." in page.sections["checks"]
    held = scores["intervals"]["80"]["coverage"]
    assert f"The 80% range held {held:.1%}" in page.sections["summary"]
    assert "%" not in page.sections["summary"].split("Typical miss")[0]  # The values cross zero.
    assert f"{scores['baselines']['seasonal_naive']['mse']:.4f}" in page.sections["accuracy"]


@pytest.mark.parametrize("later_noise", [1, 4])
def test_a_band_that_held_far_too_little_is_a_thing_to_check(later_noise, tmp_path):
    noise = np.random.default_rng(0).normal(size=(2000, 1))
    noise[-400:] *= later_noise
    series = tsjax.Series(noise.cumsum(0), ["y"], pd.RangeIndex(2000))
    fitted = tsjax.fit("last-value", series, lookback=24, horizon=1, progress=False)
    checks = Page(tsjax.report(fitted, series, tmp_path)).sections["checks"]
    assert ("range held only" in checks) == (later_noise > 1)
    assert ("Nothing was found" in checks) == (later_noise == 1)


def test_the_model_comes_last_and_each_note_once(page):
    assert list(page.sections)[1:] == ["summary", "checks", "explorer", "accuracy", "data", "model"]
    assert "ridge-96 0.1234 75.0% Learning curves" in page.sections["model"]
    assert page.text.count("Simple methods did best.") == 1


def test_it_opens_with_what_was_forecast_for_when_how_much_and_how_surely(chain):
    page, table = Page(chain.pages["forecast"]), chain.tables["forecast"]
    assert "Forecast of sales for 7 days 6 February 2024 to 12 February 2024" in page.sections[""]
    assert re.search("60 series and 6 totals .* runs to 5 February 2024", page.sections[""])
    total, days = table.loc[table["unique_id"] == "*/*", "forecast"].sum(), table["ds"][:7]
    summary, sales = page.sections["summary"], chain.sales.groupby("day")["sales"].sum()
    assert f"Forecast in all {total:,.0f}" in summary
    for name, back in (("a year earlier", 364), ("the period before", 7)):
        earlier = sales[days - pd.Timedelta(days=back)].sum()
        assert f"Against {name} {total / earlier - 1:+.1%} from {earlier:,.0f} in" in summary
    assert float(re.search(r"The 80% range held ([\d.]+)%", summary)[1]) == pytest.approx(80, abs=8)
    assert not re.search(r"\*|step|MSE|naive|validation", page.sections[""] + summary)


def test_a_backtest_and_a_monitor_open_with_their_misses(chain):
    for name in ("backtest", "monitor"):
        table, summary = chain.tables[name], Page(chain.pages[name]).sections["summary"]
        rows = table[
            (table.get("model", "mine") == "mine")
            & ~table["unique_id"].str.contains("*", regex=False)
        ]
        assert f"Typical miss {tsjax.wape(rows):.1%}" in summary
        assert f"The 80% range held {tsjax.coverage(rows, 80):.1%}" in summary


@pytest.mark.parametrize(
    ("step", "year", "steps", "words"),
    [
        ("h", None, 24, "24 hours 17 January 2024, 16:00 to 18 January 2024, 15:00"),
        ("30min", None, 4, "2 hours 9 January 2024, 08:00 to 9 January 2024, 09:30"),
        ("B", 260, 5, "5 working days 14 July 2025 to 18 July 2025"),
        ("W-SUN", 52, 2, "2 weeks 7 September 2031 to 14 September 2031"),
        ("ME", 12, 11, "11 months May 2057 to March 2058"),
        ("QS", 4, 1, "1 quarter Q1 2124"),
    ],
)
def test_time_is_told_in_the_datas_own_units(page_of, step, year, steps, words):
    values, times = np.arange(1.0, 401), pd.date_range("2024-01-01", periods=400, freq=step)
    series = tsjax.Series(values[:, None], ["visits"], times, step)
    page = page_of(series, flat_forecast(series, 390.0, steps))
    assert f"Forecast of visits for {words}" in page.sections[""]
    summary = page.sections["summary"]
    # Two hours are compared with the same two a day before.
    before, back = ("24 hours earlier", 48) if step == "30min" else ("the period before", steps)
    assert f"{before} {390 / values[-back:][:steps].mean() - 1:+.1%}" in summary
    if year is None:
        assert "year" not in summary
    else:
        assert (
            f"from {values[-year:][:steps].sum():,.0f} in the same period a year earlier" in summary
        )


def test_missing_values_are_counted_among_the_values_that_were_forecast(page_of):
    table = long_table({"a": np.arange(500.0), "b": np.arange(500.0)}).assign(u=1, v=2, w=3, x=4)
    table.loc[np.arange(1, 48) * 20 + 5, "y"] = np.nan
    series = read(table)
    forecast = flat_forecast(series, 1.0, 2, ["a", "b"])
    assert "Missing values 47 of 1,000 (4.7%)" in page_of(series, forecast).sections["data"]


def test_columns_of_other_units_are_not_added_up(page_of):
    values, times = np.tile([10.0, 20, 40], (30, 1)), pd.date_range("2024-01-01", periods=30)
    series = tsjax.Series(values, ["wind", "rain", "heat"], times, "D")
    page = page_of(series, flat_forecast(series, 22.0, 3))
    assert page.data["labels"] == ["wind", "rain", "heat"]
    assert "+10.0% for the median series: 2 rise and 1 fall" in page.sections["summary"]
    assert "wind 22 +120% rain 22 +10.0% heat 22 -45.0%" in page.sections["summary"]
    assert "has no scores" in page.sections["summary"]


def test_a_page_that_cannot_hold_all_series_says_so(page_of, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_VALUES", 200)
    series = read(long_table({f"s{i}": np.full(60, i) for i in range(20)}))
    forecast = flat_forecast(series, 0.0, 2).assign(forecast=np.arange(40.0))
    page = page_of(series, forecast)
    kept = len(page.data["labels"])
    assert page.data["labels"] == ["Total", *(f"s{i}" for i in range(21 - kept, 20))]
    assert f"This page has room for {kept} of the 21 series" in page.sections["explorer"]
    assert "values" not in vars(series)  # Nothing made the long table dense.


def test_without_a_forecast_the_page_still_has_the_scores(fitted, series, tmp_path):
    card = Scorecard.of("last-value", tsjax.evaluate(fitted, series))
    subject = Subject.of_forecast(fitted, series, None, card, None)
    write_report(subject, tmp_path / "p", tmp_path / "png")
    page = Page(tmp_path / "p")
    assert list(page.sections)[1:] == ["summary", "checks", "accuracy", "data", "model"]
    assert "The forecast loses to the simple rule." in page.sections["summary"]
    assert not (tmp_path / "png").exists()


def test_adjustments_are_listed_with_their_reasons_and_drawn_beside_the_models_own(page_of):
    series = read(long_table({"a": np.full(30, 10), "b": np.full(30, 10)}))
    table = flat_forecast(series, 10.0, 2, "ab").assign(forecast=[15.0, 15, 10, 10], baseline=10.0)
    change = {"unique_id": "a", "start": "2024-01-31", "end": "2024-02-01", "reason": "<b>Fair"}
    table.attrs["adjustments"] = [change | {"times": 1.5}]
    page = page_of(series, table)
    assert "a 2024-01-31 to 2024-02-01 Up by 50.0% <b>Fair" in page.sections["adjustments"]
    assert "in all 50 25 per day on average, and 40 in all before adj" in page.sections["summary"]
    assert [line["label"] for line in page.data["lines"][:2]] == ["Forecast", "Before adjustments"]


def test_a_section_is_one_template_and_one_line(page_of, series, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/reference/architecture.md").read_text(
        encoding="utf-8"
    )
    template = {"peak.html.jinja": re.search("```jinja(.*?)```", manual, re.DOTALL)[1]}
    loaders = [jinja2.DictLoader(template), jinja2.PackageLoader("tsjax.reporting")]
    monkeypatch.setattr(jinja2, "PackageLoader", lambda _: jinja2.ChoiceLoader(loaders))
    monkeypatch.setattr(pages, "SECTIONS", (*pages.SECTIONS, pages.Section("The peak", "peak")))
    page = page_of(series, flat_forecast(series, 1234.5678, 2))
    assert page.sections["peak"].startswith(
        "The peak The forecast is highest on step 400, at 1,235."
    )
    assert "#peak" in page.addresses


@pytest.mark.parametrize(("later_noise", "least", "most"), [(1, 0.72, 0.88), (4, 0, 0.5)])
def test_the_share_that_a_band_held_is_from_values_that_did_not_set_it(
    fitted, later_noise, least, most
):
    record = fitted.record[np.arange(len(fitted.record)).repeat(12)]
    newer = record.ages[:, None] - np.arange(record.horizon) < np.median(record.ages)
    noise = np.random.default_rng(0).normal(size=newer.shape) * np.where(newer, later_noise, 1)
    record = record.replace(actual=record.mean + noise * record.scale[:, None])
    assert least < held_out_coverage(dataclasses.replace(fitted, record=record), [80])[80] < most
