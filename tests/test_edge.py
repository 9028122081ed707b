"""The public functions take any table, and answer in its kind."""

import io
import pickle
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tsjax
from tests.panels import DAYS, SIZES, day, shops
from tsjax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out data")
SALES = shops().rename(columns={"unique_id": "shop"}).assign(region="north")
KINDS = [(pl.from_pandas, pl.DataFrame), (pa.Table.from_pandas, pa.Table)]


@pytest.fixture(scope="module")
def fitted():
    series = tsjax.read(SALES, id=["region", "shop"])
    return tsjax.fit("seasonal-naive", series, refit=True, totals=True, **SIZES)


def test_a_saved_run_reads_a_newer_table_as_the_first(fitted, tmp_path, capsys):
    expected = tsjax.forecast(fitted, tsjax.read(SALES, id=["region", "shop"]), level=80)
    tsjax.save(fitted, tmp_path / "run")
    newer = SALES.iloc[:, ::-1]
    newer.to_csv(tmp_path / "newer.csv", index=False)
    for source in (newer, tmp_path / "newer.csv"):
        table = tsjax.forecast(tsjax.load(tmp_path / "run"), source, level=80)
        pd.testing.assert_frame_equal(table, expected)
    assert main(["forecast", f"{tmp_path}/newer.csv", f"--run={tmp_path}/run", "--no-report"]) == 0
    printed = [line.partition(",")[0] for line in capsys.readouterr().out.splitlines()]
    assert printed[1:] == list(expected["unique_id"])


@pytest.mark.parametrize(("convert", "kind"), KINDS)
def test_a_forecast_is_of_the_kind_that_was_given(fitted, convert, kind):
    expected = tsjax.forecast(fitted, SALES, level=80, keep_ids=True, sum_over=2)
    table = tsjax.forecast(fitted, convert(SALES), level=80, keep_ids=True, sum_over=2)
    assert isinstance(table, kind)
    pd.testing.assert_frame_equal(table.to_pandas(), expected, check_dtype=False)
    # It still knows that its rows are sums, and how its table was read.
    drawn, plain = (tsjax.plot(SALES, t).axes[0].lines[0].get_ydata() for t in (table, expected))
    assert list(drawn) == list(plain)


@pytest.mark.parametrize(("convert", "kind"), KINDS)
def test_scores_take_any_kind(convert, kind):
    table = pd.DataFrame({"unique_id": list("aab"), "y": [1.0, 2, 3], "forecast": [2.0, 4, 3]})
    assert tsjax.mae(convert(table)) == 1
    by_series = tsjax.mae(convert(table), by="unique_id")
    assert isinstance(by_series, kind)
    assert by_series.to_pandas().to_dict("list") == {"unique_id": ["a", "b"], "mae": [1.5, 0]}


def test_fit_keeps_the_named_inputs_of_a_table():
    table = SALES.assign(sky=["sun", "fog"] * (len(SALES) // 2) + ["sun"] * (len(SALES) % 2))
    fitted = tsjax.fit("seasonal-naive", pl.from_pandas(table).lazy(), past="sky", **SIZES)
    assert fitted.setup.schema.past == ("sky",)


def test_an_update_takes_one_day_s_rows(fitted):
    newest = SALES[SALES["ds"] == SALES["ds"].max()].assign(ds=day(DAYS))
    assert tsjax.update(fitted, newest).memory["stamp"].max() > fitted.memory["stamp"].max()


def test_a_pipe_gets_utf_8_whatever_the_locale(fitted, tmp_path, monkeypatch):
    SALES.replace("full", "Łódź").to_parquet(tmp_path / "sales.parquet")
    tsjax.save(fitted, tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["forecast", "sales.parquet", "--run", "run", "--no-report"]) == 0
    assert "north/Łódź," in pipe.buffer.getvalue().decode()


def test_a_public_function_is_still_one_object():
    assert pickle.loads(pickle.dumps(tsjax.forecast)) is tsjax.forecast
