"""FeTS and TimeLinear against the outputs and gradients of their authors' code.

`reference/README.md` says which revisions made the files.
"""

import contextlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from flax.traverse_util import flatten_dict, unflatten_dict

import tsjax
from tsjax.models.sizes import Sizes

pytestmark = pytest.mark.usefixtures("optimised")

REFERENCE = Path(__file__).parents[1] / "reference"


def fets_leaf(name, array):
    layer = name.split("/")[0]
    if name == "head/kernel":
        return name, array.reshape(-1, array.shape[-1])
    if layer == "score":
        return name.replace("score", "adafe/scorer"), np.moveaxis(array, -1, 0)
    home = {"interaction": "adafe/scorer/", "taps": "adafe/"}
    home |= dict.fromkeys(("local", "fuse", "out"), "dsffn/")
    return home.get(layer, "") + name, array


def timelinear_leaf(name, array):
    return (name if name.startswith("history") else f"timester/{name}"), array


CASES = {
    "fets": (tsjax.FeTS(horizon=12, patch=8, stride=4, width=16), fets_leaf),
    "timelinear": (tsjax.TimeLinear(horizon=12, beta=0.3, hidden1=4, hidden2=8), timelinear_leaf),
}


def leaves(golden, prefix, rename):
    names = [name for name in golden if name.startswith(prefix)]
    return dict(rename(name.removeprefix(prefix), np.float32(golden[name])) for name in names)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("plain", [False, True], ids=["fast", "plain"])
def test_outputs_and_gradients(name, plain):
    model, rename = CASES[name]
    if name == "fets":
        model = model.clone(dropout=0.0, head_dropout=0.0)
    golden = np.load(REFERENCE / f"{name}_golden.npz")
    params = unflatten_dict(leaves(golden, "param/", rename), sep="/")

    def loss(params):
        forecast = model.apply({"params": params}, golden["x"], golden.get("calendar"), train=True)
        return jnp.square(forecast - golden["y"]).mean(), forecast

    with tsjax.plain_forms() if plain else contextlib.nullcontext():
        (value, forecast), gradients = jax.jit(jax.value_and_grad(loss, has_aux=True))(params)
    np.testing.assert_allclose(forecast, golden["forecast"], atol=1e-4)
    np.testing.assert_allclose(value, golden["loss"], atol=1e-4)
    expected = leaves(golden, "grad/", rename)
    for path, gradient in flatten_dict(gradients, sep="/").items():
        wanted = np.zeros_like(gradient) if "scorer" in path else expected[path]
        np.testing.assert_allclose(gradient, wanted, atol=1e-4, err_msg=path)


def test_the_mask_is_the_scores_against_their_row_mean():
    model, rename = CASES["fets"]
    golden = np.load(REFERENCE / "fets_golden.npz")
    params = unflatten_dict(leaves(golden, "param/", rename), sep="/")
    sown = jax.jit(lambda x: model.apply({"params": params}, x, mutable="intermediates")[1])
    (mask,) = sown(golden["x"])["intermediates"]["adafe"]["mask"]
    scores = golden["scores"]
    np.testing.assert_array_equal(mask, scores >= scores.mean(-1, keepdims=True))


@pytest.mark.slow
def test_timelinear_s_paper_preset_reaches_the_score_in_its_authors_logs(data_dir):
    logs = pd.read_csv(REFERENCE / "timelinear_published.csv", index_col=["dataset", "horizon"])
    series = tsjax.load_dataset("ETTh1", data_dir)
    fitted = tsjax.fit("timelinear", series, horizon=96, preset="paper", progress=False)
    scores = tsjax.evaluate(fitted, series, baselines=False)
    for name in ("mse", "mae"):
        assert scores[name] == pytest.approx(logs.loc[("ETTh1", 96), name], abs=0.005)


def test_timelinear_s_paper_preset_narrows_its_hidden_layers_for_many_channels():
    def widths(benchmark, channels):
        settings = tsjax.TimeLinear.spec.paper_settings(
            Sizes(10_000, channels, 96, 96, benchmark=benchmark)
        )
        return settings["hidden1"], settings["hidden2"]

    assert widths("ETTh1", 7) == (7, 7)
    assert widths("weather", 21) == (5, 10)
    assert widths("weather", 1) == (1, 1)


def test_fets_says_when_no_recipe_was_published_for_the_horizon():
    def published(horizon):
        return tsjax.FeTS.spec.paper_settings(Sizes(8640, 7, 336, horizon, benchmark="ETTh1"))

    assert (published(96)["dropout"], published(192)["dropout"]) == (0.05, 0.5)
    with pytest.warns(tsjax.TsjaxWarning, match="no recipe for horizon 336"):
        assert published(336) == published(96)
