"""What every registered model promises."""

import re
from functools import partial

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import tsjax
from experiments.device_checks.models import Sizes, Trial, panel_models
from tests.helpers import assert_same_trees, changed, quick_fit, waves
from tsjax.data.series import panel_of
from tsjax.forecasters.neural.windows import side_by_side
from tsjax.kernels.forms import portable_forms
from tsjax.models.registry import MODELS, build, describe
from tsjax.models.spec import spec_of
from tsjax.training.batch import Layout
from tsjax.training.devices import Devices
from tsjax.training.feed import Feed, Measure

PAPERS = ("fets", "acnet", "timelinear")
CASES = {name: (name, {}) for name in MODELS} | {
    "fets+timester": ("fets", {"timester": True, "train_scorer": True}),
    "acnet, far taps": ("acnet", {"hidden": 16, "nearby_taps": False}),
    "ridge+timester": ("ridge", {"timester": True}),
}
CASES["acnet"] = ("acnet", {"hidden": 16})


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def fitted(case):
    return quick_fit(case[0], settings=case[1])


def batch_for(fitted, size=4, channels=2, seed=0):
    def draw(*shape):
        return np.random.default_rng(seed).normal(size=(size, *shape)).astype(np.float32)

    features = len(fitted.setup.calendar)
    return tsjax.Batch(
        draw(24, channels), draw(6, channels), draw(24, features) if features else None
    )


@pytest.mark.parametrize("channels", [1, 9])
def test_shapes(fitted, channels):
    x, _, calendar, _ = batch_for(fitted, channels=channels)
    forecast, _ = jax.eval_shape(fitted.model.init_with_output, jax.random.key(0), x, calendar)
    assert (forecast.shape, forecast.dtype) == ((4, 6, channels), jnp.float32)


def test_a_window_without_a_batch_axis_is_refused(fitted):
    with pytest.raises(tsjax.TsjaxError, match=r"\[batch, lookback, channels\]"):
        fitted.model.apply(fitted.variables, np.ones((24, 2), np.float32))


def test_a_window_stands_alone_and_a_constant_one_is_finite(fitted):
    def loss(params, x, calendar):
        forecast = fitted.model.apply({**fitted.variables, "params": params}, x, calendar)
        # A local model is never trained, and its choices within a flat window have no gradient.
        return jnp.square(forecast).mean() if len(fitted.history) else 0.0, forecast

    run = jax.jit(jax.grad(loss, argnums=(0, 1), has_aux=True))
    params = fitted.variables.get("params", {})
    x, _, calendar, _ = batch_for(fitted)
    _, before = run(params, x, calendar)
    x = np.concatenate([x[:1], np.full_like(x[1:], 3.0)])  # Not in place: JAX may still read it.
    gradients, after = run(params, x, calendar)
    np.testing.assert_allclose(after[0], before[0], atol=1e-6)
    assert np.abs(after[1] - before[1]).max() > 0.1
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((gradients, after)))


def test_it_maps_over_seeds(fitted):
    x, _, calendar, _ = batch_for(fitted)
    each = jax.vmap(lambda key: fitted.model.init_with_output(key, x, calendar)[0])
    assert jax.eval_shape(each, jax.random.split(jax.random.key(0), 3)).shape == (3, 4, 6, 2)


def test_scores_do_not_depend_on_the_batch_size(fitted):
    feed = Feed(side_by_side(fitted.setup, panel_of(waves()), len(waves())), Devices.choose())
    origins = np.array(fitted.setup.split.origins("validation", 24, 6))
    measure = Measure(tsjax.eval_step, (fitted.model,))
    sums = feed.total(measure, fitted.variables, origins, Layout(24, 6), batch=3)
    assert sums["count"].sum() == len(origins) * 6 * 2
    if len(fitted.history) and not {"solved", "params"} <= fitted.variables.keys():
        mse = sums["squared"].sum() / sums["count"].sum()
        assert mse == pytest.approx(fitted.history[:, 2].min(), rel=1e-5)
    else:  # It was never validated, or its head was solved once more after the last validation.
        whole = feed.total(measure, fitted.variables, origins, Layout(24, 6), batch=64)
        assert_same_trees(sums, whole, atol=1e-4)


def test_the_test_rows_change_nothing(case, fitted):
    other = changed(waves(), slice(fitted.setup.split.validation, None), -40.0)
    again = quick_fit(case[0], other, settings=case[1])
    for part in ("variables", "history", "calibration"):
        assert_same_trees(getattr(again, part), getattr(fitted, part))


def test_save_and_load(fitted, tmp_path):
    tsjax.save(fitted, tmp_path / "run")
    loaded = tsjax.load((tmp_path / "run").rename(tmp_path / "moved"))
    assert (loaded.model, loaded.setup) == (fitted.model, fitted.setup)
    assert build(describe(fitted.model)) == fitted.model
    frames = [tsjax.forecast(each, waves(), level=80) for each in (fitted, loaded)]
    assert frames[0].equals(frames[1])


@pytest.mark.slow
def test_it_exports_for_any_batch_size(fitted, tmp_path):
    tsjax.export(fitted, tmp_path / "model")
    exported = jax.export.deserialize(bytearray((tmp_path / "model").read_bytes()))
    assert exported.platforms == ("cpu", "cuda", "tpu")
    assert str(exported.out_avals[0].shape) == "(batch, 6, 2)"


def test_it_lowers_for_accelerators(case, fitted):
    for precision in ("bfloat16", "float32") if case[0] in PAPERS else ("bfloat16",):
        assert_lowers(fitted.model, batch_for(fitted), precision)


@pytest.mark.parametrize("name", panel_models(6))
def test_what_reads_panels_lowers_too(name):
    model = panel_models(6)[name]
    trial = Trial(model, Sizes(400, 2, 48, 6))
    batch = Feed(trial.table, Devices.choose()).example(Layout(48, 6), size=4)
    loss = "pinball" if spec_of(model).quantiles and spec_of(model).learns else "mse"
    assert_lowers(model, batch, "bfloat16", loss)


def assert_lowers(model, batch, precision, loss="mse"):
    optimizer = optax.adam(1e-3)
    step = tsjax.make_train_step(model, optimizer, precision=precision, loss=loss)

    def everything(state, batch):
        state, loss = step(state, batch)
        return state, loss, tsjax.eval_step(model, state.variables, batch)

    state = jax.eval_shape(partial(tsjax.init_state, model, optimizer, jax.random.key(0)), batch)
    with portable_forms():
        exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(state, batch)
    text = exported.mlir_module()
    assert not re.search(r"f64>|callback", re.sub(r"loc\(.*", "", text))
    assert all(aval.dtype != jnp.bfloat16 for aval in exported.out_avals)
    if precision == "bfloat16" and state.params:
        assert "xbf16>" in text
    assert "lhs_precision_type" not in text  # Older GPUs refuse the dot algorithms.
