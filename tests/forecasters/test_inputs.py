"""Known, past and static inputs, from the table to the forecast."""

import jax
import numpy as np
import pandas as pd
import pytest
from flax import linen as nn

import tsjax
from tests.panels import HORIZON, SIZES, day, long_table, promotions, read, shops
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan

TABLE = promotions()
FUTURE = TABLE[TABLE["y"].isna()].drop(columns="y")
TRAINING = {"steps": 100, "validations": 1, "batch": 32, "learning_rate": 0.03, "average": 0}


class WindowMean(nn.Module):
    horizon: int

    def __call__(self, x, calendar=None, *, train=False):
        return x.mean(1, keepdims=True).repeat(self.horizon, 1)


MODELS = {
    "auto": ("auto", None),
    "ridge": ("ridge", None),
    "acnet": ("acnet", {"hidden": 4, "steps": 0}),
    "fets": ("fets", TRAINING | {"width": 4, "patch": 4, "stride": 4}),
    "own": (WindowMean(HORIZON), TRAINING),
}


def planned(table, model="ridge", inputs=None, **roles):
    return plan(Request(model, horizon=HORIZON, **roles), read(table, inputs=inputs))


@pytest.mark.parametrize(("model", "settings"), MODELS.values(), ids=MODELS)
def test_a_saved_run_gives_the_planted_effect_as_the_gap_between_two_scenarios(
    model, settings, tmp_path
):
    # auto's regression learns inside its window, so a short one would hide most of the history.
    sizes = SIZES | {"lookback": None} if model == "auto" else SIZES
    tsjax.fit(model, read(TABLE), known="promo", settings=settings, out=tmp_path, **sizes)
    fitted = tsjax.load(tmp_path, model=None if isinstance(model, str) else model)
    without, within = (
        tsjax.forecast(fitted, read(TABLE.dropna()), future=FUTURE.assign(promo=promo))
        for promo in (0, 1)
    )
    np.testing.assert_allclose(without["forecast"], 50, atol=2)
    effects = within["forecast"] - without["forecast"]
    assert effects.mean() == pytest.approx(10, abs=1)
    assert effects.between(7, 13).all()
    from_last_rows = tsjax.forecast(fitted, read(TABLE))["forecast"]
    np.testing.assert_allclose(from_last_rows, 50 + 10 * FUTURE["promo"], atol=3)
    assert fitted.input_worth["promo"] > 1


@pytest.fixture(scope="module")
def weather():
    """Sales follow a column of text with gaps, and yesterday's visits."""
    rng, table = np.random.default_rng(0), TABLE.drop(columns="promo")
    sky, visits = rng.choice(["rain", "snow", "sun"], len(table)), rng.normal(size=len(table))
    y = 50 + 10 * (sky == "sun") - 10 * (sky == "snow") + 5 * np.roll(visits, 1)
    table = table.assign(y=y + 0 * table["y"], sky=sky, visits=visits + 0 * table["y"])
    table.loc[[5, 300], "sky"] = None
    series = read(table, inputs="sky")
    return table, tsjax.fit("ridge", series, known="sky", past="visits", **SIZES)


def test_text_counts_by_its_label_and_a_past_input_by_its_newest_values(weather):
    table, fitted = weather
    history = table[table["y"].notna()]
    for sky, level in (("snow", 40), ("sun", 60)):
        future = FUTURE.drop(columns="promo").assign(sky=sky)
        found = tsjax.forecast(fitted, read(history, inputs="sky"), future=future)
        visits = history.groupby("unique_id")["visits"].last()
        np.testing.assert_allclose(found["forecast"][::HORIZON], level + 5 * visits, atol=2)


def test_blanks_and_new_labels_are_unknown_with_a_note(weather):
    table, fitted = weather
    future = FUTURE.drop(columns="promo").assign(sky=["sun", None, "hail", "sun"] * 3)
    found = tsjax.forecast(fitted, read(table, inputs="sky"), future=future)
    assert found.attrs["notes"] == [
        f"{text} This concerns 'north', 'south', 'west'."
        for text in (
            "'sky' is outside anything in its history on 3 steps ahead, as with 'hail' at "
            "2024-07-21. Its effect there is a guess, so the bands are wider.",
            "'sky' is blank in 3 cells ahead, taken as unknown.",
            "'sky' has 'hail', unseen in training and taken as unknown.",
        )
    ]
    assert found["forecast"][2::HORIZON].between(44, 56).all()


def test_a_saved_run_names_the_input_that_new_data_lacks(weather):
    table, fitted = weather
    with pytest.raises(tsjax.TsjaxError, match="reads the input 'visits', which this data lacks"):
        tsjax.forecast(fitted, read(table.drop(columns="visits"), inputs="sky"))


def test_attributes_from_a_column_and_from_a_second_table_are_the_same(tmp_path):
    regions = {"north": "hills", "south": "coast", "west": "coast"}
    history = TABLE.dropna().drop(columns="promo")
    pd.Series(regions, name="region").rename_axis("shop").to_csv(tmp_path / "shops.csv")
    column = planned(
        history.assign(region=history["unique_id"].map(regions)), "ridge", "region", static="region"
    )
    second = planned(history, static_file=tmp_path / "shops.csv")
    assert [each.name for each in column.setup.features] == ["region=coast", "region=hills"]
    assert column.setup.features == second.setup.features
    np.testing.assert_array_equal(column.panel.inputs, second.panel.inputs)


def test_a_second_table_counts_beside_a_static_column_and_can_grow():
    history, sizes = TABLE.dropna(), {"shop": ["north", "south", "west"], "size": [1, 2, 4]}
    history = history.assign(promo=history["unique_id"].str.len())
    fitted = tsjax.fit("ridge", read(history), static="promo", static_file=sizes, **SIZES)
    assert fitted.setup.schema.static == ("promo", "size")
    assert tsjax.forecast(fitted, read(history)).attrs["notes"] == []
    renamed = read(history.replace("west", "east"))
    assert tsjax.forecast(fitted, renamed).attrs["notes"] == [
        "'size' is blank, taken as unknown. This concerns 'east'."
    ]
    grown = tsjax.forecast(fitted, renamed, static_file={"shop": ["east"], "size": [4]})
    assert grown.attrs["notes"] == []


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"known": "promo", "past": "promo"}, "'promo' is given two roles"),
        ({"past": "price"}, "no column 'price' to use as past"),
        ({"known": ["y", "promo"]}, "needs a column to forecast"),
        ({"static": "promo"}, "changes within 'north', so it is not static"),
        ({"static_file": {"shop": ["east"], "size": [1]}}, "needs a column of the data's ids"),
        ({"static_file": {"shop": ["west"] * 2, "size": [1, 2]}}, "lists 'west' twice"),
        ({"static_file": "absent.csv"}, "static table: There is no file absent.csv"),
        ({"static_file": 3}, "static table: Cannot read int"),
        ({"future": FUTURE}, "needs known inputs. Name its columns with --known"),
        ({"holidays": "Atlantis"}, "no holidays for the country 'ATLANTIS'. Give an ISO code"),
        ({"holidays": "DE-XX"}, "DE has no region 'XX'.* 'BY'"),
    ],
)
def test_roles_that_cannot_hold_are_refused(roles, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        planned(TABLE, **roles)


def test_an_input_that_copies_the_target_is_warned_of():
    with pytest.warns(tsjax.TsjaxWarning, match="'revenue' predicts the target almost exactly"):
        planned(TABLE.assign(revenue=3 * TABLE["y"]), known=["promo", "revenue"])


@pytest.mark.parametrize(
    ("model", "roles", "note"),
    [
        ("ets", {"known": "promo"}, "ets reads no inputs, so it ignores 'promo'."),
        ("last-value", {"holidays": "US"}, "last-value reads no inputs, so it ignores 'holidays'."),
        ("ridge", {"targets": "y", "known": "promo"}, "The model ignores 'open'. To use a column"),
        ("ridge", {"known": ["promo", "open"]}, "ignores 'open', which never changed"),
    ],
)
def test_a_model_says_which_columns_it_ignores(model, roles, note):
    assert any(note in each for each in planned(TABLE.assign(open=1), model, **roles).notes)


def test_only_a_model_that_mixes_channels_reads_a_column_without_a_role():
    series = tsjax.read(TABLE.dropna().query("unique_id == 'west'").drop(columns="unique_id"))
    notes = [plan(Request(name, targets="y"), series).notes for name in ("fets", "itransformer")]
    assert notes[0][0].startswith("fets ignores 'promo'")
    assert notes[1] == ()


def test_a_column_of_noise_leaves_auto_as_it_was():
    table = shops()
    noisy = table.assign(noise=np.random.default_rng(1).normal(size=len(table)))
    plain = tsjax.backtest("auto", read(table), windows=1, **SIZES)
    found = tsjax.backtest("auto", read(noisy), windows=1, known="noise", **SIZES)
    pd.testing.assert_frame_equal(found, plain)
    assert (
        "The model ignores 'noise', whose effect on the target, if any, cannot be told from chance."
        in found.attrs["notes"]
    )


def test_a_shop_shuts_on_good_friday_and_easter_monday():
    # Easter fell on 31 March 2024, 20 April 2025, 5 April 2026 and 28 March 2027.
    easters = pd.to_datetime(["2024-03-31", "2025-04-20", "2026-04-05", "2027-03-28"])
    days = (easters[-1] - day(0)).days - 2
    table = long_table({"shop": np.random.default_rng(0).normal(100, 3, days)})
    for shift in (-2, 1):
        table.loc[table["ds"].isin(easters + pd.Timedelta(days=shift)), "y"] = 0
    fitted = tsjax.fit("auto", read(table), holidays="DE", refit=True, horizon=5, progress=False)
    found = tsjax.forecast(fitted, read(table))
    assert found["ds"].dt.day_name()[[0, 3]].tolist() == ["Friday", "Monday"]
    np.testing.assert_allclose(found["forecast"], [0, 100, 100, 0, 100], atol=10)


def test_without_inputs_a_model_is_not_wrapped_and_the_plug_in_is_its_backbone():
    backbone, x = tsjax.RLinear(HORIZON), np.random.default_rng(0).random((2, 14, 1), np.float32)
    assert planned(shops(), backbone).forecaster.model is backbone
    forecast, variables = tsjax.WithInputs(backbone).init_with_output(jax.random.key(0), x)
    np.testing.assert_array_equal(
        forecast, backbone.apply({"params": variables["params"]["backbone"]}, x)
    )


def test_a_run_is_not_resumed_with_other_inputs(tmp_path):
    tsjax.fit("ridge", read(TABLE), known="promo", out=tmp_path, **SIZES)
    other = TABLE.assign(promo=1 - TABLE["promo"])
    with pytest.raises(tsjax.TsjaxError, match="with other values or columns"):
        tsjax.fit("ridge", read(other), known="promo", out=tmp_path, resume=True, **SIZES)


def test_auto_keeps_many_weak_inputs_and_finds_a_delay():
    random, names = np.random.default_rng(0), [f"x{n}" for n in range(30)]
    inputs = pd.DataFrame(random.normal(size=(400, 30)), columns=names)
    y = 100 + inputs.sum(axis=1) + 3 * inputs["x7"].shift(3, fill_value=0) + random.normal(size=400)
    table = long_table({"a": y}).join(inputs).assign(idle=1)
    found = planned(table, "auto", known=[*names, "idle"], refit=True)
    assert [feature.name for feature in found.setup.features if feature.role == "known"] == [
        *names,
        "x7+3",
    ]
    assert "The model ignores 'idle', which never changed in the training rows." in found.notes


@pytest.mark.parametrize("mark", ["sale", 1.0])
def test_a_blank_among_marks_means_none_even_if_the_whole_plan_is_blank(mark):
    marked = TABLE.assign(promo=TABLE["promo"].map({1.0: mark}))
    series = read(marked.dropna(subset="y"), inputs="promo")
    fitted = tsjax.fit("ridge", series, known="promo", **SIZES)
    for plan_, level in ((mark, 60), (None, 50)):
        found = tsjax.forecast(fitted, series, future=FUTURE.assign(promo=plan_))
        np.testing.assert_allclose(found["forecast"], level, atol=3)


def test_a_past_input_helps_as_far_ahead_as_it_leads_and_no_further():
    rng = np.random.default_rng(0)
    upstream = rng.normal(size=406)
    right = 50 + 5 * np.roll(upstream, 2)
    table = long_table({"a": rng.normal(right, 0.3)}).assign(upstream=upstream)
    found = tsjax.backtest(
        "auto", read(table), past="upstream", horizon=4, windows=3, progress=False
    )
    near = found.groupby("cutoff").cumcount() < 2
    widths = found["hi-80"] - found["lo-80"]
    assert (found["forecast"] - found["y"])[near].abs().max() < 1.5
    assert widths[near].max() < 3 and widths[~near].min() > 8
    assert not any("ignores" in note for note in found.attrs["notes"])
