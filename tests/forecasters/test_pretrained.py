"""Chronos-2 from a table to a table. The tiny random model stands in for the published one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import read
from tsjax.forecasters import pretrained
from tsjax.forecasters.auto import search
from tsjax.forecasters.request import Request
from tsjax.models.pretrained.chronos2 import LEVELS
from tsjax.pipeline.plan import plan

TINY = Path(__file__).parents[1] / "reference" / "chronos2"
GOLDEN = np.load(TINY / "golden.npz")
HORIZON = 20
SIZES = {"horizon": HORIZON, "refit": True, "progress": False}


@pytest.fixture(autouse=True)
def tiny_weights(monkeypatch):
    monkeypatch.setenv("TSJAX_WEIGHTS", str(TINY))


def table_of(unique_id="a", **columns):
    table = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
    return table.assign(unique_id=unique_id, ds=pd.date_range("2024-01-01", periods=len(table)))


def given(case, part="target"):
    return GOLDEN[f"{case}/{part}"][0].astype(float)


def weekly(rows):
    return np.resize([1, 2, 3, 9, 5, 6, 30], rows) + np.random.default_rng(0).random(rows)


def quantiles_of(series, **roles):
    fitted = tsjax.fit("chronos-2", series, **SIZES, **roles)
    return tsjax.predict(fitted, series, quantiles=LEVELS, floor=None).quantiles


def check(found, *cases):
    wanted = np.sort(np.concatenate([GOLDEN[f"{case}/tiny"] for case in cases]))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=5e-3)


def test_ids_are_forecast_apart_at_any_level_and_size():
    y = given("plain")
    tables = [table_of("a", y=y), table_of("b", y=1e11 + y), table_of("c", y=1e-25 * y)]
    found = quantiles_of(read(pd.concat([*tables, table_of("d", y=y[-40:])])))
    check(np.stack([found[0], found[1] - 1e11, found[2] / 1e-25]), *["plain"] * 3)


def test_the_targets_of_one_id_are_forecast_together():
    columns = dict(zip("xyz", GOLDEN["together/target"].astype(float), strict=True))
    check(quantiles_of(read(table_of(**columns))), "together")


@pytest.mark.parametrize("case", ["inputs", "inputs_with_gaps"])
def test_inputs_join_the_group_and_a_past_one_hides_its_future(case):
    past = np.append(given(case, "past"), np.full(HORIZON, 999))
    series = read(table_of(y=given(case), k=given(case, "known"), p=past))
    check(quantiles_of(series, targets="y", known="k", past="p"), case)


def test_a_category_becomes_the_targets_mean():
    labels = [None if np.isnan(c) else "abcd"[int(c)] for c in given("category", "category")]
    series = read(table_of(y=given("category"), kind=labels), inputs=["kind"])
    found = quantiles_of(series, targets="y", known="kind")
    wanted = np.sort(GOLDEN["category/tiny"])
    usual = np.arange(HORIZON) != 10  # There the category is new, and tsjax widens the bands.
    np.testing.assert_allclose(found[:, usual], wanted[:, usual], atol=5e-3)
    np.testing.assert_allclose(found[..., 10], wanted[..., 10], atol=5e-3)


def test_the_first_change_of_an_input_does_not_move_the_median():
    def forecast(promo):
        tables = [
            table_of("a", y=given("plain"), promo=np.arange(120) % 2),
            table_of("b", y=given("plain"), promo=promo * (np.arange(120) > 105)),
        ]
        return quantiles_of(read(pd.concat(tables)), targets="y", known="promo")[1, :, 10]

    np.testing.assert_array_equal(forecast(0), forecast(1))


@pytest.mark.parametrize("sizes", [(1, 1), (0.1, 0.3)])
def test_a_blank_among_promotions_means_none(sizes):
    def forecast(none):
        promo = np.resize([none, none, none, sizes[0], none, none, sizes[1]], 120)
        series = read(table_of(y=given("plain"), promo=promo), inputs=["promo"])
        return quantiles_of(series, targets="y", known="promo")

    np.testing.assert_allclose(forecast(np.nan), forecast(0), atol=1e-3)


def test_a_constant_stays_and_a_single_value_gets_a_band():
    tables = [table_of("flat", y=np.full(100, 7.0)), table_of("new", y=np.full(100, 50.0))[-1:]]
    flat, new = quantiles_of(read(pd.concat([table_of(y=given("plain")), *tables])))[1:]
    assert (flat == 7).all()
    assert (new[:, 10] == 50).all() and (new[:, 2] < 45).all() and (new[:, -3] > 55).all()


def test_a_backtest_sees_nothing_after_its_cutoff():
    def first_window(later):
        y = np.append(given("inputs"), later)
        series = read(table_of(y=y, p=np.roll(y, 1)))
        options = {"horizon": HORIZON, "windows": 2, "progress": False, "level": None}
        table = tsjax.backtest("chronos-2", series, targets="y", past="p", lookback=90, **options)
        return table["forecast"].to_numpy().reshape(2, -1)

    one, other = first_window(np.arange(40.0)), first_window(np.arange(40.0) * -9)
    np.testing.assert_allclose(one[0], other[0], rtol=1e-5)
    assert np.abs(one[1] - other[1]).max() > 1


def test_an_explanation_gives_an_input_its_part():
    series = read(table_of(y=given("inputs"), k=given("inputs", "known")))
    fitted = tsjax.fit("chronos-2", series, targets="y", known="k", **SIZES)
    table = tsjax.forecast(fitted, series, explain=True)
    np.testing.assert_allclose(table.filter(like="part-").sum(axis=1), table["forecast"])
    assert table["part-k"].abs().max() > 0.01


def test_totals_add_up_and_monitor_flags_a_spike():
    y = given("long")[:110]
    old, new = (
        read(pd.concat([table_of("a", y=values[:rows]), table_of("b", y=2 * y[:rows])]))
        for values, rows in ((y, 100), (y + 1e4 * (np.arange(110) == 109), 110))
    )
    fitted = tsjax.fit("chronos-2", old, totals=True, **SIZES)
    sums = tsjax.forecast(fitted, old, totals=True, sum_over="horizon", level=[80])
    sums = sums.set_index("unique_id")
    assert sums["forecast"]["*"] == pytest.approx(sums["forecast"][["a", "b"]].sum())
    assert (sums["lo-80"] < sums["hi-80"]).all()
    flags = tsjax.monitor(tsjax.fit("chronos-2", old, **SIZES), new)
    assert list(flags.loc[flags["y"] > 5000, "anomaly"]) == [1]


def test_auto_follows_its_errors_with_the_forecasts_that_it_has_made(monkeypatch):
    asked, usual = [], pretrained.forecast_groups
    monkeypatch.setattr(
        pretrained, "forecast_groups", lambda *given: asked.append(len(given[2])) or usual(*given)
    )
    monkeypatch.setattr(search, "_worth_keeping", lambda records, *_: np.arange(len(records)))
    series = read(table_of(y=weekly(360)))
    fitted = tsjax.fit("auto", series.slice(0, 300), pretrained=True, **SIZES)
    assert fitted.composed.costly
    tsjax.forecast(fitted, series.slice(0, 300))
    asked.clear()
    for rows in (320, 340, 360):
        fitted = tsjax.update(fitted, series.slice(0, rows))
        tsjax.forecast(fitted, series.slice(0, rows))
    assert fitted.record.ages.min() == HORIZON and sum(asked) == 3


def test_a_run_names_its_weights_and_takes_no_others(tmp_path, monkeypatch):
    folder = Path(shutil.copytree(TINY, tmp_path / "weights"))
    monkeypatch.setenv("TSJAX_WEIGHTS", str(folder))
    series = read(table_of(y=given("plain")))
    fitted = tsjax.fit("chronos-2", series, **SIZES)
    tsjax.save(fitted, tmp_path / "run")
    text = json.dumps([json.loads(each.read_text()) for each in tmp_path.glob("run/*.json")])
    assert fitted.composed.weights.sha256 in text and json.dumps(str(folder)) in text

    file = folder / "model.safetensors"
    file.write_bytes(file.read_bytes()[:-4] + bytes(4))
    with pytest.raises(tsjax.TsjaxError, match=r"made with the weights from .* Set TSJAX_WEIGHTS"):
        tsjax.forecast(tsjax.load(tmp_path / "run"), series)
    monkeypatch.setenv("TSJAX_WEIGHTS", str(TINY))
    again = tsjax.forecast(tsjax.load(tmp_path / "run"), series, level=[50])
    pd.testing.assert_frame_equal(again, tsjax.forecast(fitted, series, level=[50]))


def test_auto_takes_it_only_when_asked_and_heeds_its_errors(tmp_path, monkeypatch):
    series = read(table_of(y=weekly(300)))
    fitted = tsjax.fit("auto", series, pretrained=True, **SIZES)
    weight = next(row["weight"] for row in fitted.leaderboard if row["name"] == "chronos-2")
    assert weight < 0.2  # Its weights are random.
    tsjax.save(fitted, tmp_path / "run")
    again = tsjax.forecast(tsjax.load(tmp_path / "run"), series)
    pd.testing.assert_frame_equal(again, tsjax.forecast(fitted, series))

    monkeypatch.setenv("TSJAX_WEIGHTS", str(tmp_path / "nowhere"))
    members = plan(Request("auto", horizon=HORIZON, refit=True), series).forecaster.members
    assert "chronos-2" not in [member.name for member in members]


def test_a_budget_rations_the_context_and_says_so():
    rng = np.random.default_rng(0)
    series = read(pd.concat([table_of(str(i), y=rng.normal(size=2000)) for i in range(10)]))

    def planned(budget, horizon=HORIZON):
        request = Request("auto", horizon=horizon, refit=True, budget=budget, pretrained=True)
        found = plan(request, series)
        models = {member.name: member for member in found.forecaster.members}
        return models.get("chronos-2"), " ".join(found.notes)

    short, notes = planned(0.2)
    assert f"reads the last {short.model.context} steps of each series, not 2,000" in notes
    work = (10 + short.most_held_out) * pretrained.patches(1, short.model.context, HORIZON)
    assert 0.5 < work / (0.2 * pretrained._PATCHES_A_MINUTE) <= 1
    assert "--budget 1 " in notes and planned(1)[0].model.context == 8192
    for (model, notes), cause in ((planned(0.001), "budget"), (planned(3, 1025), "1,024")):
        assert model is None and "leaves out chronos-2" in notes and cause in notes


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("ets", {"pretrained": True}, "adds chronos-2 to the model `auto`"),
        ("chronos-2", {"horizon": 1025}, "1 to 1,024 steps"),
        ("chronos-2", {"settings": {"steps": 3}}, "no setting 'steps'"),
        (tsjax.Chronos2(4), {}, "Give its name"),
    ],
)
def test_what_it_cannot_do_is_refused(model, options, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.fit(model, read(table_of(y=given("plain"))), **SIZES | options)
