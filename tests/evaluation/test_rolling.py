"""Nothing after a cutoff moves a forecast, a band or a choice that was made before it."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import BRIEFLY, DAYS, HORIZON, SIZES, day, long_table, read, shops
from tsjax.models.registry import MODELS

# All networks are fed by one loop, so the slowest to compile do without their training step.
UNTRAINED = {"steps": 0, "width": 4, "layers": 1}
TINY = {
    "fets": {"width": 4, "patch": 4, "stride": 4},
    "acnet": {"hidden": 4, "steps": 0},
    "patchtst": UNTRAINED | {"heads": 1, "patch": 4, "stride": 4},
    "itransformer": UNTRAINED | {"heads": 1},
    "moderntcn": UNTRAINED,
    "timesnet": UNTRAINED | {"periods": 1},
}


def another_future(table, cutoff, seed):
    """Other values after the cutoff, rows deleted and added, and ids that stop, return or begin."""
    rng = np.random.default_rng(seed)
    days = (DAYS - 1) - (cutoff - day(0)).days
    ids = [name for name in table["unique_id"].unique() if name != "gappy"] + ["unborn"]
    later = long_table(
        {name: rng.normal(0, 1000, days) for name in ids}, dict.fromkeys(ids, DAYS - days)
    )
    later = later[(rng.random(len(later)) < 0.7) | (later["unique_id"] == "full")]
    for column in table.columns.drop(["unique_id", "ds", "y"]):
        later[column] = rng.normal(0, 1000, len(later))
    return pd.concat([table[table["ds"] <= cutoff], later], ignore_index=True)


def assert_same_until(cutoff, first, second):
    keys = ["unique_id", "cutoff", "ds"]
    one, other = (
        t[t["cutoff"] <= cutoff].set_index(keys).drop(columns="y") for t in (first, second)
    )
    shared = one.index.intersection(other.index)
    assert shared.get_level_values("unique_id").nunique() >= 2
    assert cutoff in shared.get_level_values("cutoff")
    assert np.isfinite(one).all(axis=None)
    pd.testing.assert_frame_equal(one.loc[shared], other.loc[shared], check_exact=True)
    assert first.attrs["input_worth"] == second.attrs["input_worth"]
    assert choices_of(first) == choices_of(second)


def choices_of(table):
    return [note for note in table.attrs["notes"] if note.startswith(("auto ", "The model"))]


@pytest.mark.parametrize("name", [*MODELS, "auto"])
def test_the_future_moves_no_model(name):
    table, cutoff = shops(), day(DAYS - 1 - HORIZON)
    settings = None if name == "auto" else BRIEFLY | TINY.get(name, {})
    tables = [table, *(another_future(table, cutoff, seed) for seed in range(2))]
    first, *others = (
        tsjax.backtest(name, read(each), windows=1, settings=settings, **SIZES) for each in tables
    )
    for other in others:
        assert_same_until(cutoff, first, other)


@pytest.mark.parametrize(("name", "refit"), [("ridge", 0), ("ridge", 1), ("auto", 0)])
def test_nor_does_it_at_a_later_cutoff(name, refit):
    table, cutoff = shops(), day(DAYS - 1 - 2 * HORIZON)
    first, second = (
        tsjax.backtest(name, read(each), windows=3, refit=refit, **SIZES)
        for each in (table, another_future(table, cutoff, 2))
    )
    assert_same_until(cutoff, first, second)
    assert not first["forecast"].tail(HORIZON).isin(second["forecast"]).any()


def test_nor_do_past_inputs_after_the_cutoff_or_known_ones_after_the_horizon():
    table, cutoff = shops(), day(DAYS - 1 - 2 * HORIZON)
    rng = np.random.default_rng(0)
    table["price"], table["visits"] = rng.normal(size=(2, len(table)))
    table["y"] += 8 * table["price"] + 8 * table["visits"].shift(fill_value=0)
    other = another_future(table, cutoff, 3).set_index(["unique_id", "ds"])
    planned = table[table["ds"] <= cutoff + pd.Timedelta(days=HORIZON)].set_index(other.index.names)
    other = other.reindex(other.index.union(planned.index, sort=False))
    within = other.index.get_level_values("ds") <= planned.index.get_level_values("ds").max()
    other.loc[within, "price"] = planned["price"]
    first, second = (
        tsjax.backtest("ridge", read(each), windows=2, known="price", past="visits", **SIZES)
        for each in (table, other.reset_index())
    )
    assert min(first.attrs["input_worth"]["ridge"].values()) > 0
    assert_same_until(cutoff, first, second)


def test_nor_does_a_gap_at_the_cutoff_differ_from_an_end_for_a_model_that_mixes_series():
    rng, cutoff = np.random.default_rng(0), day(DAYS - 1 - HORIZON)
    table = long_table({name: rng.normal(size=DAYS) for name in ("full", "gappy", "late")})
    table = table[(table["unique_id"] != "gappy") | ~table["ds"].between(day(73), cutoff)]
    settings = BRIEFLY | TINY["itransformer"]
    first, second = (
        tsjax.backtest("itransformer", read(each), windows=2, settings=settings, **SIZES)
        for each in (table, another_future(table, cutoff, 0))
    )
    assert_same_until(cutoff, first, second)


def test_nor_does_the_floor_depend_on_whether_a_negative_series_goes_on():
    table = shops()
    table.loc[table["unique_id"] == "gappy", "y"] *= -1
    table.loc[table["unique_id"] == "full", "y"] -= table["y"].abs().min()
    cutoff = day(DAYS - 1 - HORIZON)
    first, second = (
        tsjax.backtest("last-value", read(each), windows=1, level=99, **SIZES)
        for each in (table, another_future(table, cutoff, 0))
    )
    lowest = first.groupby("unique_id")["lo-99"].min()
    assert lowest["gappy"] < 0 == lowest["full"]
    assert_same_until(cutoff, first, second)
