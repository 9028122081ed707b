"""The stamps of a forecast: blank last rows, future tables and holidays."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import DAYS, day, promotions, read
from tsjax.forecasters.request import Request
from tsjax.pipeline.history import to_forecast
from tsjax.pipeline.plan import plan

TABLE = promotions(days=40)
PAST, FUTURE = TABLE.dropna(), TABLE[TABLE["y"].isna()].drop(columns="y")


def ahead(series, future=None, **roles):
    """Each series' first stamp to forecast, and its known inputs from then on."""
    setup = plan(Request("ridge", future=future, **roles), series).setup
    panel = to_forecast(setup, series, future, None)
    steps = panel.cut(panel.history, panel.lengths)
    return panel.stamp(panel.history).tolist(), None if steps.inputs is None else steps.inputs[0]


def test_each_column_is_forecast_from_its_own_last_value():
    table = pd.DataFrame({"ds": pd.date_range(day(0), periods=40), "a": 1.0, "b": 2.0})
    table.loc[38:, "a"] = np.nan
    assert ahead(tsjax.read(table), horizon=4)[0] == [day(38), day(40)]


@pytest.mark.parametrize(("table", "future"), [(TABLE, None), (PAST, FUTURE)])
@pytest.mark.parametrize("roles", [{"known": "promo"}, {"targets": "y"}])
def test_the_future_sets_the_stamps_the_horizon_and_the_known_columns(table, future, roles):
    stamps, promo = ahead(read(table), future, **roles)
    assert (stamps, promo.tolist()) == ([day(40)] * 3, FUTURE["promo"].tolist())
    notes = plan(Request("ridge", future=future, **roles), read(table)).notes
    assert any("'promo' taken as known" in note for note in notes) == ("targets" in roles)


def test_without_a_named_target_every_column_is_one():
    setup = plan(Request("ridge", horizon=4), read(TABLE)).setup
    assert (setup.schema.targets, setup.schema.known) == (("y", "promo"), ())


def test_blank_rows_alone_set_the_horizon_of_a_named_target():
    assert plan(Request("ridge", targets="y"), read(TABLE.drop(columns="promo"))).setup.horizon == 4


def test_a_shop_whose_last_value_is_missing_is_forecast_for_the_same_future():
    blank = TABLE.assign(y=TABLE["y"].mask(TABLE.index == 39))
    for table, future in ((blank, None), (blank.dropna(), FUTURE)):
        stamps, promo = ahead(read(table), future, known="promo")
        assert (stamps, promo.tolist()) == ([day(40)] * 3, FUTURE["promo"].tolist())


def test_series_that_end_apart_each_have_their_own_future():
    table = TABLE.copy()
    table.loc[table["unique_id"] == "south", "ds"] -= pd.Timedelta(days=2)
    later = table[table["y"].isna()].drop(columns="y")
    for given, future in ((table, None), (table.dropna(), later)):
        stamps, promo = ahead(read(given), future, known="promo")
        assert (stamps, promo.tolist()) == ([day(40), day(38), day(40)], FUTURE["promo"].tolist())


def test_a_future_without_ids_serves_every_id_and_may_be_one_row():
    future = pd.DataFrame({"ds": [day(40)], "promo": [1]})
    assert ahead(read(PAST), future, known="promo")[1].tolist() == [1, 1, 1]


def test_an_undated_future_follows_undated_rows():
    series = tsjax.read(PAST[["y", "promo"]].reset_index(drop=True))
    stamps, promo = ahead(series, pd.DataFrame({"promo": [1, 0, 1]}), known="promo")
    assert (stamps, promo.tolist()) == ([120], [1, 0, 1])


def test_a_future_without_a_zone_is_in_the_data_s():
    zoned = PAST.assign(ds=PAST["ds"].dt.tz_localize("Asia/Tokyo"))
    assert ahead(read(zoned), FUTURE, known="promo")[1].tolist() == FUTURE["promo"].tolist()


@pytest.mark.parametrize(
    ("future", "message"),
    [
        (None, "'promo' has no values from 2024-02-10.* --future, or name the column with --past"),
        (FUTURE.rename(columns={"promo": "offer"}), "'promo'"),
        (FUTURE.replace("west", "east"), "the id 'east', which the data lacks.* spell them alike"),
        (FUTURE.assign(ds=FUTURE["ds"] + pd.Timedelta(days=2)), "stamp 2024-02-12.* 2024-02-10"),
        (FUTURE.assign(ds=FUTURE["ds"] - pd.Timedelta(days=9)), "no values from 2024-02-10"),
        (FUTURE.assign(promo="half price"), "numbers in the data, but text .* 'half price'"),
    ],
)
def test_a_future_that_does_not_fit_is_refused(future, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        ahead(read(PAST), future, known="promo", horizon=4)


@pytest.mark.parametrize(
    ("shut", "wanted"), [(True, [27, 28, 2, 3, 4]), (False, [27, 28, 29, 1, 2])]
)
def test_business_days_skip_the_holidays_that_never_had_a_value(shut, wanted):
    days = pd.bdate_range(end="2024-03-26", periods=DAYS)
    holidays = pd.to_datetime(["2023-12-25", "2023-12-26", "2024-01-01"] * shut)
    table = pd.DataFrame({"ds": days, "y": days.day_of_week})[~days.isin(holidays)]
    series = tsjax.read(table, step="B")
    fitted = tsjax.fit(tsjax.SeasonalNaive(5, 5), series, holidays="DE", progress=False)
    found = tsjax.forecast(fitted, series)
    assert found["ds"].dt.day.tolist() == wanted
    np.testing.assert_allclose(found["forecast"], found["ds"].dt.day_of_week, atol=1e-5)
