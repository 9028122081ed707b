"""A planner's changes reach the bands, paths, totals and sums, and nothing else."""

import functools

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import day

DAYS, HORIZON = 84, 14
SHOPS = [("n", "a"), ("n", "b"), ("s", "a"), ("s", "c"), ("s", "d")]
SETTABLE = ("n/a", "s/d")  # Each total keeps a member that its own changes can go to.
pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")


@functools.cache
def sales():
    """Shops of several sizes. `s/c` has had a refund, and `s/d` sells little."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(SHOPS, columns=["region", "shop"])
    table = table.merge(pd.DataFrame({"ds": map(day, range(DAYS + HORIZON))}), how="cross")
    sizes = np.repeat([100, 300, 50, 80, 6], DAYS + HORIZON)
    table["y"] = rng.poisson(sizes * (1 + 0.3 * (table["ds"].dt.day_of_week == 5))).astype(float)
    table.loc[3 * (DAYS + HORIZON) + 9, "y"] = -4
    return table


def until(days):
    return tsjax.read(sales()[sales()["ds"] < day(days)], id=["region", "shop"])


@pytest.fixture(scope="module")
def fitted():
    options = {"horizon": HORIZON, "totals": ["region", "shop"], "refit": True, "progress": False}
    return tsjax.fit("seasonal-naive", until(DAYS), **options)


@pytest.fixture(scope="module")
def future(fitted):
    return tsjax.predict(fitted, until(DAYS))


def row(unique_id, first=0, last=6, **change):
    return {"unique_id": unique_id, "start": day(DAYS + first), "end": day(DAYS + last)} | change


def wide(forecast, column="forecast"):
    return forecast.to_frame(level=95).pivot(index="ds", columns="unique_id", values=column)


def assert_adds_up(table):
    shops = table[[f"{region}/{shop}" for region, shop in SHOPS]]
    for name in table.columns.difference(shops.columns):
        members = shops.filter(regex=name.replace("*", "."))
        np.testing.assert_allclose(table[name], members.sum(axis=1), rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_an_adjusted_plan_adds_up_and_lies_in_its_bands(future, seed):
    rng, before = np.random.default_rng(seed), wide(future)
    rows = []
    for name in rng.choice(before.columns.drop(["*/b", "*/c", "*/d"]), 5, replace=False):
        size, kind = (
            before[name].mean(),
            rng.choice(["add", "times"] + ["set"] * (name in SETTABLE)),
        )
        value = {"set": size, "add": size * rng.choice([-1, 1]), "times": 1}[kind]
        factor = rng.choice([0, 0.1, 0.9, 1.2]) if "*" not in name else rng.choice([0.8, 1.3])
        if "*" in name and kind == "add":
            factor /= 5
        rows.append(row(name, *np.sort(rng.integers(HORIZON, size=2)), **{kind: value * factor}))
    plan = future.adjust(rows)

    assert not wide(plan).equals(before)
    pd.testing.assert_frame_equal(wide(plan, "baseline"), before)
    assert_adds_up(
        pd.DataFrame(plan.paths(3).reshape(len(plan.mean), -1).T, columns=plan.panel.names)
    )
    for each in (plan, plan.sum(over="week")):
        assert_adds_up(wide(each))
        assert_adds_up(wide(each, "baseline"))
        assert (np.diff(each.quantiles) >= -1e-6).all()
        assert (wide(each, "lo-95") <= wide(each) + 1e-6).all(axis=None)
        assert (wide(each) <= wide(each, "hi-95") + 1e-6).all(axis=None)
        assert (wide(each, "lo-95")[["n/a", "n/*", "s/d"]] >= 0).all(axis=None)


@pytest.mark.parametrize("column", ["forecast", "lo-95", "hi-95"])
def test_each_kind_moves_its_own_steps_and_their_totals(future, column):
    rows = [row("n/a", 2, 3, add=-20), row("s/a", 5, 5, times=2), row("s/c", 7, 8, set=0)]
    before, after = wide(future, column), wide(future.adjust(rows), column)
    wanted = before.copy()
    wanted.loc[before.index[2:4], ["n/a", "n/*", "*/a", "*/*"]] -= 20
    wanted.loc[before.index[5], "s/a"] *= 2
    wanted.loc[before.index[7:9], ["s/c", "*/c"]] = 0
    others = ["s/*", "*/a", "*/*"]
    pd.testing.assert_frame_equal(after[:5], wanted[:5], rtol=1e-5)
    pd.testing.assert_frame_equal(after[9:], before[9:], check_exact=True)
    pd.testing.assert_frame_equal(
        after.drop(columns=others), wanted.drop(columns=others), atol=1e-3
    )


def test_a_total_is_shared_in_proportion_among_members_that_are_not_set(future):
    before = wide(future)[:7]
    after = wide(future.adjust([row("s/*", set=500), row("s/d", set=20)]))[:7]
    np.testing.assert_allclose(after[["s/*", "s/d"]], [[500, 20]] * 7)
    np.testing.assert_allclose(after["s/a"] / after["s/c"], before["s/a"] / before["s/c"])
    np.testing.assert_array_equal(after["n/*"], before["n/*"])


def test_taking_away_too_much_stops_at_zero_and_says_so(future):
    plan = future.adjust([row("s/d", add=-100, reason="Lost a tender")])
    assert not wide(plan, "hi-95")["s/d"][:7].any()
    assert (plan.notes[-1].series, plan.notes[-1].warning) == (("s/d",), True)
    span = {"start": "2024-03-25", "end": "2024-03-31"}
    assert plan.adjustments == (
        {"unique_id": "s/d", **span, "add": -100, "reason": "Lost a tender"},
    )


def test_a_bare_date_takes_in_its_whole_day():
    hours = pd.date_range("2024-03-28", "2024-03-30 17:00", freq="h", tz="Europe/Berlin")
    series = tsjax.read(pd.DataFrame({"time": hours, "load": 5.0 + hours.hour % 3}))
    future = tsjax.predict(tsjax.fit("last-value", series, horizon=8, progress=False), series)
    rows = [{"unique_id": "load", "start": "2024-03-30", "end": "2024-03-30", "set": 1}]
    assert list(future.adjust(rows).mean[0] == 1) == [True] * 6 + [False] * 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([row("n/z", add=1)], "name 'n/z', which the forecast lacks"),
        ([row("n/a", -1, add=1)], "reaches outside the forecast.* 2024-03-25 to 2024-04-07"),
        ([row("n/a", 3, HORIZON, add=1)], "reaches outside"),
        ([row("n/a", 3, 2, add=1)], "ends before it starts"),
        ([row("n/a", set=1), row("n/a", 6, 9, add=2)], "row 1 .* and row 2 .* contradict"),
        ([row("n/a", add=1)] * 2, "repeats row 1"),
        ([row("n/*", set=5), row("n/a", set=9)], "row 1 .* contradicts row 2"),
        ([row("*/b", set=5), row("n/b", set=4)], "row 1 .* contradicts row 2"),
        ([row("n/a", add=1), row("n/b", add=1, times=2)], "Row 2 .* not complete"),
        ([row("n/a", add=1), row("n/b", add=1, end=None)], "Row 2 .* not complete"),
        ([row("n/a", times="10%")], "plain numbers"),
        ([row("n/a", times=-0.1)], "write 0.9"),
        ([row("n/a", plus=1)], "have the columns"),
    ],
)
def test_a_mistake_gets_one_message(future, rows, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        future.adjust(rows)


def test_a_table_keeps_the_baseline_and_a_monitor_scores_both(fitted, future, tmp_path):
    (tmp_path / "mine.csv").write_text(
        "unique_id;start;end;times;reason\nn/*;25.03.2024;07.04.2024;1,5;Über Ostern\n", "cp1252"
    )
    options = {"adjust": tmp_path / "mine.csv", "level": 95}
    plan = tsjax.forecast(fitted, until(DAYS), explain=True, **options)
    assert list(plan)[3:7] == ["ds", "forecast", "baseline", "lo-95"]
    assert plan.attrs["adjustments"][0]["reason"] == "Über Ostern"
    wanted = future.adjust(tmp_path / "mine.csv").to_frame(level=95)
    pd.testing.assert_frame_equal(plan[list(wanted)], wanted, rtol=1e-4)
    np.testing.assert_allclose(plan.filter(like="part-").sum(axis=1), plan["forecast"])
    np.testing.assert_allclose(plan["part-adjustment"], plan["forecast"] - plan["baseline"])

    weeks = tsjax.forecast(fitted, until(DAYS), sum_over="week", **options)
    for table in (plan, weeks):
        scored = tsjax.monitor(table, until(DAYS + HORIZON))
        shops, scores = scored[~scored["unique_id"].str.contains(r"\*")], scored.attrs["scores"]
        assert shops["y"].sum() == sales()["y"][sales()["ds"] >= day(DAYS)].sum()
        assert scores["baseline_mae"] == pytest.approx(
            (shops["baseline"] - shops["y"]).abs().mean()
        )
        assert scores["mae"] > 2 * scores["baseline_mae"]


def test_without_totals_one_series_is_adjusted_alone():
    series = tsjax.read(sales().query("region == 'n'").drop(columns="region"), id="shop")
    fitted = tsjax.fit("seasonal-naive", series, horizon=HORIZON, refit=True, progress=False)
    rows = [row("b", HORIZON, 2 * HORIZON - 1, add=-30)]
    before, after = (tsjax.forecast(fitted, series, level=80, adjust=each) for each in (None, rows))
    columns = ["forecast", "lo-80", "hi-80"]
    np.testing.assert_allclose(after[columns] - before[columns], [[0] * 3] * 14 + [[-30] * 3] * 14)
    with pytest.raises(tsjax.TsjaxError, match="ask for its level with --totals"):
        tsjax.forecast(fitted, series, adjust=[row("*", HORIZON, HORIZON, add=1)])
