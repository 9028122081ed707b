import re

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import changed, waves
from tsjax.forecasters.request import Request
from tsjax.models.wrappers.each_channel import EachChannel
from tsjax.pipeline.plan import plan


def test_settings_reach_the_model_and_the_recipe():
    settings = {
        "width": "8",
        "loss": "Huber",
        "timester": "true",
        "timester.beta": "0.3",
        "calendar": "hour,weekday",
    }
    planned = plan(Request("FeTS", 48, 6, settings=settings), waves())
    model, setup = planned.model, planned.setup
    assert (model.beta, model.backbone.width, model.horizon) == (0.3, 8, 6)
    assert (setup.recipe.loss, setup.recipe.single_channel) == ("huber", False)
    assert (setup.name, setup.calendar, setup.season) == ("fets+timester", ("hour", "weekday"), 24)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "fest"}, "no model named 'fest'. Choose from: auto, fets"),
        ({"model": 3}, "must be a name, a function"),
        ({"settings": {"widht": 8}}, "Did you mean 'width'. Its settings are: augment, average"),
        ({"settings": {"width": "wide"}}, "width must be a whole number"),
        ({"settings": {"width": 0}}, "width must be at least 1"),
        ({"settings": {"dropout": 1}}, "dropout must be at least 0 and below 1"),
        ({"settings": {"learning_rate": "nan"}}, "learning_rate must be a number"),
        ({"settings": {"loss": "l3"}}, "Choose from: mse, mae, huber"),
        ({"settings": {"calendar": "moon"}}, "moon"),
        ({"settings": {"timester.beta": 0.1}}, "needs timester=true"),
        ({"settings": {"patch": 64}, "lookback": 24}, "does not fit a lookback of 24"),
        ({"settings": {"width": 10**6}}, "These sizes need about"),
        ({"model": "timelinear", "settings": {"single_channel": True}}, "single_channel=false"),
        ({"model": tsjax.FeTS(6), "settings": {"width": 8}}, "no setting 'width'"),
        ({"model": tsjax.FeTS(6), "horizon": 7}, "given as both 6 and 7"),
        ({"preset": "paper"}, "No recipe is published"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"seed": -1}, "seed must be from 0"),
        ({"targets": ["z"]}, "no column 'z'"),
        ({"budget": 1}, "for the model `auto`"),
        ({"model": "auto", "budget": 0}, "above 0 minutes"),
        ({"parallel": "mpi"}, "Choose from: auto, jit, pmap"),
        ({"series": pd.DataFrame()}, "The table is empty"),
        (
            {"series": changed(waves(), slice(200, 350), np.nan), "split": (0.6, 0.2, 0.2)},
            "no values in the validation",
        ),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.fit(**{"model": "fets", "series": waves(), **arguments}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("model", ["fets", "acnet", "seasonal-naive"])
@pytest.mark.parametrize("rows", [12, 30, 96, 1000])
@pytest.mark.parametrize("refit", [False, True])
def test_defaults_shrink_to_fit(model, rows, refit):
    setup = plan(Request(model, refit=refit), waves(rows)).setup
    parts = ["validation"] + ["test"] * (not refit) + ["train"] * (model in ("fets", "acnet"))
    assert all(setup.split.origins(part, setup.lookback, setup.horizon) for part in parts)


@pytest.mark.parametrize(
    ("asked", "size"), [({"horizon": 90}, "horizon"), ({"horizon": 6, "lookback": 90}, "lookback")]
)
def test_a_refusal_names_the_largest_size_that_fits(asked, size):
    with pytest.raises(tsjax.TsjaxError, match="100 rows, too few") as refusal:
        plan(Request("fets", **asked), waves(100))
    largest = int(re.search(rf"{size} of at most (\d+)", str(refusal.value))[1])
    plan(Request("fets", **{**asked, size: largest}), waves(100))
    with pytest.raises(tsjax.TsjaxError):
        plan(Request("fets", **{**asked, size: largest + 1}), waves(100))


def test_series_with_different_spans_are_never_mixed():
    series = waves()
    clocks = (series.times, series.times + pd.Timedelta(days=3))
    apart = tsjax.Series(series.values, series.columns, clocks, "h")
    model = plan(Request("acnet"), apart).forecaster.model
    assert isinstance(model, EachChannel)
    with pytest.raises(tsjax.TsjaxError, match="share no 'weekday'"):
        plan(Request("timelinear", settings={"calendar": "hour weekday"}), apart)
