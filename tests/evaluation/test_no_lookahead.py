"""Whatever features meet, a backtest and a monitor read no value from after their forecasts."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import HORIZON, SIZES, day

OLD, DAYS = 70, 110
FEATURES = {
    "inputs": {"known": "promo", "past": "visits"},
    "holidays": {"holidays": "US"},
    "totals": {"totals": True},
    "sums": {"sum_over": 2},
    "bounds": {"floor": 40, "cap": 120},
}
pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")


def sales(rng):
    """Three shops with promotions, a few blanks and one wild value."""
    table = pd.DataFrame({"region": list("nns"), "shop": list("abc"), "size": [50, 90, 110]})
    table = table.merge(pd.DataFrame({"ds": map(day, range(DAYS))}), how="cross")
    table["promo"], table["visits"] = rng.random((2, len(table))).round()
    effects = 1 + 0.3 * table["promo"] + 0.1 * table["visits"].shift(fill_value=0)
    effects += 0.2 * (table["ds"].dt.day_of_week == 5) + rng.normal(0, 0.03, len(table))
    table["y"] = table.pop("size") * effects
    table.loc[rng.integers(len(table)), "y"] *= 6
    return table.assign(y=table["y"].mask(rng.random(len(table)) < 0.01))


def pair(rng, cutoff):
    """The sales, and the same with another future. One shop has a gap across the cutoff."""
    table = sales(rng)
    gap = (table["shop"] == "b") & table["ds"].between(day(cutoff - 1), day(cutoff + 1))
    table.loc[gap, "y"] = np.nan
    other, later = table.copy(), table["ds"] > day(cutoff)
    other.loc[later, "y"] *= rng.choice([-3, 0, 8], 3).repeat(later.sum() // 3)
    other.loc[later, "visits"] = rng.normal(0, 99, later.sum())
    other.loc[table["ds"] > day(cutoff + HORIZON), "promo"] = 7
    other.loc[later & (table["shop"] == rng.choice(["a", "b"])), "y"] = np.nan
    return table, other


def read(table, inputs=("promo", "visits")):
    table = table[["region", "shop", "ds", "y", *inputs]]
    return tsjax.read(table, time="ds", id=["region", "shop"], inputs=list(inputs) or None)


def assert_same(first, second, keys):
    first, second = (
        t.set_index(keys).select_dtypes(float).drop(columns="y") for t in (first, second)
    )
    shared = first.index.intersection(second.index)
    assert len(shared) >= 2 * HORIZON
    np.testing.assert_allclose(first.loc[shared], second.loc[shared], rtol=1e-5)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate([*FEATURES, "all"])))
def test_a_backtest_reads_nothing_after_a_cutoff(seed, feature):
    chosen = FEATURES.values() if feature == "all" else [FEATURES[feature]]
    options = {name: value for each in chosen for name, value in each.items()}
    cutoff = DAYS - 1 - 2 * HORIZON
    inputs = [options[role] for role in ("known", "past") if role in options]
    first, second = (
        tsjax.backtest("ridge", read(table, inputs), **options, **SIZES)
        for table in pair(np.random.default_rng(seed), cutoff)
    )
    assert not first["forecast"].isin(second["forecast"]).all()
    assert_same(first[first["cutoff"] <= day(cutoff)], second, ["unique_id", "cutoff", "ds"])


def fit(table, **options):
    old = read(table[table["ds"] < day(OLD)])
    return tsjax.fit("ridge", old, targets="y", refit=True, **options, **SIZES)


@pytest.mark.parametrize("new_days", [8, DAYS - OLD])
@pytest.mark.parametrize(("seed", "totals"), [(0, None), (1, True), (2, True)])
def test_a_monitor_reads_nothing_after_a_row(seed, totals, new_days):
    cutoff = OLD + new_days - 4
    tables = [t[t["ds"] < day(OLD + new_days)] for t in pair(np.random.default_rng(seed), cutoff)]
    fitted = fit(tables[0], totals=totals, **FEATURES["inputs"], **FEATURES["holidays"])
    fitted = dataclasses.replace(fitted, options=fitted.options.updated(**FEATURES["bounds"]))
    first, second = (tsjax.monitor(fitted, read(table)) for table in tables)
    assert_same(first[first["ds"] <= day(cutoff + 1)], second, ["unique_id", "ds"])
    assert first[first["unique_id"] == "s/c"]["hi-99"].max() == 120


def test_a_monitor_s_totals_are_those_that_were_forecast_and_add_up():
    table = sales(np.random.default_rng(3)).ffill()
    fitted, newer = (
        fit(table, totals=True, **FEATURES["inputs"]),
        table[table["ds"] <= day(OLD + 2)],
    )
    scored = tsjax.monitor(fitted, read(newer)).set_index(["unique_id", "ds"])
    then = newer.assign(**{n: newer[n].where(newer["ds"] < day(OLD + 2)) for n in ("y", "visits")})
    plan = tsjax.forecast(fitted, read(then), level=99)
    plan = plan[plan["ds"] == day(OLD + 2)].set_index(["unique_id", "ds"])
    columns = ["forecast", "lo-99", "hi-99"]
    np.testing.assert_allclose(scored.loc[plan.index, columns], plan[columns], rtol=1e-4)

    silent = newer.assign(y=newer["y"].mask((newer["shop"] == "b") & (newer["ds"] >= day(OLD))))
    scored = tsjax.monitor(fitted, read(silent))
    assert set(scored["unique_id"]) == {"n/a", "s/c", "s/*"}
    assert scored.attrs["notes"][0] == "'n/b' sent no value after the run."
