"""What rows mean: absent steps, logs of sales and events, unfinished periods, and ids."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data.series import panel_of
from tsjax.errors import TsjaxError
from tsjax.io import read

NAN = np.nan
DAYS = pd.date_range("2024-01-01", periods=140)


def says(series, text):
    return any(text in note for note in series.notes)


def sales(rate, seed=0):
    sold = np.random.default_rng(seed).poisson(rate, len(DAYS))
    return pd.DataFrame({"date": DAYS, "qty": sold})


def orders(count=900, timed=False):
    rng = np.random.default_rng(0)
    when = DAYS[rng.integers(0, len(DAYS), count)]
    when += pd.to_timedelta(rng.integers(8 * 3600, 18 * 3600, count) * timed, unit="s")
    products = rng.choice(["tea", "cake", "bun"], count)
    return pd.DataFrame(
        {"when": when.sort_values(), "product": products, "amount": rng.integers(1, 9, count)}
    )


@pytest.mark.parametrize("rate", [0.04, 0.5, 2])
def test_absent_days_are_zeros_from_each_first_row_to_the_last_date(rate):
    full = {"fast": sales(30), "slow": sales(rate), "gone": sales(1, 1).assign(qty=0)}
    full["gone"].loc[[20, 23, 50], "qty"] = 2
    table = pd.concat(full, names=["sku", None]).reset_index(0).query("qty > 0")
    series = read(table, absent="zero")
    assert series.aligned
    for name, own in full.items():
        expected = own["qty"].where(own["qty"].cumsum() > 0)
        np.testing.assert_array_equal(series.select(name).values[:, 0], expected)


def test_rare_sales_are_still_daily():
    days = DAYS[0] + pd.to_timedelta([0, 33, 71, 100, 145, 190, 250, 283, 340], unit="D")
    series = read(pd.DataFrame({"date": days, "y": 1}), absent="zero")
    assert (series.step, len(series), series.values.sum()) == ("D", 341, 9)


def test_absent_zero_is_suggested_only_where_no_row_is_zero():
    table = sales(1)
    assert says(read(table.query("qty > 0")), "--absent zero")
    assert not says(read(table.query("qty > 0"), absent="missing"), "--absent zero")
    assert not says(read(table.drop([3, 9, 50, 51, 77])), "--absent")
    assert not says(read(sales(500).drop([3, 9, 50, 51, 77])), "--absent")


def test_zeros_leave_blanks_and_the_future_alone():
    table = pd.DataFrame({"date": DAYS[[0, 2, 3, 4, 5, 7]], "y": [1, NAN, 2, 3, NAN, NAN]})
    values = read(table, absent="zero").values[:, 0]
    np.testing.assert_array_equal(values, [1, 0, NAN, 2, 3, NAN, NAN, NAN])


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("number", ["order_id", "Invoice No", "order", "Bon"])
def test_an_order_log_is_summed_by_product(number, timed):
    log = orders(timed=timed)
    log[number] = 1000 + np.arange(len(log)) // 2
    log["customer_id"] = np.random.default_rng(1).integers(1, 200, len(log))
    series = read(log, step="D" if timed else None, duplicates="sum")
    expected = log.pivot_table("amount", log["when"].dt.normalize(), "product", "sum")
    expected = expected.reindex(DAYS).fillna(0).where(lambda sums: sums.cumsum() > 0)
    assert sorted(series.columns) == list(expected)
    np.testing.assert_array_equal(series.select(list(expected)).values, expected)


def test_a_step_with_nothing_to_sum_is_zero_unless_told_otherwise():
    table = pd.DataFrame({"date": DAYS[[0, 0, 1, 3]], "y": [1, 2, 4, 5]})
    assert read(table, duplicates="sum").values[:, 0].tolist() == [3, 4, 0, 5]
    assert np.isnan(read(table, duplicates="sum", absent="missing").values[2, 0])
    assert np.isnan(read(table, duplicates="mean").values[2, 0])


@pytest.mark.parametrize("columns", [["when"], ["when", "amount"]])
def test_events_are_counted(columns):
    log = orders(400, timed=True)
    series = read(log[columns], step="D", duplicates="count")
    assert series.columns == ("count",)
    np.testing.assert_array_equal(series.values[:, 0], log.resample("D", on="when").size())


def test_a_label_in_a_log_is_offered_as_an_id():
    log = orders().rename(columns={"product": "kind"})[["when", "kind"]]
    assert says(read(log, duplicates="count"), "--id")
    by_kind = read(log, duplicates="count", id="kind")
    assert np.nansum(by_kind.select("tea").values) == (log["kind"] == "tea").sum()


@pytest.mark.parametrize(
    ("log", "advice"),
    [
        (orders(), "sum or count for --duplicates"),
        (
            orders().assign(customer=np.random.default_rng(1).integers(0, 300, 900)),
            "sum or count for --duplicates",
        ),
        (orders(timed=True), r"--step.*such as D\..*sum or count"),
        (orders()[["when", "product"]].assign(product="tea"), "--duplicates count"),
        (orders()[["when"]].assign(order_id=range(900)), "--duplicates count"),
    ],
)
def test_a_log_is_refused_with_the_advice_to_add_it_up(log, advice):
    with pytest.raises(TsjaxError, match=advice):
        read(log)


@pytest.mark.parametrize(
    ("fine", "start", "end", "step", "first", "last"),
    [
        ("D", "2023-01-01", "2023-06-30", "MS", "2023-01-01", "2023-06-01"),
        ("D", "2023-01-02", "2023-06-29", "MS", "2023-02-01", "2023-05-01"),
        ("D", "2023-01-20", "2023-06-01", "ME", "2023-02-28", "2023-05-31"),
        ("D", "2023-01-01", "2023-02-10", "MS", "2023-01-01", "2023-01-01"),
        ("D", "2023-01-04", "2023-03-04", "W", "2023-01-09", "2023-02-20"),
        ("B", "2023-01-02", "2023-03-03", "W", "2023-01-02", "2023-02-27"),
        ("B", "2023-01-03", "2023-03-02", "W", "2023-01-09", "2023-02-20"),
        ("B", "2023-04-03", "2023-12-29", "MS", "2023-04-01", "2023-12-01"),
        ("h", "2023-01-01 05:00", "2023-01-09 22:00", "D", "2023-01-02", "2023-01-08"),
        ("MS", "2020-01-01", "2023-02-01", "QS", "2020-01-01", "2022-10-01"),
        ("D", "2023-01-03", "2023-03-25", "dekad", "2023-01-11", "2023-03-11"),
    ],
)
def test_unfinished_periods_are_not_summed(fine, start, end, step, first, last):
    table = pd.DataFrame({"date": pd.date_range(start, end, freq=fine), "y": 1.0})
    series = read(table, step=step, duplicates="sum")
    assert list(series.stamps()[[0, -1]]) == [pd.Timestamp(first), pd.Timestamp(last)]
    assert says(series, "unfinished") == (series.values.sum() < len(table))
    assert not says(read(table, step=step), "unfinished")


def test_a_log_that_stops_early_in_a_week_loses_that_week():
    log = orders(3000, timed=True)[["when"]]
    assert len(read(log, step="W", duplicates="count")) == 20
    assert len(read(log[log["when"] < DAYS[-2]], step="W", duplicates="count")) == 19


def test_each_series_and_column_loses_its_own_unfinished_period():
    whole = pd.DataFrame({"store": "a", "date": pd.date_range("2023-01", "2023-06-30"), "y": 1.0})
    parts = [whole, whole[40:130].assign(store="b"), whole[-5:].assign(store="new")]
    panel = panel_of(read(pd.concat(parts), step="MS", duplicates="sum"))
    assert panel.names == ("a", "b")
    assert panel.values.tolist() == [31, 28, 31, 30, 31, 30, 31, 30]
    blank_tail = whole.assign(y=whole["y"].where(whole["date"] < "2023-05-10"))
    values = read(blank_tail, step="MS", duplicates="sum").values[:, 0]
    np.testing.assert_array_equal(values, [31, 28, 31, 30, NAN, NAN])


def shops(name, starts, step, rows=30):
    parts = [
        pd.DataFrame({"date": pd.date_range(start, periods=rows, freq=step), name: f"s{at}"})
        for at, start in enumerate(starts)
    ]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(y=np.arange(len(table)) % 7 + 0.5 + 100 * (table.index // rows))


@pytest.mark.parametrize(
    ("name", "starts", "step"),
    [
        ("store", DAYS[:7], "7D"),
        ("where", DAYS[[0, 3]], "7D"),
        ("where", DAYS[[0, 7, 4]], "7D"),
        ("shop", DAYS[[0, 30, 60]], "D"),
        ("shop", DAYS[[0, 28]], "D"),
        ("where", DAYS[[0, 60]], "D"),
        ("sensor", ["2024-01-01 00:00", "2024-01-01 00:20"], "h"),
        ("sensor", ["1990-01-01", "2024-01-01"], "s"),
    ],
)
def test_series_that_never_share_a_stamp_stay_apart(name, starts, step):
    table = shops(name, starts, step)
    panel = panel_of(read(table))
    np.testing.assert_array_equal(panel.values, table["y"])
    assert list(panel.stamps[panel.places]) == list(table["date"])
    assert len(panel) == len(starts)


def test_a_label_that_may_be_an_id_is_named_and_a_weekday_is_none():
    table = shops("which", DAYS[[0, 30]], "D")
    assert says(read(table), "If 'which' names several")
    assert read(table, id="which").columns == ("s0", "s1")
    assert read(table[["which", "date", "y"]]).columns == ("s0", "s1")
    days = pd.bdate_range("2024-01-01", periods=60)
    assert read(pd.DataFrame({"on": days.day_name(), "date": days, "y": 1.5})).columns == ("y",)


@pytest.mark.parametrize("twin", ["Café\xa0Nord", "Café  Nord", "Cafe\u0301 No\u200brd"])
def test_ids_that_look_the_same_are_one(twin):
    table = shops("store", DAYS[[0, 0]], "D").replace({"s0": "Café Nord"})
    table.loc[20:29, "store"] = twin
    series = read(table)
    assert (series.columns, series.aligned) == (("Café Nord", "s1"), True)


def test_ids_that_are_written_like_dates():
    table = shops("model", DAYS[[0] * 12], "D", rows=6)
    table["model"] = [f"{1990 + row // 6}-03" for row in table.index]
    series = read(table[["model", "date", "y"]])
    assert (series.step, series.columns[1], len(series)) == ("D", "1991-03", 6)


def test_the_advice_for_different_steps_names_the_longer():
    table = pd.concat([shops("id", DAYS[:1], "D", 140), shops("id", DAYS[[0, 0]], "7D", 20)[20:]])
    with pytest.raises(TsjaxError, match="longer one, W-MON, with --step"):
        read(table)
    series = read(table, step="W-MON")
    assert series.values.shape == (20, 2)
    assert np.isfinite(series.values).all()


def test_scattered_series_share_a_clock_and_take_no_padding():
    starts = np.random.default_rng(0).integers(0, 5000, 2000)
    days = np.r_[np.arange(6000), (starts[:, None] + np.arange(10)).ravel()]
    ids = np.r_[np.zeros(6000, int), np.repeat(np.arange(1, 2001), 10)]
    table = pd.DataFrame({"unique_id": ids, "ds": days.astype("M8[D]"), "y": days + 0.5})
    panel = panel_of(read(table))
    assert len(panel.clocks) == 1
    np.testing.assert_array_equal(panel.values, table["y"])
    np.testing.assert_array_equal(panel.stamps[panel.places], table["ds"])
