import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import changed, series_of
from tests.panels import SIZES, day, long_table, promotions, read
from tsjax.reporting.tables import write_table

OLD, NEW = 3000, 3000
HOURS = np.arange(OLD + NEW)
LOAD = 100 + 20 * np.sin(HOURS * np.pi / 12) + np.random.default_rng(0).normal(0, 3, len(HOURS))


@pytest.fixture(scope="module")
def fitted():
    options = {"horizon": 6, "lookback": 72, "refit": True, "progress": False}
    return tsjax.fit("ridge", series_of(LOAD[:OLD]), **options)


@pytest.fixture(scope="module")
def calm(fitted):
    return tsjax.monitor(fitted, series_of(LOAD))


def test_each_row_is_forecast_from_those_before_it(fitted, calm):
    assert list(calm) == ["unique_id", "ds", "y", "forecast", "lo-99", "hi-99", "anomaly"]
    np.testing.assert_array_equal(calm["y"], LOAD[OLD:])
    then = tsjax.forecast(fitted, series_of(LOAD[: OLD + 40]), level=99).iloc[0]
    assert calm["ds"][40] == then["ds"]
    np.testing.assert_allclose(calm.iloc[40, 3:6].astype(float), then[2:].astype(float), 1e-5)
    assert 0.004 < calm["anomaly"].abs().mean() < 0.02
    assert (calm.attrs["shifts"], calm.attrs["stale"]) == ([], None)
    naive = np.abs(LOAD[OLD:] - LOAD[OLD - 24 : -24]).mean()
    assert calm.attrs["scores"]["naive_mae"] == pytest.approx(naive)


@pytest.mark.parametrize("seed", range(3))
def test_spikes_and_drops_are_flagged_and_leave_the_other_rows_alone(fitted, calm, seed):
    rng = np.random.default_rng(seed)
    places = np.append(rng.choice(np.arange(10, NEW), 15, replace=False), [3, 4, 5])
    factors = rng.choice([0, 0.5, 2, 1e4], len(places))
    table = tsjax.monitor(
        fitted, changed(series_of(LOAD), (OLD + places, 0), LOAD[OLD + places] * factors)
    )
    assert list(table["anomaly"][places]) == list(np.sign(factors - 1))
    assert table["anomaly"].drop(places).abs().mean() < 0.02
    np.testing.assert_allclose(table.iloc[:, 3:6], calm.iloc[:, 3:6], atol=3)


@pytest.mark.parametrize(("factor", "amount"), [(1, 25), (1, -40), (2, 0), (0.5, 0), (0, 0)])
def test_a_shift_is_reported_once(fitted, factor, amount):
    values = LOAD.copy()
    values[OLD + 500 : OLD + 2000] = factor * values[OLD + 500 : OLD + 2000] + amount
    table = tsjax.monitor(fitted, series_of(values))
    sign = np.sign(100 * (factor - 1) + amount)
    shifts = [(each["ds"], np.sign(each["by"])) for each in table.attrs["shifts"]]
    assert shifts == [(str(table["ds"][500]), sign), (str(table["ds"][2000]), -sign)]
    assert list(table["anomaly"][500:512]) == [sign] + [0] * 11
    assert table["anomaly"].abs().mean() < 0.03


def test_later_rows_change_no_forecast(fitted):
    values = LOAD + 30 * (HOURS >= OLD + 100) + 90 * (HOURS == OLD + 50)
    whole = tsjax.monitor(fitted, series_of(values[: OLD + 400]))
    for rows in (51, 105, 130):
        early = tsjax.monitor(fitted, series_of(values[: OLD + rows]))
        np.testing.assert_allclose(early.iloc[:, 3:6], whole.iloc[:rows, 3:6], 1e-5)


def test_a_changed_pattern_makes_the_model_stale(fitted):
    values = np.append(LOAD[:OLD], 100 + 20 * np.sin(HOURS[:400] * np.pi / 3.5))
    table = tsjax.monitor(fitted, series_of(values), last=5)
    assert "80% band held only" in table.attrs["stale"]
    np.testing.assert_array_equal(table["y"], values[-5:])


def test_a_file_without_new_or_old_rows_is_refused(fitted):
    with pytest.raises(tsjax.TsjaxError, match="no rows that are newer than the run"):
        tsjax.monitor(fitted, series_of(LOAD[:OLD]))
    with pytest.raises(tsjax.TsjaxError, match="Give the earlier rows"):
        tsjax.monitor(fitted, series_of(LOAD).slice(OLD, None))


SALES = promotions(ahead=0, ids=("=north", "007", "west"))
PLAN = SALES[SALES["ds"] >= day(196)].drop(columns="promo").rename(columns={"y": "forecast"})
PLAN = PLAN.assign(forecast=PLAN["forecast"] + np.repeat([1, -5, 1], 4))
PLAN = PLAN.assign(**{"lo-80": PLAN["forecast"] - 2, "hi-80": PLAN["forecast"] + 2})


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_table_is_scored_against_what_came(suffix, tmp_path):
    write_table(PLAN, tmp_path / f"plan.{suffix}")
    table = tsjax.monitor(tmp_path / f"plan.{suffix}", read(SALES[SALES["ds"] < day(199)]))
    assert list(table["anomaly"]) == [0] * 3 + [1] * 3 + [0] * 3
    scores, sales = table.attrs["scores"], SALES["y"].to_numpy().reshape(3, -1)
    assert (scores["mae"], scores["bias"]) == pytest.approx((7 / 3, -1))
    assert scores["naive_mae"] == pytest.approx(np.abs(sales[:, 196:199] - sales[:, [195]]).mean())
    assert scores["coverage"] == {"80": pytest.approx(2 / 3)}
    assert table.attrs["worst"][0]["unique_id"] == "007"
    assert "no value yet for 3 rows" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PLAN.assign(unique_id="x" + PLAN["unique_id"]), {}, "is of 'x=north'.* has '=north'"),
        (PLAN.assign(ds=PLAN["ds"] + pd.Timedelta(days=9)), {}, "no values on those dates"),
        (PLAN.assign(ds=range(12)), {}, "must hold dates"),
        (PLAN.assign(forecast="many"), {}, "text in 'forecast'"),
        (PLAN[::2], {}, "not one step"),
        (PLAN[::4].assign(forecast=350), {}, "too large for one step"),
        (pd.concat([PLAN, PLAN]), {}, "twice"),
        (SALES, {}, "not a forecast"),
        ("absent.csv", {}, "In the forecast: .*absent.csv"),
        (PLAN, {"level": 99}, "no 99% band"),
        (PLAN, {"target": "z"}, "no column 'z'"),
    ],
)
def test_a_table_that_does_not_meet_the_data_is_refused(table, options, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.monitor(table, read(SALES), **options)


def test_a_workbook_is_matched_across_a_clock_change(tmp_path):
    times = pd.date_range("2024-10-26 12:00", periods=36, freq="30min", tz="Europe/Berlin")
    table = pd.DataFrame({"unique_id": "a", "ds": times, "forecast": np.arange(36.0)})
    write_table(table[24:], tmp_path / "plan.xlsx")
    scored = tsjax.monitor(tmp_path / "plan.xlsx", read(table.rename(columns={"forecast": "y"})))
    assert list(scored["y"]) == list(scored["forecast"]) == list(range(24, 36))


def test_a_planned_promotion_is_no_anomaly():
    old = read(SALES[SALES["ds"] < day(150)])
    fitted = tsjax.fit("ridge", old, targets="y", known="promo", refit=True, **SIZES)
    spike = (SALES["ds"] == day(170)) & (SALES["unique_id"] == "west")
    table = tsjax.monitor(fitted, read(SALES.assign(y=SALES["y"] + 30 * spike)))
    assert table.set_index(["unique_id", "ds"])["anomaly"]["west", day(170)] == 1
    assert len(table) == 150
    assert table["anomaly"].abs().sum() <= 5


def test_many_rows_go_without_slow_members_but_not_without_the_one_that_matters(monkeypatch):
    old = read(SALES[SALES["ds"] < day(150)])
    options = {"horizon": 4, "refit": True, "progress": False}
    informed = tsjax.fit("auto", old, targets="y", known="promo", **options)
    plain = tsjax.fit("auto", series_of(LOAD[:500]), **options)
    whole = tsjax.monitor(plain, series_of(LOAD[:1100]))
    assert "For speed" not in str(whole.attrs["notes"])

    monkeypatch.setattr("tsjax.evaluation.monitoring.pruning._AFFORDABLE_ROWS", 0)
    assert tsjax.monitor(informed, read(SALES)).attrs["scores"]["mae"] < 1.2
    light = tsjax.monitor(plain, changed(series_of(LOAD[:1100]), (900, 0), 300))
    assert "For speed, these 600 values" in str(light.attrs["notes"])
    assert light["anomaly"][400] == 1
    assert light["anomaly"].abs().mean() < 0.03
    assert (light["forecast"] - whole["y"]).abs().mean() < 1.15 * whole.attrs["scores"]["mae"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("share", "shops", "days"), [(0.2, 6, 7), (0.3, 1, 9), (1, 3, 2)])
def test_a_sum_is_never_scored_against_one_step(share, shops, days, seed):
    rng = np.random.default_rng(seed)
    sold = (rng.random((shops, 200)) < share) * (
        1 + rng.poisson(2 + 30 * (share == 1), (shops, 200))
    )
    ids = [f"s{number}" for number in range(shops)]
    series, usual = read(long_table(dict(zip(ids, sold, strict=True)))), sold[:, :180].mean(1)
    plan = pd.DataFrame({"unique_id": ids, "ds": day(180), "forecast": days * usual})
    with pytest.raises(tsjax.TsjaxError, match="name their period with --sum-over"):
        tsjax.monitor(plan, series)
    scored = tsjax.monitor(plan, series, sum_over=days)
    assert list(scored["y"]) == list(sold[:, 180 : 180 + days].sum(1))
    assert list(tsjax.monitor(plan.assign(forecast=usual), series)["y"]) == list(sold[:, 180])


def test_a_month_is_scored_once_it_is_whole():
    months = pd.to_datetime(["2024-06-01", "2024-07-01"])
    plan = pd.DataFrame({"unique_id": "west", "ds": months, "forecast": 1500})
    scored = tsjax.monitor(plan, read(SALES), sum_over="month", target="y")
    june = SALES.query("unique_id == 'west' and ds.dt.month == 6")["y"].sum()
    assert list(scored["y"]) == [pytest.approx(june)]
    assert "no value yet for 1 row" in scored.attrs["notes"][0]


@pytest.mark.parametrize("seed", range(6))
def test_a_total_is_scored_without_a_series_that_began_after_the_forecast(seed):
    rng = np.random.default_rng(seed)
    total = PLAN.groupby("ds", as_index=False).sum(numeric_only=True).assign(unique_id="*")
    plan, sales = [total, pd.concat([total, PLAN])][seed % 2], SALES.drop(columns="promo")
    new = pd.DataFrame({"unique_id": "new", "ds": map(day, range(rng.integers(196, 199), 200))})
    opened = pd.concat([sales, new.assign(y=10 ** rng.uniform(0, 4))])
    scored = tsjax.monitor(plan, read(opened))
    pd.testing.assert_frame_equal(scored, tsjax.monitor(plan, read(sales)))
    assert "The totals leave out 'new', which began after the forecast." in scored.attrs["notes"]

    launch = new.assign(forecast=1.0)
    scored = tsjax.monitor(pd.concat([plan, launch]), read(opened)).query("unique_id == '*'")
    assert list(scored["y"]) == pytest.approx(list(opened.groupby("ds")["y"].sum()[-4:]))


@pytest.mark.parametrize("silent_days", [1, 4])
def test_a_series_that_sent_nothing_is_named_and_its_total_is_not_scored(silent_days):
    total = PLAN.groupby("ds", as_index=False).sum(numeric_only=True).assign(unique_id="*")
    silent = (SALES["unique_id"] == "007") & (SALES["ds"] >= day(200 - silent_days))
    scored = tsjax.monitor(pd.concat([total, PLAN]), read(SALES[~silent]), target="y")
    note = scored.attrs["notes"][0]
    assert note.startswith("'007' sent no value") and note.warning
    assert (scored["unique_id"] == "*").sum() == 4 - silent_days
