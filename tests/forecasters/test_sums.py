"""Totals that add up, sums over time, and paths, against answers that are known."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import tsjax
from tsjax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")
Z90 = 1.2816
IDS = ["region", "shop", "item"]


def usual(history, horizon):
    return np.full(horizon, np.nanmean(history))


def last(history, horizon):
    return np.full(horizon, history[np.isfinite(history)][-1])


def long(values, step="D", start="2021-01-01", **ids):
    """From `[series, rows]`. A NaN has no row."""
    stamps = pd.DataFrame({"ds": pd.date_range(start, periods=values.shape[1], freq=step)})
    keys = pd.DataFrame(ids or {"shop": range(len(values))})
    return keys.merge(stamps, how="cross").assign(y=values.ravel()).dropna(ignore_index=True)


def fitted_to(rows, model=usual, horizon=14, **options):
    series = tsjax.read(rows, id=list(rows.columns[: rows.columns.get_loc("ds")]))
    options = {"horizon": horizon, "refit": True, "progress": False} | options
    return tsjax.fit(model, series, **options), series


def deviation(found):
    return np.ptp(found.quantile([0.1, 0.9]), axis=-1) / (2 * Z90)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def shops(seed=0, days=120):
    """Sparse and busy series, of which one starts late, one has a gap and one ends early."""
    generator = np.random.default_rng(seed)
    rates = generator.lognormal(0.5, 1.5, (12, 1)) * generator.lognormal(0, 0.3, days)
    values = generator.poisson(rates).astype(float)
    late, gap, ended = generator.choice(12, 3, replace=False)
    values[late, : days - generator.integers(5, 60)] = np.nan
    values[gap, days - 9 : days - 7] = values[ended, days - generator.integers(6, 40) :] = np.nan
    ids = {"region": np.repeat(["n", "s"], 6), "shop": np.arange(12) // 2, "item": ["a", "b"] * 6}
    return long(values, **ids)


def assert_adds_up(table, columns, ids=IDS):
    starred = table[ids] == "*"
    leaves = table[~starred.any(axis=1)]
    assert starred.all(axis=1).any()
    for summed, rows in table[starred.any(axis=1)].groupby([starred[name] for name in ids]):
        keys = [name for name, gone in zip(ids, summed, strict=True) if not gone]
        keys += [name for name in ("cutoff", "ds") if name in table]
        expected = leaves.groupby(keys)[columns].sum()
        np.testing.assert_allclose(rows.groupby(keys)[columns].sum(), expected, rtol=1e-9)


@pytest.mark.parametrize("count", [1, 20])
def test_independent_days_add_up_by_the_root_and_a_random_walk_faster(count):
    steps = noise(count, 6000 if count == 1 else 600)
    days = tsjax.predict(*fitted_to(long(100 + steps)))
    assert deviation(days.sum(over="horizon")).mean() == pytest.approx(14**0.5, rel=0.15)
    walk = tsjax.predict(*fitted_to(long(1000 + steps.cumsum(1)), last))
    unit = (deviation(walk) / np.sqrt(np.arange(1, 15))).mean()  # The deviation of one change.
    weeks = np.sqrt([np.square(np.minimum(np.arange(n, 0, -1), 7)).sum() for n in (7, 14)])
    np.testing.assert_allclose(deviation(walk.sum(over=7)).mean(0) / unit, weeks, rtol=0.08)


def test_each_series_keeps_its_own_memory():
    def either(history, horizon):
        return (last if history[0] > 500 else usual)(history, horizon)

    steps = noise(2, 6000)
    found = tsjax.predict(*fitted_to(long(np.array([steps[0], 1000 + steps[1].cumsum()])), either))
    lags = np.arange(1, 15)
    walk = np.sqrt(np.minimum.outer(lags, lags) / np.maximum.outer(lags, lags))
    spreads = deviation(found)
    expected = np.sqrt([spreads[0] @ spreads[0], spreads[1] @ walk @ spreads[1]])
    np.testing.assert_allclose(deviation(found.sum(over=14))[:, 0], expected, rtol=0.2)


@pytest.mark.parametrize("totals", [None, True], ids=["bottom-up", "reconciled"])
@pytest.mark.parametrize("shock", [0, 1])
def test_a_total_is_wider_under_a_common_shock(shock, totals):
    values = 100 + noise(25, 600) + shock * noise(600, seed=1)
    total = tsjax.predict(*fitted_to(long(values), totals=totals)).sum(by=[])
    expected = np.sqrt(25 + (25 * shock) ** 2)
    assert deviation(total).mean() == pytest.approx(expected, rel=0.15)
    assert total.paths(500).std(-1).mean() == pytest.approx(expected, rel=0.15)
    assert deviation(total.sum(over=14)).item() == pytest.approx(expected * 14**0.5, rel=0.25)


def test_a_shared_shock_may_last_while_each_shops_noise_does_not():
    slow = pd.Series(noise(2000, seed=1)).ewm(alpha=0.1).mean().to_numpy()
    values = 100 + noise(30, 2000) + 2 * slow
    total = tsjax.predict(*fitted_to(long(values))).sum(by=[], over=14)
    real = pd.Series(values.sum(0)).rolling(14).sum().std()
    assert deviation(total).item() == pytest.approx(real, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("over", [None, "month"])
def test_every_level_and_every_path_adds_up_above_zero(seed, over):
    levels = ["region", "region,shop", "item", "region,item"]
    fitted, series = fitted_to(shops(seed, 110), totals=levels if seed % 2 else None)
    table = tsjax.forecast(fitted, series, level=80, totals=levels, sum_over=over, paths=5)
    assert table["unique_id"].nunique() == 1 + 2 + 6 + 2 + 4 + 12
    assert table["unique_id"][0] == "*/*/*" and set(table["shop"]) == {"*", *range(6)}
    assert_adds_up(table, ["forecast", *table.filter(like="path")])
    assert (table.select_dtypes(float) >= 0).all(axis=None)
    assert (table["lo-80"] <= table["hi-80"]).all()
    assert any("--ongoing ID" in note for note in table.attrs["notes"])  # Ended, or in doubt.


def test_paths_have_the_bands_as_margins_and_follow_the_seed():
    values = 50 + noise(6, 400) * np.arange(1, 7)[:, None] + 2 * noise(400, seed=1)
    fitted, series = fitted_to(long(values, a=[0, 0, 0, 1, 1, 1], b=[0, 1, 2] * 2), totals=True)
    found = tsjax.predict(fitted, series)
    paths = found.paths(2000)
    for level in (0.05, 0.5, 0.95):
        below = (paths <= found.quantile(level)[..., None]).mean((1, 2))
        np.testing.assert_allclose(below, level, atol=0.035)
    first, again, other = (tsjax.forecast(fitted, series, paths=2, seed=s) for s in (1, 1, 2))
    assert first.equals(again) and not first["path-1"].equals(other["path-1"])


def test_a_cap_holds_for_each_series_and_not_for_their_total():
    fitted, series = fitted_to(long(10 + noise(3, 200)), totals=True)
    table = tsjax.forecast(fitted, series, level=95, cap=10.5, paths=20).set_index("unique_id")
    highest = table.select_dtypes(float).groupby(level=0).max().max(axis=1)
    assert highest.drop("*").tolist() == [10.5] * 3 and 30.5 < highest["*"] <= 31.5 + 1e-5


def test_a_late_series_is_not_taken_for_ended():
    values = np.full((2, 60), 5.0)
    values[1, -2:] = np.nan
    table = tsjax.forecast(*fitted_to(long(values), totals=True))
    assert table.groupby("unique_id")["forecast"].mean().to_dict() == {"*": 10, "0": 5, "1": 5}


def test_a_few_series_with_later_rows_do_not_end_the_rest():
    values = np.full((10, 60), 5.0)
    values[1:, -8:] = np.nan
    assert tsjax.forecast(*fitted_to(long(values), totals=True))["forecast"][0] == 50


def test_noisy_series_gain_from_their_totals_forecast():
    def shy(history, horizon):
        return np.full(horizon, np.median(history))

    sales = np.random.default_rng(0).poisson(0.4, (40, 300)).astype(float)
    table = tsjax.forecast(*fitted_to(long(sales), shy, totals=True))
    assert table["forecast"][0] == pytest.approx(16, rel=0.1)  # Each shop's median is 0.
    assert any("MinT" in note for note in table.attrs["notes"])


@pytest.mark.parametrize(
    ("step", "start", "day"), [("W-FRI", "2022-01-07", "last"), ("W-MON", "2022-01-03", "first")]
)
def test_a_week_that_straddles_months_is_shared_by_its_days(step, start, day):
    fitted, series = fitted_to(long(np.full((1, 93), 70.0), step, start), horizon=13)
    table = tsjax.forecast(fitted, series, sum_over="month")
    assert table["ds"].astype(str).tolist() == ["2023-10-01", "2023-11-01", "2023-12-01"]
    np.testing.assert_allclose(table["forecast"], [310, 300, 310])
    notes = " ".join(table.attrs["notes"])
    assert all(text in notes for text in ("has begun", "left out", f"its {day} day"))


@pytest.mark.parametrize(
    ("step", "start", "rows", "horizon", "over", "first", "expected"),
    [
        ("ME", "2020-01-31", 37, 6, "quarter", "2023-01-01", [3, 3]),
        ("QE", "2010-03-31", 40, 9, "year", "2020-01-01", [4, 4]),
        ("B", "2024-01-01", 110, 44, "month", "2024-06-01", [20, 23]),
        ("D", "2024-01-01", 100, 14, "week", "2024-04-08", [7, 7]),
        ("D", "2024-01-01", 100, 14, 4, "2024-04-10", [4, 4, 4]),
        (
            "h",
            pd.Timestamp("2024-03-01", tz="Europe/Berlin"),
            600,
            170,
            "week",
            "2024-03-25",
            [167],
        ),
    ],
)
def test_periods_hold_the_steps_of_the_calendar(step, start, rows, horizon, over, first, expected):
    fitted, series = fitted_to(long(np.ones((1, rows)), step, start), horizon=horizon)
    table = tsjax.predict(fitted, series).sum(over=over).to_frame()
    assert str(table["ds"][0]).startswith(first) and table["forecast"].tolist() == expected


def test_a_month_of_business_days_leaves_out_its_holidays():
    rows = long(np.ones((1, 390)), "B", "2023-01-02")
    shut = USFederalHolidayCalendar().holidays("2023", "2025")
    fitted, series = fitted_to(rows[~rows["ds"].isin(shut)], horizon=25, holidays="US")
    assert tsjax.forecast(fitted, series, sum_over="month")["forecast"].tolist() == [22]


def test_a_backtest_scores_each_level_against_real_sums():
    rows = shops(days=200)
    series = tsjax.read(rows, id=IDS)
    options = {"horizon": 14, "totals": True, "progress": False}
    table = tsjax.backtest(usual, series, sum_over="week", **options)
    assert_adds_up(table, ["forecast"])
    weeks = rows.groupby(rows["ds"].dt.to_period("W").dt.start_time)["y"].sum()
    total = table[table["unique_id"] == "*/*/*"].dropna(subset="y")
    assert len(total) > 2 and total["y"].tolist() == weeks[total["ds"]].tolist()
    board = tsjax.leaderboard(table, series, by="level")
    assert list(board["level"][:4]) == ["*", "region", "region,shop", "region,shop,item"]
    assert board[["MAE", "coverage 80"]].notna().all(axis=None)

    changed = rows.assign(y=rows["y"] + 50 * (rows["ds"] > table["cutoff"].max()))
    later = tsjax.backtest(usual, tsjax.read(changed, id=IDS), sum_over="week", **options)
    pd.testing.assert_frame_equal(later.drop(columns="y"), table.drop(columns="y"))


def test_the_naive_forecast_of_sums_is_summed_alike():
    series = tsjax.read(long(np.arange(200.0)[None] % 7 + noise(1, 200) + 9))
    table = tsjax.backtest(usual, series, horizon=35, sum_over="month", progress=False)
    real = tsjax.backtest("seasonal-naive", series, horizon=35, sum_over="month", progress=False)
    board = tsjax.leaderboard(table, series).set_index("model")
    assert board["MAE"]["seasonal-naive"] == pytest.approx(tsjax.mae(real), rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--totals regoin", "no id column 'regoin'"),
        ("--totals --id region shop star", "stands for a total"),
        ("--sum-over week --step MS", "shorter than the data's step"),
        ("--sum-over fortnight", "not 'fortnight'"),
        ("--sum-over 15", "1 to 14 steps"),
        ("--sum-over year", "finishes no year"),
        ("--paths 1000000000", "do not fit in memory"),
        ("--paths 0", "at least 1"),
    ],
)
def test_bad_requests_are_refused_before_the_fit(flags, message, tmp_path, capsys, monkeypatch):
    rows = shops(days=200)
    rows = rows.assign(star=rows.pop("item").replace("a", "*" if "star" in flags else "a"))
    rows.to_csv(tmp_path / "in.csv", index=False)
    monkeypatch.setattr("tsjax.runs.fit.fitted_from", None)
    assert main(["forecast", str(tmp_path / "in.csv"), "--horizon", "14", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_saved_run_with_known_inputs_repeats_its_totals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    promo = np.random.default_rng(0).random((4, 214)) < 0.2
    rows = long(20 + 10 * promo + noise(4, 214), a=[0, 0, 1, 1], b=[0, 1, 0, 1])
    rows = rows.assign(promo=promo.ravel() * 1, y=rows["y"].where(rows["ds"] < "2021-07-20"))
    rows.to_csv("in.csv", index=False)
    flags = "--id a b --known promo --totals --model ridge --save run --out a.parquet --paths 2"
    assert main(["forecast", "in.csv", *flags.split()]) == 0
    assert (
        main(
            [
                "forecast",
                "in.csv",
                *["--run", "run", "--out", "b.parquet", "--paths", "2", "--no-report"],
            ]
        )
        == 0
    )
    table = pd.read_parquet("a.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("b.parquet"), table)
    assert_adds_up(table, ["forecast", "path-2"], ["a", "b"])
    np.testing.assert_allclose(table["forecast"][:14], 80 + 10 * promo[:, 200:].sum(0), atol=4)


def test_the_pictures_total_has_its_band():
    values = 100 + noise(25, 600) + noise(600, seed=1)
    fitted, series = fitted_to(long(values), totals=True)
    table = tsjax.forecast(fitted, series, level=80)
    total, chart = table[table["unique_id"] == "*"], tsjax.plot(series, table).axes[0]
    assert chart.get_title("left") == "Total"
    assert chart.collections[0].get_paths()[0].vertices[:, 1].max() == total["hi-80"].max()
    assert total["forecast"].mean() == pytest.approx(2500, rel=0.01)
    reach = (total["hi-80"] - total["forecast"]).mean()
    assert reach == pytest.approx(Z90 * np.sqrt(25 + 25**2), rel=0.15)
