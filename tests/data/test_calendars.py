"""Holidays and clock changes."""

import holidays as package
import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.data.schema import Schema
from tsjax.data.series import panel_of
from tsjax.features import holidays
from tsjax.features.encoding import choose_features, encode
from tsjax.transforms.daylight_saving import daylight_saving


def panel(stamps, right, **options):
    y = right + np.random.default_rng(0).normal(0, 2, len(stamps))
    return panel_of(tsjax.read(pd.DataFrame({"ds": stamps, "y": y}), **options))


@pytest.mark.parametrize(
    ("step", "stamp"), [("MS", "12-01"), ("ME", "12-31"), ("QE-DEC", "12-31"), ("BME", "12-29")]
)
def test_christmas_falls_in_december_however_that_is_stamped(step, stamp):
    stamps = pd.date_range("2023-01-01", "2024-06-30", freq=step)
    on = holidays.falls_on(stamps, step, np.array(["2023-12-25"], "datetime64[D]"))
    assert list(stamps[on].strftime("%m-%d")) == [stamp]


def test_an_estimated_date_is_the_same_holiday():
    named = holidays.holiday_dates("PK", 2020, 2040)
    assert not any("estimated" in name for name in named)
    assert len(np.unique(named["Eid al-Fitr"].astype("datetime64[Y]"))) == 21


def test_features_outlive_a_renaming_of_the_holidays(monkeypatch):
    data, schema = panel(pd.date_range("2021", "2024"), 100), Schema(holidays="IN")
    features = choose_features(data, schema)
    longer = data.head(data.lengths + 400)
    before, real = encode(longer, schema, features), package.country_holidays

    def renamed(*args, **options):
        found, result = real(*args, **options), package.HolidayBase()
        for day in found:
            for name in found.get_list(day):
                result[day] = f"Feast of {name}"
        return result

    def forget():
        holidays.holiday_dates.cache_clear()
        holidays.name_of.cache_clear()

    monkeypatch.setattr(package, "country_holidays", renamed)
    forget()
    after = encode(longer, schema, features)
    forget()
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("place", "year", "said"),
    [
        ("GB", 2023, "--holidays GB-"),
        ("CH", 2023, "Good Friday"),
        ("CA", 2023, "most of its regions"),
        ("DE", 1989, "lacks the holidays of '1989', '1990'"),
        ("PL", 2023, None),
        ("GB-ENG", 2023, None),
        ("nyse", 2023, None),
    ],
)
def test_what_a_calendar_lacks_is_said(place, year, said):
    notes = holidays.holiday_notes(place, pd.date_range(str(year), periods=1200))
    assert said in notes[0] if said else notes == []


def test_only_the_holidays_that_were_never_worked_are_skipped():
    days = pd.bdate_range("2022-01-03", "2024-11-08")
    days = days[[day not in package.financial_holidays("NYSE") for day in days.date]]
    series = tsjax.read(pd.DataFrame({"ds": days, "y": np.arange(len(days)) % 11}))
    fitted = tsjax.fit("last-value", series, horizon=15, holidays="US", progress=False)
    stamps = set(tsjax.forecast(fitted, series)["ds"].dt.strftime("%m-%d"))
    assert {"11-11", "11-28", "11-29"} & stamps == {"11-11", "11-29"}


@pytest.mark.parametrize("end", ["2024-03-31", "2024-04-02", "2024-10-27", "2024-10-29"])
def test_a_daily_pattern_follows_the_clock_across_a_change(end):
    hours = pd.date_range("2024-03-01", "2024-11-05", freq="h", tz="Europe/Berlin")
    right = 100.0 + 80 * ((hours.hour >= 8) & (hours.hour < 17))
    stop = hours.searchsorted(pd.Timestamp(end, tz=hours.tz))
    series = tsjax.read(pd.DataFrame({"ds": hours, "y": right})[stop - 500 : stop])
    fitted = tsjax.fit("theta", series, horizon=48, lookback=96, refit=True, progress=False)
    found = tsjax.forecast(fitted, series)
    np.testing.assert_allclose(found["forecast"], right[stop : stop + 48], atol=2)
    assert any("follow the local time" in note for note in found.attrs["notes"])


def test_a_pattern_that_kept_to_the_sun_is_left_alone():
    hours = pd.date_range("2024-03-20", "2024-04-05", freq="h", tz="Europe/Berlin")
    data = panel(hours, 100 + 50 * np.sin(2 * np.pi * np.arange(len(hours)) / 24))
    history = data.until(data.lengths, 24)
    assert daylight_saving(history, 24)[0] is history
