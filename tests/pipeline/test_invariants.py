"""What must always be true, for every pair of features and every event in a shop's life.

CI draws a few of the combinations. `TSJAX_SWEEP=20` tries them all, spread over twenty seeds.
"""

import itertools
import os
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
DAYS, HORIZON, SHOPS = 140, 14, 5
END = pd.Timestamp("2025-03-02")  # A Sunday.
WEEK = np.array([1.15, 1.0, 0.95, 0.95, 1.05, 1.2, 0.7])
FEATURES = (
    *("inputs", "holidays", "totals", "sums", "paths"),
    *("bounds", "like", "refreshing", "monitoring"),
)
EVENTS = ("new", "late", "ended", "removed", "gap", "zeros", "outlier", "step")
STRUCK = "n/s0"


def combinations():
    seeds, pairs = int(os.environ.get("TSJAX_SWEEP", 0)), list(itertools.combinations(FEATURES, 2))
    if seeds:
        every = itertools.product(pairs, EVENTS)
        return [(pair, event, number % seeds) for number, (pair, event) in enumerate(every)]
    order = np.random.default_rng(0).permutation(len(pairs))
    return [(pairs[place], event, 0) for place, event in zip(order, EVENTS, strict=False)]


def sales(rng, promoted):
    """Shops in two regions, up to the end of the horizon."""
    dates = pd.date_range(end=END + pd.Timedelta(days=HORIZON), periods=DAYS + HORIZON)
    tables = []
    for number in range(SHOPS):
        promo = rng.binomial(1, 0.2 * promoted, len(dates))
        usual = rng.uniform(80, 160) * WEEK[dates.day_of_week] * (1 + 0.4 * promo)
        table = pd.DataFrame({"region": "ns"[number % 2], "shop": f"s{number}", "date": dates})
        table["sales"] = (usual * rng.lognormal(0, 0.05, len(dates))).round()
        tables.append(table.assign(promo=promo) if promoted else table)
    return pd.concat(tables, ignore_index=True)


def struck_by(event, table, rng):
    """The history after something has happened to the first shop."""
    table, ago, own = table.copy(), (END - table["date"]).dt.days, table["shop"] == "s0"
    if event in ("new", "removed"):
        return table[~own | (ago < (rng.integers(3, 15) if event == "new" else -np.inf))]
    first, last, change = {
        "late": (rng.integers(4, 10), 0, np.nan),
        "ended": (rng.integers(30, 60), 0, np.nan),
        "gap": (rng.integers(15, 30), rng.integers(2, 8), np.nan),
        "zeros": (rng.integers(4, 14), 0, 0),
        "outlier": ((day := rng.integers(1, 10)) + 1, day, 10 ** rng.uniform(1, 4)),
        "step": (rng.integers(10, 30), 0, rng.choice([0.4, 2.5])),
    }[event]
    table.loc[own & (ago < first) & (ago >= last), "sales"] *= change
    return table


def read(table):
    return tsjax.read(table, id=["region", "shop"], inputs=["promo"] if "promo" in table else None)


@dataclass(frozen=True)
class Job:
    """A planner's weekly job, with some features."""

    features: tuple[str, ...]
    plan: pd.DataFrame

    def fit(self, history):
        has = self.features.__contains__
        if has("refreshing") or has("monitoring"):
            history = history[history["date"] <= END - pd.Timedelta(days=7)]
        return tsjax.fit(
            "ridge" if has("inputs") or has("holidays") else "ets",
            read(history),
            horizon=HORIZON,
            lookback=28,
            known="promo" if has("inputs") else None,
            holidays="DE" if has("holidays") else None,
            totals=has("totals") or None,
            refit=True,
            progress=False,
        )

    def forecast(self, fitted, history, **more):
        has = self.features.__contains__
        if has("refreshing"):
            fitted = tsjax.update(fitted, read(history))
        options = {
            "future": self.plan if has("inputs") else None,
            "sum_over": "week" if has("sums") else None,
            "paths": 20 if has("paths") else None,
            "cap": 170 if has("bounds") else None,
            "like": {"s/s9": "s/s1"} if has("like") else None,
        }
        return tsjax.forecast(fitted, read(history), level=[80, 95], **options | more)


@pytest.mark.parametrize(
    ("features", "event", "seed"),
    combinations(),
    ids=lambda part: "+".join(part) if isinstance(part, tuple) else None,
)
def test_the_invariants_hold(features, event, seed, tmp_path):
    rng = np.random.default_rng([seed, EVENTS.index(event), *map(FEATURES.index, features)])
    table = sales(rng, "inputs" in features)
    calm, coming = table[table["date"] <= END], table[table["date"] > END]
    history, job = struck_by(event, calm, rng), Job(features, coming.drop(columns="sales"))
    if event in ("late", "ended") and "inputs" in features:  # Its plan covers the blank days too.
        job = replace(job, plan=table.drop(columns="sales"))
    if event == "removed":
        job = replace(job, plan=job.plan[job.plan["shop"] != "s0"])
    others = calm[calm["shop"] != "s0"]
    fitted = job.fit({"new": others, "removed": calm}.get(event, history))
    plan = job.forecast(fitted, history)
    own = plan[plan["unique_id"] == STRUCK]
    together = "totals" in features

    inside_its_band(plan, certain={STRUCK} if event == "ended" and together else set())
    within_reach(plan, calm, 7 if "sums" in features else 1)
    if together:
        adds_up(plan)
    if event == "zeros" or (event == "late" and together):
        covers_both_stories(own, plan.attrs["notes"], calm, "sums" in features)
    notes_name_their_series(plan.attrs["notes"], event)
    # With the same weights, only reconciliation may carry the event to another shop.
    leaves_the_others_alone(
        plan,
        Job(features, coming.drop(columns="sales")).forecast(fitted, calm),
        together or "refreshing" in features,
    )
    tsjax.save(fitted, tmp_path / "run")
    pd.testing.assert_frame_equal(job.forecast(tsjax.load(tmp_path / "run"), history), plan)
    if "monitoring" in features:
        sees_nothing_later(fitted, history)


def inside_its_band(plan, certain):
    for level in (80, 95):
        low, high = plan[f"lo-{level}"], plan[f"hi-{level}"]
        assert plan["forecast"].between(low - 1e-6, high + 1e-6).all()
    flat = plan[(plan["hi-95"] <= plan["lo-95"]) & (plan["forecast"] % 170 > 1e-3)]
    assert flat.empty
    assert set(plan.loc[plan["hi-95"] == 0, "unique_id"]) == certain


def within_reach(plan, calm, days):
    leaves = plan[~plan["unique_id"].str.contains("*", regex=False)]
    assert leaves["forecast"].between(0, 3 * days * calm["sales"].max()).all()


def adds_up(plan):
    columns = ["forecast", *plan.filter(like="path")]
    leaves = plan[plan["shop"] != "*"].groupby("ds")[columns].sum()
    np.testing.assert_allclose(plan[plan["unique_id"] == "*/*"][columns], leaves, rtol=1e-6)


def covers_both_stories(own, notes, calm, summed):
    usual = calm.loc[calm["shop"] == "s0", "sales"].mean() * (7 if summed else 1)
    assert (own["lo-80"] < 1e-9).all()
    assert own["hi-95"].mean() > 0.8 * min(usual, 170 * (7 if summed else 1))
    assert notes[0].warning
    assert any(f"'{STRUCK}'" in note and "--ongoing" in note for note in notes if note.warning)


def notes_name_their_series(notes, event):
    claims = {"wild": {"outlier", "step"}, "stepped": {"step"}, "delisted": {"zeros"}, "launch": ()}
    for note, (word, events) in itertools.product(notes, claims.items()):
        if word in note:
            assert note.series, note
            assert all(re.match(r"n/s0|[n*]/\*", name) for name in note.series), note
            # A total really does step or jump when one of its shops opens, stops or ends.
            assert event in events or all("*" in name for name in note.series), note


def leaves_the_others_alone(plan, undisturbed, shared):
    first, second = (
        table[table["unique_id"].isin(["s/s1", "n/s2", "s/s3"])][["forecast", "lo-80", "hi-80"]]
        for table in (plan, undisturbed)
    )
    level = second["forecast"].mean()
    np.testing.assert_allclose(first, second, rtol=0, atol=level * (0.12 if shared else 0.03))


def sees_nothing_later(fitted, history):
    newest = history["date"] > END - pd.Timedelta(days=3)
    changed = history.assign(sales=history["sales"].mask(newest, 3 * history["sales"]))
    first, second = (tsjax.monitor(fitted, read(table)) for table in (history, changed))
    earlier = first["ds"] <= END - pd.Timedelta(days=2)
    np.testing.assert_allclose(first["forecast"][earlier], second["forecast"][earlier], rtol=1e-5)


@pytest.fixture(scope="module")
def shops():
    table = sales(np.random.default_rng(0), False)
    table = table[table["date"] <= END]
    return table, Job((), table).fit(table)


@pytest.mark.parametrize("event", ["zeros", "late"])
def test_a_flag_settles_a_doubt(shops, event):
    calm, fitted = shops
    series = read(struck_by(event, calm, np.random.default_rng(1)))
    usual = calm.loc[calm["shop"] == "s0", "sales"].mean()
    for story, expected in (("ongoing", usual), ("ended", 0)):
        plan = tsjax.forecast(fitted, series, level=80, totals=True, **{story: STRUCK})
        own = plan[plan["unique_id"] == STRUCK]
        assert own["forecast"].mean() == pytest.approx(expected, rel=0.1)
        assert own["lo-80"].mean() == pytest.approx(expected, rel=0.2)
        assert not any(note.warning for note in plan.attrs["notes"])
    with pytest.raises(tsjax.TsjaxError, match="--ended names 'n/s7', which the data lacks"):
        tsjax.forecast(fitted, series, ended="n/s7")


def test_an_ended_shop_is_not_made_up_for_by_the_others(shops):
    calm, _ = shops
    fitted = Job(("totals",), calm).fit(calm)
    usual, plan = (tsjax.forecast(fitted, read(calm), level=80, ended=e) for e in (None, STRUCK))
    leaves_the_others_alone(plan, usual, shared=False)
    adds_up(plan)


def test_a_weekday_that_is_always_blank_may_be_closed(shops):
    calm, fitted = shops
    blank = calm["sales"].mask((calm["shop"] == "s0") & (calm["date"].dt.day_of_week == 2))
    series = read(calm.assign(sales=blank))
    plan = tsjax.forecast(fitted, series, level=80)
    wednesdays = (plan["unique_id"] == STRUCK) & (plan["ds"].dt.day_of_week == 2)
    assert ((plan["lo-80"] == 0) == wednesdays).all()
    assert "'n/s0' is nearly always blank on Wednesdays" in plan.attrs["notes"][0]
    assert ((tsjax.forecast(fitted, series, closed=STRUCK)["forecast"] == 0) == wednesdays).all()


def test_a_saved_run_repeats_its_forecast_with_every_option(shops, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shops[0].to_csv("sales.csv", index=False)
    common = ["forecast", "sales.csv", "--no-report"]
    options = "--cap 150 --floor 70 --like s/s9=s/s1 --ended n/s2 --totals --save run"
    sizes = f"--id region shop --model ets --horizon {HORIZON} --lookback 28"
    outputs = []
    for flags in (f"{sizes} {options}", "--run run", "--run run --cap none"):
        assert not main([*common, *flags.split()])
        outputs.append(capsys.readouterr())
    assert outputs[0].out == outputs[1].out != outputs[2].out
    assert len(outputs[0].err.splitlines()) <= 10


def test_an_item_with_a_plan_and_no_history_keeps_its_plan():
    table = sales(np.random.default_rng(0), True)
    table["sales"] = table["sales"].mask(table["date"] > END)
    fitted = Job(("inputs",), table).fit(table[table["date"] <= END])
    own = table[(table["shop"] == "s1") & (table["date"] > END)].assign(shop="s9")
    day = int(own["promo"].argmin())
    own.iloc[day, own.columns.get_loc("promo")] = 1
    plan = tsjax.forecast(fitted, read(pd.concat([table, own])), like={"s/s9": "s/s1"})
    new, old = (plan.loc[plan["unique_id"] == name, "forecast"] for name in ("s/s9", "s/s1"))
    assert np.flatnonzero(new.to_numpy() > 1.15 * old.to_numpy()).tolist() == [day]


def test_an_absurd_model_gives_a_sane_plan_and_a_warning(shops):
    def absurd(history, horizon):
        return np.full(horizon, 1e300)

    series = read(shops[0])
    fitted = tsjax.fit(absurd, series, horizon=HORIZON, totals=True, refit=True)
    plan = tsjax.forecast(fitted, series, level=[80, 95])
    inside_its_band(plan, set())
    within_reach(plan, shops[0], 1)
    adds_up(plan)
    assert "far beyond anything in the history" in plan.attrs["notes"][0]
