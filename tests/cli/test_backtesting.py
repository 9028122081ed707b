import io
import sys
from pathlib import Path

import pandas as pd
import pytest

import tsjax
from tsjax.evaluation import rolling


def test_a_backtest_gives_a_leaderboard_a_table_a_picture_and_a_report(cli, load_file):
    flags = ["--horizon", 6, "--windows", 4, "--lookback", 24, "--quantiles", 0.5]
    result = cli("backtest", load_file, "--model", "last-value", "ridge", *flags)
    (folder,) = Path("runs").iterdir()
    table = pd.read_csv(folder / "backtest.csv", parse_dates=["ds", "cutoff"])
    assert list(table)[:6] == ["unique_id", "ds", "cutoff", "model", "y", "forecast"]
    assert (len(table), list(table)[-1]) == (2 * 2 * 4 * 6, "0.5")
    assert (folder / "backtest.png").read_bytes().startswith(b"\x89PNG")

    page = (folder / "backtest.html").read_text(encoding="utf-8")
    board = tsjax.leaderboard(table, tsjax.read(load_file))
    assert list(board["model"]) == ["ridge", "seasonal-naive", "last-value"]
    for line, row in zip(result.out.splitlines()[1:4], board.itertuples(), strict=True):
        assert line.split()[:2] == [row.model, f"{row.MASE:.4f}"]
        assert f">{row.model}</th><td>{row.MASE:.4f}</td>" in page
    assert len(result.out.splitlines()) == 5
    assert "ridge, the best, beats seasonal-naive" in result.out
    for text in ("ridge, the best, beats seasonal-naive", "MASE by steps ahead", "price"):
        assert text in page


def test_cutting_at_own_ends_is_said_and_names_stay_text(cli):
    rows = [(f"<b>{i}", t, t * t % 7 + i) for i in range(8) for t in range(20 + i)]
    pd.DataFrame(rows, columns=["unique_id", "ds", "y"]).to_csv("panel.csv", index=False)
    Path("out.html").write_text("mine")
    flags = ["--horizon", 1, "--cutoffs", "own-end", "--level", "--out", "out.parquet"]
    result = cli("backtest", "panel.csv", "--model", "last-value", *flags)
    page = Path("out-2.html").read_text(encoding="utf-8")
    assert result.err.count("Each series is cut near its own end") == 1
    assert "Each series is cut near its own end" in page
    assert "&lt;b&gt;7" in page
    assert "<b>7" not in page
    assert Path("out.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], "--horizon N"),
        (["--horizon", 6, "--windows", 99], "at most 66 windows"),
        (["--horizon", 6, "--stride", 0], "stride"),
        (["--horizon", 6, "--season", 0], "--season"),
        (["--horizon", 6, "--target", "wind"], "no column 'wind'"),
        (["--horizon", 6, "--out", "taken.csv"], "--force"),
    ],
)
def test_mistakes_are_refused_before_any_fit(cli, load_file, monkeypatch, flags, expected):
    monkeypatch.setattr(rolling, "fit_plan", lambda *arguments: pytest.fail("fitted"))
    Path("taken.csv").write_text("mine")
    assert expected in cli("backtest", load_file, "--model", "last-value", *flags).refusal()
    assert [path.name for path in Path().iterdir()] == ["taken.csv"]


def test_own_models_in_files_of_one_name_are_told_apart(cli, load_file, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    code = "from its_level import LEVEL\n\ndef f(y, steps):\n    return [LEVEL + {}] * steps\n"
    for version in (1, 2):
        Path(f"v{version}").mkdir()
        Path(f"v{version}/random.py").write_text(code.format(version))
        Path(f"v{version}/its_level.py").write_text(f"LEVEL = {10 * version}")
    flags = ["--horizon", 2, "--windows", 1, "--no-report"]
    result = cli("backtest", load_file, "--model", "v1/random.py:f", "v2/random.py:f", *flags)
    table = pd.read_csv(io.StringIO(result.out))
    assert set(table["forecast"][table["unique_id"] == "load"]) == {11, 22}
