"""Ids keep their columns and their types."""

import dataclasses
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import tsjax
from tsjax.data.keys import with_ids
from tsjax.data.series import panel_of
from tsjax.reporting.tables import terminal_csv, write_table

DAYS = pd.date_range("2024-01-01", periods=30)
LARGE = [2**60 + 1, 2**60 + 2, None]


def long(**ids):
    rows = pd.DataFrame(ids).merge(pd.DataFrame({"ds": DAYS}), how="cross")
    return rows.assign(y=np.arange(len(rows)) // len(DAYS) + 1.0)


def last(history, horizon):
    return np.full(horizon, history[-1])


def forecast(series, **options):
    fitted = tsjax.fit(last, series, horizon=1, progress=False, **options)
    return tsjax.forecast(fitted, series, keep_ids=True)


@pytest.mark.parametrize("order", [1, -1])
def test_ids_that_would_join_alike_stay_apart_in_any_order(order):
    rows = long(a=["a/b", "a"], b=["c", "b/c"])[::order]
    table = forecast(tsjax.read(rows, id=["a", "b"])).sort_values("forecast")
    assert table.drop(columns="ds").to_numpy().tolist() == [
        ['"a/b"/c', "a/b", "c", 1],
        ['a/"b/c"', "a", "b/c", 2],
    ]


@pytest.mark.parametrize(
    "ids",
    [
        np.array([7, 8], np.int16),
        ["7", "8"],
        [0.5, 2.0],
        [True, False],
        pd.Categorical(["x", "y"]),
        pd.array([7, None]),
    ],
)
def test_a_frame_gets_its_own_ids_back(ids):
    rows = long(shop=ids)
    series = tsjax.read(rows, id="shop")
    pd.testing.assert_series_equal(forecast(series)["shop"], pd.Series(ids, name="shop"))
    tested = tsjax.backtest(last, series, horizon=2, keep_ids=True, progress=False)
    assert len(tested.merge(rows, on=["shop", "ds", "y"])) == len(tested) == 12


def test_text_is_an_integer_only_if_nothing_is_lost():
    text = long(shop=["7", "8"], code=["007", "8"]).to_csv(index=False)
    table = forecast(tsjax.read(io.StringIO(text), id=["shop", "code"]))
    assert table[["shop", "code"]].to_numpy().tolist() == [[7, "007"], [8, "8"]]


@pytest.mark.parametrize("form", ["pandas", "arrow", "polars", "parquet", "csv", "json"])
def test_large_integers_do_not_merge_beside_a_null(form, tmp_path):
    rows = long(shop=pd.array(LARGE))
    arrow = pa.Table.from_pandas(rows).replace_schema_metadata()
    pyarrow.parquet.write_table(arrow, tmp_path / "rows.parquet")
    source = {
        "pandas": rows,
        "arrow": arrow,
        "polars": pl.from_arrow(arrow),
        "parquet": tmp_path / "rows.parquet",
        "csv": io.StringIO(rows.to_csv(index=False)),
        "json": io.StringIO(json.dumps(arrow.to_pylist(), default=str)),
    }[form]
    table = forecast(tsjax.read(source, id="shop"))
    assert table["shop"].tolist() == [*LARGE[:2], pd.NA]
    assert [line.split(",")[1] for line in terminal_csv(table).split()[1:]] == [
        *map(str, LARGE[:2]),
        "",
    ]


def test_an_integer_unique_id_comes_back_as_one(tmp_path):
    series = tsjax.read(long(unique_id=[3, 4]))
    table = forecast(series)
    write_table(table, tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["unique_id"].tolist() == [3, 4]
    assert list(table) == ["unique_id", "ds", "forecast"]
    assert len(tsjax.plot(series, table).axes) == 2


def test_ids_never_take_another_column_or_become_a_formula():
    series = tsjax.read(long(model=["=1+1", "b"]).assign(z=2.0), id="model")
    table = pd.DataFrame({"unique_id": ["b/z", "=1+1/y"], "forecast": 0.0})
    assert terminal_csv(with_ids(table, panel_of(series))).split() == [
        "unique_id,id-model,forecast",
        "b/z,b,0.0",
        "'=1+1/y,'=1+1,0.0",
    ]


def test_replacing_a_series_values_keeps_its_ids_and_spans():
    series = tsjax.read(long(shop=[7, 8]).assign(z=5.0)[4:], id="shop")
    doubled = dataclasses.replace(series, values=2 * series.values)
    assert panel_of(doubled).lengths.tolist() == [26, 26, 30, 30]
    table = forecast(doubled, targets="y")
    assert table.drop(columns="ds").to_numpy().tolist() == [["7", 7, 2], ["8", 8, 4]]
