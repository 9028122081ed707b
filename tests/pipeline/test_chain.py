"""What is scored is what is forecast: every way in goes through the same predictor."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import BRIEFLY, DAYS, HORIZON, SIZES, day, long_table, read
from tsjax.data.series import panel_of

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")
LEVELS = [0.1, 0.5, 0.9]


def eventful():
    """An outlier, a level shift and a launch, all shortly before the last horizon."""
    rng, time = np.random.default_rng(0), np.arange(DAYS + HORIZON)
    sales = 100 + 10 * np.sin(2 * np.pi * time / 7) + rng.normal(size=(3, len(time)))
    sales[0, DAYS - 2] = 900
    sales[1, DAYS - 16 :] += 200
    sales[2, : DAYS - 25] = 0
    return long_table(dict(zip(["outlier", "shift", "launch"], sales, strict=True)))


def last_week(history, horizon):
    return np.resize(np.nan_to_num(history[-7:]), horizon)


MODELS = {
    "local": ("ets", {}),
    "solved": ("ridge", {}),
    "trained": ("rlinear", {"settings": BRIEFLY}),
    "function": (last_week, {}),
    "auto": ("auto", {}),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model, options = MODELS[request.param]
    table, options = eventful(), options | SIZES
    past = table[table["ds"] < day(DAYS)]
    return model, options, table, tsjax.fit(model, read(past), refit=True, **options)


def test_the_predictor_predict_and_a_backtest_agree(case):
    model, options, table, fitted = case
    wanted = tsjax.predict(fitted, read(table[table["ds"] < day(DAYS)]), quantiles=LEVELS)
    assert fitted.setup.name == "last_week" or wanted.mean[0].max() < 130

    origins = tsjax.Origins(np.arange(3), np.full(3, DAYS))
    direct = fitted.predictor.predict(panel_of(read(table)), origins)
    np.testing.assert_allclose(direct.mean, wanted.mean, rtol=1e-5)
    np.testing.assert_allclose(direct.quantile(LEVELS), wanted.quantiles, rtol=1e-5)

    window = tsjax.backtest(model, read(table), windows=1, quantiles=LEVELS, **options)
    np.testing.assert_allclose(window["forecast"], wanted.mean.ravel(), rtol=1e-4)
    np.testing.assert_allclose(window["0.9"], wanted.quantile(0.9).ravel(), rtol=1e-4)


def test_many_origins_in_one_call_see_only_their_own_pasts(case):
    *_, table, fitted = case
    cuts = np.array([DAYS - 15, DAYS - 3, DAYS - 1, DAYS, DAYS + 2])
    origins = tsjax.Origins(np.tile(np.arange(3), len(cuts)), cuts.repeat(3))
    together = fitted.predictor.predict(panel_of(read(table)), origins)
    for turn, rows in enumerate(cuts):
        alone = tsjax.predict(fitted, read(table[table["ds"] < day(rows)]))
        own = together[origins.rows == cuts[turn]]
        np.testing.assert_allclose(own.mean, alone.mean, rtol=1e-4)
        np.testing.assert_allclose(own.quantiles, alone.quantiles, rtol=1e-4, atol=1e-3)


def test_origins_that_share_a_look_see_nothing_later_either(case):
    *_, table, fitted = case
    later = table.assign(y=table["y"].mask(table["ds"] >= day(DAYS), 5000.0))
    origins = tsjax.Origins(np.tile(np.arange(3), 20), np.arange(DAYS - 19, DAYS + 1).repeat(3))
    chain = fitted.predictor.replace(most_looks=2)
    first, second = (chain.predict(panel_of(read(rows)), origins) for rows in (table, later))
    np.testing.assert_allclose(first.quantiles, second.quantiles, rtol=1e-5)
    assert first.quantiles.min() >= 0


@pytest.mark.parametrize("seed", range(3))
def test_many_dates_with_few_looks_give_what_each_alone_would(seed):
    rng, time = np.random.default_rng(seed), np.arange(DAYS + 60)
    sales = 100 + 10 * np.sin(2 * np.pi * time / 7) + rng.normal(size=(3, len(time)))
    sales[0, DAYS + rng.integers(40)] *= rng.choice([0.2, 3, 50])
    sales[1, DAYS + rng.integers(20, 40) :] *= rng.choice([0, 2])
    table = long_table(dict(zip("abc", sales, strict=True)))
    fitted = tsjax.fit("ets", read(table[table["ds"] < day(DAYS)]), refit=True, **SIZES)
    panel, rows = panel_of(read(table)), np.arange(DAYS, DAYS + 56)
    origins = tsjax.Origins(np.tile(np.arange(3), len(rows)), rows.repeat(3))
    together = fitted.predictor.predict(panel, origins)
    alone = [fitted.predictor.predict(panel, origins[origins.rows == row]) for row in rows]
    wanted = np.concatenate([forecast.quantile(LEVELS) for forecast in alone])
    np.testing.assert_allclose(together.quantile(LEVELS), wanted, rtol=0.02)

    # Which dates get a look of their own does not depend on later values either.
    cut = rng.choice(rows)
    other = table.assign(y=table["y"].mask(table["ds"] >= day(cut), 9 * table["y"] - 5000))
    again, earlier = fitted.predictor.predict(panel_of(read(other)), origins), origins.rows <= cut
    np.testing.assert_allclose(again.quantiles[earlier], together.quantiles[earlier], rtol=1e-5)


def test_totals_are_scored_as_they_are_forecast():
    table = eventful().query("unique_id != 'launch'")
    fitted = tsjax.fit("ets", read(table), totals=True, **SIZES)
    fitted = replace(fitted, options=fitted.options.updated(cap=250))
    scores = tsjax.evaluate(fitted, read(table), level=None, baselines=False)
    firsts = range(fitted.setup.split.validation, DAYS + 1)
    rows = pd.concat([tsjax.forecast(fitted, read(table[table["ds"] < day(n)])) for n in firsts])
    rows = rows[rows["unique_id"] == "*"].merge(table.groupby("ds")["y"].sum().reset_index())
    assert scores["columns"]["*"]["mae"] == pytest.approx(tsjax.mae(rows), rel=1e-3)
