import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.cli import forecasting


@pytest.fixture
def with_run(cli, load_file, run_folder):
    return lambda *flags: cli("forecast", load_file, "--run", run_folder, *flags)


def test_a_file_is_fitted_and_forecast_to_standard_output(cli, load_file):
    result = cli("forecast", load_file, "--model", "ridge", "--lookback", 24, "--horizon", 6)
    table = pd.read_csv(io.StringIO(result.out), parse_dates=["ds"])
    assert list(table) == ["unique_id", "ds", "forecast", "lo-80", "hi-80", "lo-95", "hi-95"]
    assert list(table["ds"]) == 2 * list(pd.date_range("2024-01-17 16:00", periods=6, freq="h"))
    assert table["forecast"][:6].between(85, 115).all()

    (page,) = Path("runs").glob("*/report.html")
    assert str(page) in result.err
    assert page.with_name("forecast.png").exists()
    assert "The model then learned from that part too" in page.read_text(encoding="utf-8")
    notes = tsjax.read(load_file).notes
    assert notes
    assert all(result.err.count(note) == 1 for note in notes)


@pytest.mark.parametrize("later_noise", [1, 5])
def test_a_band_that_held_far_too_little_is_said_without_a_report(cli, later_noise):
    noise = np.random.default_rng(0).normal(size=2000)
    noise[-120:] *= later_noise
    days = pd.date_range("2020-01-01", periods=2000)
    pd.DataFrame({"day": days, "y": noise.cumsum()}).to_csv("walk.csv", index=False)
    result = cli("forecast", "walk.csv", "--model", "last-value", "--horizon", 1, "--no-report")
    assert result.code == 0
    assert ("warning: The 80% range held only" in result.err) == (later_noise > 1)


def test_a_run_gives_the_librarys_forecast_cut_to_what_is_asked(with_run, load_file, run_folder):
    result = with_run("--horizon", 2, "--target", "price", "--level", 50, "--out", "a/next.parquet")
    whole = tsjax.forecast(tsjax.load(run_folder), tsjax.read(load_file, missing=77), level=50)
    assert (result.code, result.out) == (0, "")
    expected = whole[6:8].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet("a/next.parquet"), expected, check_dtype=False)
    assert {path.name for path in Path("a").iterdir()} == {"next.parquet", "next.png", "next.html"}
    assert "the run recorded" in Path("a/next.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags",
    [
        ["--model", "fets"],
        ["--horizon", 7],
        ["--horizon", 0],
        ["--lookback", 12],
        ["--seed", 1],
        ["--budget", 1],
        ["--set", "steps=1"],
        ["--target", "wind"],
        ["--known", "price"],
        ["--holidays", "US"],
    ],
)
def test_flags_that_conflict_with_the_run_are_refused(with_run, flags):
    assert flags[0] in with_run(*flags).refusal()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--out", "next.txt"], ".parquet or .xlsx"),
        (["--out", "taken.csv"], "--force"),
        (["--out", "taken.csv/next.csv"], "cannot be written"),
        (["--out", "./load.csv", "--force"], "the data to forecast from"),
        (["--future", "taken.csv", "--out", "taken.csv", "--force"], "is the --future file"),
        (["--static-file", "taken.csv", "--out", "taken.csv", "--force"], "is the --static-file"),
        (["--level", 0.8], "percentage"),
        (["--quantiles", 90], "such as 0.9"),
        (["--floor", 5, "--cap", 1], "above the cap"),
        (["--known", "price"], "--future"),
        (["--known", "price", "--horizon", 200_001], "at most 200,000 steps"),
    ],
)
def test_a_bad_output_is_refused_before_fitting(cli, load_file, monkeypatch, flags, expected):
    monkeypatch.setattr(forecasting, "fit_plan", lambda *args, **options: pytest.fail("fitted"))
    shutil.copy(load_file, "load.csv")
    Path("taken.csv").write_text("mine")
    assert expected in cli("forecast", "load.csv", *flags).refusal()


def test_only_force_replaces_a_file(with_run):
    Path("report.html").write_text("mine")
    assert with_run("--out", "forecast.csv").code == 0
    assert Path("report.html").read_text() == "mine"
    assert {"report-2.html", "forecast-2.png"} <= {path.name for path in Path().iterdir()}

    assert with_run("--out", "forecast.csv", "--force", "--level").code == 0
    assert list(pd.read_csv("forecast.csv")) == ["unique_id", "ds", "forecast"]
    assert Path("report.html").read_text(encoding="utf-8").startswith("<!doctype html>")


def test_the_table_is_printed_even_if_no_report_can_be_written(with_run):
    Path("runs").write_text("a file is in the way")
    result = with_run()
    assert result.code == 0
    assert len(result.out.splitlines()) == 13
    assert "warning: There is no picture or report" in result.err


def test_no_report_leaves_only_the_table(with_run, cli, load_file):
    assert len(with_run("--no-report").out.splitlines()) == 13
    flags = ["--model", "last-value", "--horizon", 6, "--no-report"]
    assert len(cli("backtest", load_file, *flags).out.splitlines()) == 1 + 3 * 12
    assert not list(Path().iterdir())
    assert with_run("--no-report", "--out", "next.xlsx").code == 0
    assert [path.name for path in Path().iterdir()] == ["next.xlsx"]
    sheets = pd.read_excel("next.xlsx", sheet_name=None, engine="calamine")
    assert len(sheets["forecast"]) == 12
    assert any("missing value" in note for note in sheets["notes"]["note"])


def test_quantiles_keep_between_the_floor_and_the_cap(with_run):
    result = with_run("--target", "load", "--quantiles", 0.1, 0.9, "--floor", 97, "--cap", 103)
    table = pd.read_csv(io.StringIO(result.out))
    assert table["0.1"].equals(table["lo-80"])
    assert (table.iloc[:, 2:].min(axis=None), table.iloc[:, 2:].max(axis=None)) == (97, 103)


def test_a_run_with_inputs_reports_without_a_future_and_forecasts_with_one(cli):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=204)
    frame = pd.DataFrame({"shop": np.repeat(["a", "b"], 204), "day": [*days, *days]})
    frame["offer"] = rng.choice(["none", "flyer"], len(frame))
    frame["visits"] = rng.normal(size=len(frame))
    frame["sales"] = 50 + 20 * (frame["offer"] == "flyer") + rng.normal(size=len(frame))
    ahead = frame["day"] > days[199]
    frame[~ahead].to_csv("sales.csv", index=False)
    frame.loc[ahead, ["shop", "day", "offer"]].to_csv("plan.csv", index=False)

    roles = ["--target", "sales", "--known", "offer", "--past", "visits"]
    sizes = ["--horizon", 4, "--lookback", 14, "--out", "run"]
    trained = cli("train", "--model", "ridge", "--dataset", "sales.csv", *roles, *sizes)
    assert trained.code == 0
    assert "the last 4 steps that have them" in Path("run/report.html").read_text(encoding="utf-8")
    assert "--future" in cli("forecast", "sales.csv", "--run", "run").refusal()

    result = cli("forecast", "sales.csv", "--run", "run", "--future", "plan.csv", "--out", "a.csv")
    assert "error without each input: offer +" in result.err
    assert "What the inputs are worth" in Path("a.html").read_text(encoding="utf-8")
    np.testing.assert_allclose(pd.read_csv("a.csv")["forecast"], frame["sales"][ahead], atol=6)

    frame[["shop", "day", "offer"]][frame["day"] > days[190]].to_csv("old.csv", index=False)
    again = cli("forecast", "sales.csv", "--run", "run", "--future", "old.csv", "--no-report")
    assert again.out == Path("a.csv").read_text()
    frame[["shop", "day", "offer"]][~ahead].to_csv("old.csv", index=False)
    spent = cli("forecast", "sales.csv", "--run", "run", "--future", "old.csv")
    assert "no values from 2024-07-19" in spent.refusal()

    fitted, series = tsjax.load("run"), tsjax.read("sales.csv", inputs=["offer", "visits"])
    page = tsjax.report(fitted, series, "b", future="plan.csv", quantiles=[0.5])
    assert "Forecast of sales for 4 days" in page.read_text(encoding="utf-8")


def test_the_bikes_are_forecast_on_their_blank_days(cli):
    flags = ["--known", "temperature", "weather", "working_day", "--holidays", "US-DC"]
    result = cli("forecast", "bikes", "--target", "rentals", "--model", "last-value", *flags)
    forecast = pd.read_csv(io.StringIO(result.out), index_col="ds")["forecast"]
    assert (forecast.index[0], forecast.index[-1]) == ("2011-12-18", "2011-12-31")
    assert list(forecast.round()) == [2739] * 14
    assert result.err.count("ignores") == 1


def test_a_plan_may_begin_with_a_blank(cli):
    days = pd.date_range("2024-01-01", periods=63)
    plan = [*[0, 1, 1] * 20, None, 1, 0]
    pd.DataFrame({"ds": days, "y": [*[5, 7, 6] * 20, *[None] * 3], "p": plan}).to_csv("d.csv")
    result = cli("forecast", "d.csv", "--known", "p", "--model", "last-value", "--no-report")
    assert (result.code, len(result.out.splitlines())) == (0, 4)


def test_the_quick_call_imports_nothing_slow(python, load_file, run_folder):
    command = ["-m", "tsjax", "forecast", load_file, "--run", run_folder, "--no-report"]
    result = python("-X", "importtime", *command)
    imported = {line.rpartition("| ")[2].strip() for line in result.err.splitlines()}
    assert (result.code, "jax" in imported) == (0, True)
    assert not {"orbax", "matplotlib", "scipy.optimize", "scipy.special"} & imported


@pytest.fixture
def adjusting(cli):
    """Two shops that end on 29 February, forecast for three days with one adjustment."""
    days = pd.date_range("2024-01-01", periods=60)
    sales = {"shop": np.repeat(["a", "b"], 60), "day": [*days, *days], "y": np.arange(120) % 7}
    pd.DataFrame(sales).to_csv("sales.csv", index=False)

    def run(row, *flags):
        Path("plan.csv").write_text(f"unique_id,start,end,set\n{row},50\n")
        options = ["--model=last-value", "--horizon=3", "--adjust=plan.csv", "--no-report"]
        return cli("forecast", "sales.csv", *options, *flags)

    return run


@pytest.mark.parametrize(
    ("row", "flags", "expected"),
    [
        ("c,2024-03-01,2024-03-01", [], "name 'c', which the forecast lacks"),
        ("*,2024-03-01,2024-03-01", [], "--totals"),
        ("a,2024-02-29,2024-03-01", [], "from 2024-03-01 to 2024-03-03"),
        ("a,2024-03-03,2024-03-04", [], "reaches outside"),
        ("a,2024-03-01,2024-03-01", ["--out=plan.csv", "--force"], "is the --adjust file"),
    ],
)
def test_a_bad_adjustment_is_refused_before_fitting(adjusting, monkeypatch, row, flags, expected):
    monkeypatch.setattr(forecasting, "fit_plan", lambda *args, **options: pytest.fail("fitted"))
    assert expected in adjusting(row, *flags).refusal()


@pytest.mark.parametrize(("name", "flags"), [("*", ["--totals"]), ("c", ["--like", "c=a"])])
def test_a_total_and_a_new_id_can_be_adjusted(adjusting, name, flags):
    result = adjusting(f"{name},2024-03-01,2024-03-03", *flags)
    table = pd.read_csv(io.StringIO(result.out), index_col="unique_id")
    assert list(table["forecast"][name]) == [50] * 3
