import dataclasses
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import tsjax

NAME = "<script>alert('$a$')</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.words = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data.split()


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
    folder = tmp_path_factory.mktemp("report") / "new"
    path = tsjax.report(fitted, series, folder)
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")
    return Page(path)


def test_the_page_needs_no_other_file(page):
    assert len(page.addresses) == 2
    assert all(address.startswith("data:image/png;base64,") for address in page.addresses)


def test_names_and_notes_stay_text(page):
    assert not {"b", "i"} & set(page.tags)
    assert page.tags.count("script") == 2  # The data, and the search.
    assert all(text in page.text for text in (NAME, "<b>mine", "<i>mended"))


def test_the_page_gives_the_scores_and_owns_up_to_a_loss(page, fitted, series):
    scores = tsjax.evaluate(fitted, series)
    assert "last-value loses to the seasonal naive baseline" in page.text
    own, naive = (
        s["columns"][NAME]["mae"] for s in (scores, scores["baselines"]["seasonal_naive"])
    )
    assert f"On average it was off by {own:.3g} (" in page.text
    assert f"the seasonal naive baseline by {naive:.3g} (" in page.text
    assert "It loses on 1 of 1 column" in page.text
    assert f"{scores['baselines']['seasonal_naive']['mse']:.4f}" in page.text
    assert f"{scores['intervals']['80']['coverage']:.1%}" in page.text
    assert "Learning curves" not in page.text


def test_leaderboard_history_and_notes_are_shown(fitted, series, tmp_path):
    searched = dataclasses.replace(
        fitted,
        leaderboard=({"name": "ridge-96", "validation_mse": 0.1234, "weight": 0.75},),
        history=np.array([[0, np.nan, 0.9, np.nan], [10, 0.5, 0.6, 0.01]]),
        notes=("Simple methods did best.",),
    )
    text = Page(tsjax.report(searched, series, tmp_path)).text
    for expected in ("ridge-96 0.1234 75%", "Learning curves", "Simple methods did best."):
        assert expected in text


def test_many_columns_are_listed_worst_first(fitted, series, tmp_path):
    scores = tsjax.evaluate(fitted, series)
    for each in (scores, *scores["baselines"].values()):
        each["columns"] = {f"c{i}": dict(each["columns"][NAME]) for i in range(862)}
    scores["columns"]["c500"]["standardised_mse"] *= 2
    for each in (scores, *scores["baselines"].values()):  # A large error, but no worse a loss.
        each["columns"]["c600"]["standardised_mse"] *= 64
    scores["columns"]["c7"] = {"standardised_mse": None, "mae": None}
    text = Page(tsjax.report(fitted, series, tmp_path, scores=scores)).text
    assert (
        text.index("c500 ")
        < text.index("c600 ")
        < text.index("c0 ")
        < text.index("c861 ")
        < text.index("c7 ")
    )


def test_a_panels_report_says_what_was_held_out_and_each_note_once(tmp_path):
    rng = np.random.default_rng(0)
    lengths = {f"s{i}": 40 + i for i in range(20)} | {"new": 1}
    rows = [(name, t, rng.random() + t / 9) for name, n in lengths.items() for t in range(n)]
    panel = tsjax.read(pd.DataFrame(rows, columns=["unique_id", "ds", "y"]))
    fitted = tsjax.fit("tsb", panel, horizon=3, refit=True, progress=False)
    notes = tsjax.forecast(fitted, panel).attrs["notes"]
    text = Page(tsjax.report(dataclasses.replace(fitted, notes=notes[:1]), panel, tmp_path)).text
    assert "On each series' own last values, tsb" in text
    assert "There are no held-out values for 1 series." in text
    assert "Ids 21 Rows of each 1 to 59" in text
    assert notes
    assert all(text.count(note) == 1 for note in notes)
    assert "values" not in vars(panel)

    unscored = dataclasses.replace(fitted, held_out=None)
    assert "has no scores" in Page(tsjax.report(unscored, panel, tmp_path)).text
