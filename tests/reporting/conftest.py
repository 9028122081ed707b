"""One chain of shops, forecast once: the tests of the page and of the browser all read it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.evaluation.leaderboard import Standings
from tsjax.evaluation.monitoring.monitor import findings_of
from tsjax.notes import Note
from tsjax.probabilistic.result import Result
from tsjax.reporting.inputs import inputs_of
from tsjax.reporting.metrics import known_scorecard
from tsjax.reporting.page import write_report
from tsjax.reporting.subject import Subject

MARKUP = "</script><img src=x onerror=\"document.title='run'\"><!--<b>Zürich & #1"
LONG_NAME = "household_cleaning_products_and_accessories"
DAYS, HORIZON = 400, 7


class Chain(NamedTuple):
    """The sales that came, the three results, and the page of each."""

    sales: pd.DataFrame
    tables: dict
    pages: dict
    markup: str = MARKUP
    long_name: str = LONG_NAME


class LastWeek(tsjax.Predictor):
    """Repeats the mean of the last four weeks, and adds 10 on a holiday."""

    def fit(self, train, task):
        return self

    def predict(self, panel, origins):
        first = (panel.offsets[origins.series] + origins.rows)[:, None]
        earlier = first - 28 + np.arange(28)
        flags = np.zeros(len(panel.values)) if panel.inputs is None else panel.inputs[0]
        plain = np.nan_to_num(panel.values - 10 * flags)[earlier].reshape(-1, 4, 7).mean(1)
        ahead = np.nan_to_num(flags[(first + np.arange(HORIZON)).clip(max=len(flags) - 1)])
        return tsjax.Forecast(panel, origins, plain + 10 * ahead)


def sales_of_the_chain():
    """Five stores of twelve departments. Department 10 outsells department 1."""
    departments = [*map(str, range(1, 11)), MARKUP, LONG_NAME]
    days = pd.date_range("2023-01-02", periods=DAYS + HORIZON)
    index = pd.MultiIndex.from_product([range(1, 6), departments, days])
    sales = index.to_frame(index=False, name=["store", "dept", "day"])
    size = 40 + 13 * (sales.index // len(days))
    sales["holiday"] = (sales["day"].dt.day == 8).astype(int)
    pattern = 1 + 0.3 * (sales["day"].dt.day_of_week == 5) + (sales.index % len(days)) / 2000
    noise = np.random.default_rng(0).normal(size=len(sales))
    return sales.assign(sales=size * pattern + 10 * sales["holiday"] + noise * size / 30)


@pytest.fixture(scope="session")
def chain(tmp_path_factory):
    folder, sales = tmp_path_factory.mktemp("chain"), sales_of_the_chain()
    ahead = sales["day"] > sales["day"].max() - pd.Timedelta(days=HORIZON)
    # One department has a day that nobody foresaw.
    sales.loc[sales.index[ahead][3], "sales"] *= 9
    so_far, whole = (
        tsjax.read(table, time="day", id=["store", "dept"])
        for table in (sales.assign(sales=sales["sales"].mask(ahead)), sales)
    )
    options = {"targets": "sales", "horizon": HORIZON, "progress": False}
    fitted = tsjax.fit(LastWeek(), so_far, known="holiday", refit=True, **options)
    about = [f"{store}/{dept}/sales" for store in (2, 3) for dept in range(1, 5)]
    fitted = dataclasses.replace(fitted, notes=(Note("<i>Eight look odd.", about, warning=True),))

    forecast = tsjax.forecast(fitted, so_far, level=[80, 95], totals=["store"], explain=True)
    result = Result.of(forecast)
    card, inputs = known_scorecard(fitted), inputs_of(fitted, so_far, None, result)
    backtest = tsjax.backtest({"mine": LastWeek(), "flat": "last-value"}, whole, **options)
    findings = findings_of(forecast, whole, None, None, None, None)
    subjects = {
        "forecast": Subject.of_forecast(fitted, so_far, result, card, inputs),
        "backtest": Subject.of_backtest(whole, Standings.of(backtest, whole)),
        "monitor": Subject.of_monitoring(whole, findings),
    }
    pages = {name: folder / f"{name}.html" for name in subjects}
    for name, subject in subjects.items():
        write_report(subject, pages[name])
    tables = {"forecast": forecast, "backtest": backtest, "monitor": findings.to_table()}
    return Chain(sales, tables, pages)
