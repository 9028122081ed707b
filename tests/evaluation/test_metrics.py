import io

import numpy as np
import pandas as pd
import pytest
from utilsforecast import losses

import tsjax
from tests.panels import day, long_table, read

RNG = np.random.default_rng(0)
SALES = long_table({"a": RNG.gamma(9, 1, 40), "b": RNG.gamma(4, 9, 25)}, {"b": 15})
QUANTILES = {"0.1": -3, "0.5": 0.5, "0.9": 4}


def window(cutoff):
    rows = SALES[SALES["ds"].between(day(cutoff + 1), day(cutoff + 10))]
    rows = rows.assign(cutoff=day(cutoff), forecast=rows["y"] + RNG.normal(1, 4, len(rows)))
    return rows.assign(**{name: rows["forecast"] + shift for name, shift in QUANTILES.items()})


WINDOWS = {cutoff: window(cutoff) for cutoff in (26, 29)}
TABLE, LAST = pd.concat(WINDOWS.values()), WINDOWS[29].drop(columns="cutoff")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (tsjax.mae, losses.mae),
        (tsjax.rmse, losses.rmse),
        (tsjax.bias, losses.bias),
        (tsjax.wape, losses.nd),
    ],
)
def test_point_metrics_match_utilsforecast(ours, theirs):
    np.testing.assert_allclose(ours(LAST, by="unique_id"), theirs(LAST, ["forecast"])["forecast"])
    pooled = theirs(LAST.assign(unique_id="all"), ["forecast"])["forecast"].item()
    assert ours(LAST) == pytest.approx(pooled)


@pytest.mark.parametrize("season", [1, 7])
def test_mase_is_scaled_by_what_came_before_each_cutoff(season):
    found = tsjax.mase(TABLE, read(SALES), season=season, by=["cutoff", "unique_id"])
    for cutoff, rows in WINDOWS.items():
        before = SALES[SALES["ds"] <= day(cutoff)]
        wanted = losses.mase(rows.drop(columns="cutoff"), ["forecast"], season, before)
        np.testing.assert_allclose(found[day(cutoff)], wanted["forecast"])


def test_quantile_loss_and_coverage_match_utilsforecast():
    wanted = losses.scaled_crps(LAST, {"model": list(QUANTILES)}, np.array([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(tsjax.quantile_loss(LAST, by="unique_id"), wanted["model"])
    bands = LAST.rename(columns={"0.1": "forecast-lo-80", "0.9": "forecast-hi-80"})
    wanted = losses.coverage(bands, ["forecast"], 80)["forecast"]
    np.testing.assert_allclose(tsjax.coverage(LAST, 80, by="unique_id"), wanted)
    named = LAST.rename(columns={"0.1": "lo-80", "0.9": "hi-80"})
    assert tsjax.coverage(named) == pytest.approx(wanted.mean())


@pytest.mark.parametrize("metric", ["mae", "rmse", "wape", "bias", "quantile_loss", "coverage"])
def test_rows_without_a_truth_do_not_count(metric):
    blank = pd.concat([LAST, LAST.assign(y=np.nan, forecast=1e9)])
    assert getattr(tsjax, metric)(blank) == pytest.approx(getattr(tsjax, metric)(LAST))


def test_the_leaderboard_sets_seasonal_naive_beside_the_model():
    board = tsjax.leaderboard(TABLE, read(SALES), season=7).set_index("model")
    weeks = np.ceil((TABLE["ds"] - TABLE["cutoff"]).dt.days / 7)
    earlier = zip(TABLE["unique_id"], TABLE["ds"] - pd.to_timedelta(7 * weeks, "D"), strict=True)
    naive = SALES.set_index(["unique_id", "ds"])["y"].loc[list(earlier)].to_numpy()
    assert board.loc["seasonal-naive", "MAE"] == pytest.approx(np.abs(TABLE["y"] - naive).mean())
    assert board.loc["forecast", "MASE"] == pytest.approx(tsjax.mase(TABLE, read(SALES), season=7))
    assert board["MASE"].is_monotonic_increasing


def test_a_table_from_a_file_that_has_lost_rows_keeps_its_steps():
    third = TABLE[(TABLE["ds"] - TABLE["cutoff"]).dt.days == 3]
    stored = pd.read_csv(io.StringIO(third.to_csv(index=False)))
    part, whole = (tsjax.leaderboard(t, read(SALES), by="step", season=7) for t in (stored, TABLE))
    pd.testing.assert_frame_equal(part, whole[whole["step"] == 3].reset_index(drop=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tsjax.mae(SALES), "needs a table with 'y', 'forecast'"),
        (lambda: tsjax.mae(TABLE, by="shop"), "no column 'shop' to group by"),
        (lambda: tsjax.coverage(TABLE, 95), "no 95% interval"),
        (lambda: tsjax.quantile_loss(TABLE[["y", "forecast"]]), "no quantiles"),
        (lambda: tsjax.mase(LAST, read(SALES)), "with 'unique_id', 'ds', 'cutoff'"),
        (lambda: tsjax.mase(TABLE, read(SALES).select("a")), "no column 'b'"),
    ],
)
def test_a_table_that_lacks_something_is_refused(call, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        call()
