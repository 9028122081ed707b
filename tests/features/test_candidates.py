"""Planted effects are accepted wherever they lie, and noise is not. No model is fitted."""

import os

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import long_table, read
from tsjax.data.series import panel_of
from tsjax.features.encoding import DATES, WORKING_DAYS, encode
from tsjax.features.events import steps_from_edge
from tsjax.forecasters.request import Request
from tsjax.pipeline.roles import assign_roles, fit_features

WEEK = np.array([1.1, 1, 0.95, 1, 1.2, 1.3, 0.7])


@pytest.fixture(params=range(int(os.environ.get("TSJAX_SWEEP", 2))))
def rng(request):
    return np.random.default_rng(request.param)


def screened(table, season, ahead=0, **roles):
    """The features chosen without the last rows, their values on all rows, and the notes."""
    roles = assign_roles(Request("auto", targets="y", **roles), tsjax.read(table, time="ds"))
    training = roles.panel.head(roles.panel.lengths - ahead)
    features, _, notes = fit_features(training, roles.schema, season, 12, selective=True)
    values = encode(roles.panel, roles.schema, features)
    return dict(zip(features, values, strict=True)), " ".join(notes)


def sales(rng, stamps, factors=1.0, noise=None):
    """With a drift, a yearly season and, for days, a weekly one."""
    time = np.linspace(0, 1, len(stamps))
    season = 1 + rng.uniform(0, 0.2) * np.sin(2 * np.pi * (stamps.day_of_year / 365 + rng.random()))
    level = rng.uniform(50, 5000) * (1 + rng.uniform(-0.2, 0.6) * time) * season
    level *= WEEK[stamps.day_of_week] if stamps.freqstr in "DB" else 1
    noise = rng.lognormal(0, noise or rng.uniform(0.02, 0.06), len(stamps))
    return pd.DataFrame({"ds": stamps, "y": level * factors * noise})


def runs(rng, rows):
    flag, start = np.zeros(rows), rng.integers(10, 40)
    while start < rows:
        flag[start : (stop := start + rng.integers(7, 15))] = 1
        start = stop + rng.integers(25, 60)
    return flag


def wander(rng, rows):
    values = rng.normal(size=rows)
    return pd.Series(values).ewm(alpha=rng.uniform(0.1, 1)).mean().to_numpy()


def dated(encoded):
    return np.any([row for feature, row in encoded.items() if feature.source == DATES], 0)


@pytest.mark.parametrize(
    ("step", "label", "days"),
    [
        ("B", "business day 1 from the month's end", lambda s: s.is_month_end),
        ("D", "day 1 from the month's end", lambda s: s.is_month_end),
        ("D", "day 15", lambda s: s.day == 15),
        ("D", "03-08", lambda s: (s.month == 3) & (s.day == 8)),
        ("W-MON", "week 51", lambda s: s.isocalendar()["week"].to_numpy() == 51),
        ("D", "Easter", lambda s: s.map(pd.offsets.Easter().is_on_offset)),
    ],
)
def test_a_peak_keeps_its_place_across_leap_days_and_week_53(step, label, days):
    stamps = pd.date_range("2015-01-01", "2024-12-31", freq=step)
    peaks = np.asarray(days(stamps), bool)
    table = sales(np.random.default_rng(0), stamps, 1 + 0.8 * peaks)
    encoded, notes = screened(table, 1, ahead=np.sum(stamps.year > 2020))
    assert notes.endswith(f"are forecast apart: {label}.")
    np.testing.assert_array_equal(dated(encoded), peaks)


def test_a_peak_and_the_days_after_it_move_with_their_weekday(rng):
    stamps = pd.date_range(f"{rng.integers(2005, 2015)}-01-01", periods=365 * 12)
    month, weekday, nth = rng.integers(2, 12), rng.integers(7), rng.integers(4)
    on = (stamps.month == month) & (stamps.day_of_week == weekday) & ((stamps.day - 1) // 7 == nth)
    effects = np.convolve(on, [rng.uniform(2, 4), *rng.uniform(0.5, 1, rng.integers(4))])[: len(on)]
    encoded, _ = screened(sales(rng, stamps, 1 + effects), 7, ahead=365 * 6)
    assert dated(encoded)[effects > 0].all()
    assert dated(encoded).sum() <= np.count_nonzero(effects) + on.sum()


def test_a_fourth_thursday_is_not_taken_for_the_last():
    stamps = pd.date_range("2019", "2023-12-31")  # They differ only in the last year.
    fridays = stamps.isin(pd.to_datetime(["2019-11-29", "2020-11-27", "2021-11-26", "2022-11-25"]))
    encoded, notes = screened(sales(np.random.default_rng(0), stamps, 1 + 3 * fridays), 7, 60)
    assert "fourth Thursday of November (days +1)" in notes
    assert str(stamps[dated(encoded)][-1].date()) == "2023-11-24"


def test_a_long_lull_moves_with_its_holiday():
    stamps = pd.date_range("2020-06-01", "2024-12-31")
    new_years = pd.to_datetime(["2021-02-12", "2022-02-01", "2023-01-22", "2024-02-10"])
    apart = np.subtract.outer(stamps.to_numpy(), new_years.to_numpy()) / np.timedelta64(1, "D")
    lull = ((apart >= -6) & (apart <= 12)).any(1)
    table = pd.DataFrame({"ds": stamps, "y": np.random.default_rng(0).normal(100 - 70 * lull, 2)})
    encoded, notes = screened(table, 1, holidays="CN")
    own = [row for feature, row in encoded.items() if "Chinese New Year" in feature.label]
    np.testing.assert_array_equal(np.any(own, 0), lull)
    assert not notes


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_a_monthly_total_follows_its_working_days(rng, step):
    name, last = [("Monday to Friday", 4), ("Monday to Saturday", 5)][rng.integers(2)]
    stamps = pd.date_range(f"{rng.integers(2000, 2018)}", periods=rng.integers(60, 120), freq=step)
    days = [pd.date_range(month.start_time, month.end_time) for month in stamps.to_period("M")]
    counts = np.array([np.sum(own.day_of_week <= last) for own in days])
    encoded, _ = screened(sales(rng, stamps, counts, rng.uniform(0.005, 0.015)), 12, ahead=12)
    ((feature, values),) = encoded.items()
    assert (feature.source, feature.label) == (WORKING_DAYS, name)
    np.testing.assert_allclose(values * feature.scale + feature.mean, counts, rtol=1e-5)


def test_working_days_leave_out_holidays():
    stamps = pd.date_range("2012", "2024-12-31", freq="MS")
    counts = pd.Series(1, pd.bdate_range("2012", "2024-12-31")).resample("MS").sum().to_numpy()
    table = sales(np.random.default_rng(0), stamps, counts, 0.005)
    encoded, _ = screened(table, 12, holidays="DE")
    feature = next(feature for feature in encoded if feature.source == WORKING_DAYS)
    assert encoded[feature][-1] * feature.scale + feature.mean == pytest.approx(20)


@pytest.mark.parametrize("side", ["first", "last", "after", "before"])
def test_the_edges_of_a_campaign_have_effects_of_their_own(rng, side):
    stamps = pd.date_range("2021-03-01", periods=rng.integers(500, 1100))
    flag = runs(rng, len(stamps))
    panel = panel_of(tsjax.read(sales(rng, stamps)))
    nearness = (1 - steps_from_edge(panel, flag, side) / rng.integers(1, 6)).clip(0)
    effect = 0.3 * flag + rng.choice([-1, 1]) * rng.uniform(0.4, 0.8) * nearness ** rng.random()
    encoded, _ = screened(sales(rng, stamps, np.exp(effect)).assign(on=flag), 7, known="on")
    design = np.nan_to_num([row for feature, row in encoded.items() if feature.source == "on"]).T
    assert np.abs(design @ np.linalg.lstsq(design, effect)[0] - effect).max() < 0.15


def test_an_edge_that_a_series_does_not_show_is_not_counted_from():
    flag = np.array([1, 1, 0, 0, 1, 1, 1, np.nan, 0, 1, 0, 0, 1, 1])
    panel = panel_of(read(long_table({"a": range(7), "b": range(1, 8)})))
    expected = {
        "first": "....012..0..01",
        "last": "10.......0....",
        "after": "..01......01..",
        "before": "..10....0.10..",
    }
    for side, steps in expected.items():
        counted = steps_from_edge(panel, flag, side)
        assert "".join("." if np.isinf(step) else str(int(step)) for step in counted) == steps


@pytest.mark.parametrize(("role", "longest"), [("past", 48), ("known", 14)])
def test_an_input_acts_after_its_own_delay(rng, role, longest):
    rows, delay = rng.integers(600, 2000), rng.integers(1, longest + 1)
    source = wander(rng, rows + delay) + np.sin(np.arange(rows + delay) * np.pi / 12)
    y = rng.choice([-5, 5]) * source[:rows] + rng.normal(rng.choice([0, 100]), 0.5, rows)
    stamps = pd.date_range("2024", periods=rows, freq=rng.choice(["h", "15min"]))
    table = pd.DataFrame({"ds": stamps, "y": y, "x": source[delay:]})
    encoded, notes = screened(table, 24, **{role: "x"})
    assert [feature.shift for feature in encoded] == [0, delay]
    assert notes == f"'x' acts with a delay, in steps: {delay}."


@pytest.mark.parametrize(("step", "rows"), [("D", 2000), ("W", 400), ("MS", 120), ("h", 3000)])
def test_noise_spikes_and_plain_effects_add_no_feature(rng, step, rows):
    stamps = pd.date_range("2010", periods=rng.integers(rows // 2, rows), freq=step)
    flag, idle = runs(rng, len(stamps)), wander(rng, len(stamps))
    spikes = 1 + 2 * (rng.random(len(stamps)) < 0.002)
    table = sales(rng, stamps, spikes * (1 + 0.4 * flag)).assign(on=flag, idle=idle)
    table["visits"] = table["y"] * rng.lognormal(0, 0.05, len(stamps))
    encoded, _ = screened(table, 1, known=["on", "idle"], past="visits")
    assert {f.name for f in encoded if f.kind != "wave"} <= {"on", "idle", "visits"}
    assert screened(sales(rng, stamps), 1) == ({}, "")


@pytest.mark.parametrize(
    ("horizon", "known"), [(12, ("promo",)), (3, ("promo",)), (2, ("other", "promo"))]
)
def test_numbers_that_are_only_reported_sooner_are_not_a_plan(horizon, known):
    table = sales(np.random.default_rng(0), pd.date_range("2020", periods=40, freq="MS"))
    table = table.assign(y=table["y"][:-2], other=2 * table["y"], promo=table.index % 3 // 2)
    request = Request("auto", horizon=horizon, targets="y")
    assert assign_roles(request, tsjax.read(table)).schema.known == known
