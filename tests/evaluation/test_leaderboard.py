import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import long_table, read
from tsjax.evaluation.leaderboard import Standings

VALUES = np.random.default_rng(0).normal(size=(80, 2))
SERIES = tsjax.Series(VALUES, ("a", "b"), pd.RangeIndex(80))


def table_of(errors, steps=20):
    """Each model is off by its error on `a`, and by twice that on `b`."""
    ds = np.arange(80 - steps, 80)
    parts = [
        pd.DataFrame({"unique_id": name, "ds": ds, "cutoff": ds[0] - 1, "model": model}).assign(
            y=VALUES[ds, i], forecast=VALUES[ds, i] + (i + 1) * error
        )
        for model, error in errors.items()
        for i, name in enumerate("ab")
    ]
    return pd.concat(parts)


def test_a_board_has_a_row_for_each_model_and_group():
    table = table_of({"far": 9.0, "near": 0.1})
    assert list(tsjax.leaderboard(table, SERIES)["model"]) == ["near", "seasonal-naive", "far"]
    by_series = tsjax.leaderboard(table, SERIES, by="series").set_index(["model", "unique_id"])
    assert dict(by_series["MAE"]["near"]) == pytest.approx({"a": 0.1, "b": 0.2})
    assert len(tsjax.leaderboard(table, SERIES, by="step")) == 3 * 20


@pytest.mark.parametrize(
    ("errors", "steps", "expected"),
    [
        ({"far": 9.0, "near": 0.1}, 20, "near, the best, beats seasonal-naive by"),
        ({"far": 9.0}, 20, "far loses to seasonal-naive"),
        ({"near": 0.1}, 3, "With only 6 values, near cannot be told from seasonal-naive"),
        ({"seasonal-naive": 0.1}, 20, "seasonal-naive has a MASE of"),
    ],
)
def test_the_verdict(errors, steps, expected):
    assert str(Standings.of(table_of(errors, steps), SERIES, 4).verdict).startswith(expected)


def test_without_a_season_the_baseline_is_called_the_last_value():
    table = table_of({"near": 0.1})
    standings = Standings.of(table, SERIES)
    assert str(standings.verdict).startswith("near beats last-value by")
    assert "seasonal" not in f"{standings.by_model} {standings.about_baseline}"
    assert tsjax.leaderboard(table, SERIES).attrs == {"season": 1, "baseline": "last-value"}


def scored(step, season, history, horizon, seed):
    """Four seasonal series, and the table of a forecaster that repeats their last values."""
    rng, time = np.random.default_rng(seed), np.arange(history + horizon)
    wave = 1 + 0.4 * np.sin(2 * np.pi * (time / season + rng.random()))
    values = {
        name: rng.uniform(1, 99) * wave * rng.lognormal(0, 0.03, len(time)) for name in "abcd"
    }
    sales = long_table(values, step=step)
    by_id, cutoff = sales.groupby("unique_id")["y"], sales["ds"][history - 1]
    table = sales.assign(cutoff=cutoff, earlier=by_id.shift(season))
    table["forecast"] = by_id.transform(lambda y: y.iloc[history - 1])
    return table[table["ds"] > cutoff], read(sales)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("step", "season", "history", "horizon"),
    [("W-FRI", 52, 60, 13), ("W-MON", 52, 95, 8), ("MS", 12, 18, 6), ("D", 7, 11, 7)],
)
def test_under_two_cycles_the_baseline_is_still_seasonal(step, season, history, horizon, seed):
    table, series = scored(step, season, history, horizon, seed)
    board = tsjax.leaderboard(table, series).set_index("model")
    wanted = (table["y"] - table["earlier"]).abs().mean()
    assert board.loc["seasonal-naive", "MAE"] == pytest.approx(wanted)


def test_a_model_that_only_has_the_name_does_not_pass_for_seasonal_naive():
    table, series = scored("W-FRI", 52, 80, 13, 0)
    verdict = Standings.of(table.assign(model="seasonal-naive"), series).verdict
    assert str(verdict).startswith("seasonal-naive (no season) loses to seasonal-naive")


def test_series_that_are_younger_than_the_season_are_counted():
    table, series = scored("W-FRI", 52, 47, 10, 0)
    assert "younger (50% of rows)" in Standings.of(table, series, 52).about_baseline


def test_the_metrics_load_no_jax():
    check = "import sys, tsjax; tsjax.mae, tsjax.leaderboard; assert 'jax' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
