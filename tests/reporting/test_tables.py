import csv
import json

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.probabilistic.result import Result
from tsjax.reporting.metrics import as_json
from tsjax.reporting.tables import cut, terminal_csv, write_table


def table_of(name):
    return pd.DataFrame({"unique_id": [name], "ds": [1], "forecast": [-1e9 - 0.125]})


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("\tx", "'\tx"),
        ("-20", "-20"),
        ('Côte, "a"\nb', 'Côte, "a"\nb'),
    ],
)
def test_no_cell_is_a_formula_and_parquet_keeps_the_name(tmp_path, name, cell):
    for file in ("a.csv", "a.parquet"):
        write_table(table_of(name), tmp_path / file)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file))[1] == [cell, "1", "-1000000000.125"]
    assert pd.read_parquet(tmp_path / "a.parquet")["unique_id"][0] == name


def test_a_semicolon_starts_no_new_cell():
    rows = list(csv.reader(terminal_csv(table_of("a;=1+1")).splitlines(), delimiter=";"))
    assert len(rows[1]) == 1


def test_a_terminal_gets_no_control_characters():
    assert terminal_csv(table_of("a\x1b[2J")).splitlines()[1].startswith(r"a\x1b[2J,")


@pytest.mark.parametrize(
    "stamps",
    [
        pd.RangeIndex(500),
        pd.date_range("2024-01-01", periods=500, freq="D"),
        pd.date_range("2024-03-25", periods=500, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=500, freq="250ms"),
    ],
)
@pytest.mark.parametrize(
    ("name", "quoting"), [('a,"b"', csv.QUOTE_MINIMAL), ("a;b", csv.QUOTE_NONNUMERIC)]
)
def test_the_csv_is_what_pandas_writes(stamps, name, quoting):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-20, 20, 500)
    values = np.array([float(f"{value:.14g}") for value in values])
    values[:7] = [0.0, -1.0, np.inf, 1e-4, 1e10, 1e16, 9_999_999_999]
    table = pd.DataFrame({"unique_id": [name, "é"] * 250, "ds": stamps, "model": "ets"})
    table = table.assign(price=values, y=values.round() + 0.0)
    if quoting == csv.QUOTE_MINIMAL:
        table.loc[9, "y"] = np.nan
    assert terminal_csv(table) == table.to_csv(index=False, lineterminator="\n", quoting=quoting)


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ((5112.999985710205, 4000.123456, 6000.5), "5113.0,4000.123,6000.5"),
        ((-1.2e-6, -3.0, 103.27364349365234), "0.0,-3.0,103.2736"),
        ((5113000.0142, 4e6, 6e6), "5113000.0,4000000.0,6000000.0"),
        ((1e9 + 0.12345678, 1e9, 1e9 + 2), "1000000000.123,1000000000.0,1000000002.0"),
        ((1.23456789e-9, 0.0, 2e-9), "1.234568e-09,0.0,2e-09"),
    ],
)
def test_numbers_have_the_digits_that_mean_something(values, cells):
    table = table_of("a").assign(**dict(zip(["forecast", "lo-80", "hi-80"], values, strict=True)))
    assert terminal_csv(table.assign(y=0.1 + 0.2)).splitlines()[1] == f"a,1,{cells},0.3"


def test_a_long_table_is_cut_by_column_or_by_channel():
    frame = pd.DataFrame(
        {"id": list("aabb"), "t": [1, 2, 1, 2], "x": [1, 5, 2, 7], "z": [3, 1, 4, 1]}
    )
    series = tsjax.read(frame, time="t", id="id")
    both = pd.DataFrame({"unique_id": np.repeat(series.columns, 2), "ds": [3, 4] * 4})
    assert cut(Result(both), series, 1, ["z"]).rows.to_numpy().tolist() == [["a/z", 3], ["b/z", 3]]
    one = pd.DataFrame({"unique_id": ["a", "b"], "ds": 3})
    one.attrs["target"] = ["z"]
    assert list(cut(Result.of(one), series, None, ["b/z"]).rows["unique_id"]) == ["b"]


def test_scores_that_overflowed_are_null_in_json():
    text = as_json({"test": {"mse": float("inf"), "mse_by_step": [0.1, float("nan")]}})
    assert json.loads(text) == {"test": {"mse": None, "mse_by_step": [0.1, None]}}
