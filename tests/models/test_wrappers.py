"""Quantile heads, and the other parts that `fit` puts around a model or into `auto`."""

import re

import jax
import jax.export
import numpy as np
import optax
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import quick_fit, series_of
from tsjax.kernels.forms import portable_forms
from tsjax.models.distribution import NORMAL_DECILES, Distribution
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.registry import build, describe
from tsjax.models.statistical.regression import Regression
from tsjax.models.wrappers.blend import Blend
from tsjax.models.wrappers.in_logarithms import InLogarithms
from tsjax.models.wrappers.with_inputs import Closures
from tsjax.training.batch import Context, PanelBatch
from tsjax.training.steps import predict_distribution

KINDS = ("flag", "number")
PARTS = {
    "quantile head": tsjax.QuantileHead(tsjax.WithInputs(tsjax.RLinear(6), past=1)),
    "solved inputs": tsjax.WithInputs(tsjax.Ridge(6), solved=True),
    "network": Closures(PanelNet(6, 4, 8, 1, kinds=KINDS), ((0, 1),)),
    "blend": Blend((Regression(6, (4,), kinds=KINDS), tsjax.TSB(6)), (24, 12)),
}


@pytest.mark.parametrize(
    ("name", "settings"), [("fets", {"width": 4}), ("timelinear", {}), ("dlinear", {})]
)
def test_the_pinball_loss_learns_lopsided_deciles(name, settings):
    series = series_of(np.random.default_rng(0).exponential(size=3000))
    recipe = {"loss": "pinball", "steps": 150, "validations": 1, "batch": 64, "learning_rate": 0.01}
    fitted = quick_fit(name, series, settings | recipe | {"average": 0, "augment": False})
    found = tsjax.forecast(fitted, series, quantiles=[0.1, 0.5, 0.9], floor=None)
    assert isinstance(fitted.model, tsjax.QuantileHead)
    np.testing.assert_allclose(found["forecast"], found["0.5"])
    # Those of the exponential distribution are 0.11, 0.69 and 2.30.
    np.testing.assert_allclose(found[["0.1", "0.5", "0.9"]].mean(), [0.11, 0.69, 2.3], 0.2, 0.25)


@pytest.mark.parametrize("name", ["ridge", "acnet", "last-value"])
def test_a_model_that_is_not_trained_on_a_loss_refuses_the_pinball_loss(name):
    with pytest.raises(tsjax.TsjaxError, match="quantiles from held-out errors"):
        quick_fit(name, settings={"loss": "pinball"})


@pytest.mark.parametrize("model", PARTS.values(), ids=PARTS)
def test_a_part_is_plain_data_and_lowers_for_accelerators(model):
    assert build(describe(model)) == model
    x, optimizer = np.ones((4, 24, 1), np.float32), optax.adam(1e-3)
    context = Context(x > 0, x[:, :1], np.ones((4, 30, 2), np.float32))
    batch = PanelBatch(x, x[:, :6], None, None, context)
    state = jax.eval_shape(lambda: tsjax.init_state(model, optimizer, jax.random.key(0), batch))
    step = tsjax.make_train_step(model, optimizer)

    def everything(state, batch):
        return step(state, batch), predict_distribution(model, state.variables, batch)

    with portable_forms():
        exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(state, batch)
    assert not re.search(r"f64>|callback", re.sub(r"loc\(.*", "", exported.mlir_module()))


class Leaping(nn.Module):
    """Forecasts the window's mean plus `leap`, within a narrow band."""

    leap: float
    horizon: int = 3
    spec = PanelNet.spec

    def distribution(self, x, calendar=None, **context):
        median = x.mean(1)[..., None] + np.full(self.horizon, self.leap)
        return Distribution(median[..., None] + 0.1 * NORMAL_DECILES)


@pytest.mark.parametrize("leap", [3.5, 6, 1e3, -1e3, np.inf])
@pytest.mark.parametrize("level", [0.01, 1, 1000])
def test_a_member_that_runs_away_in_logarithms_does_not_carry_the_blend(leap, level):
    x = np.float32(level * np.random.default_rng(0).normal(1, 0.1, (5, 24, 1)))
    blend = Blend((InLogarithms(Leaping(0)), InLogarithms(Leaping(leap))), (24, 24), adaptive=True)
    variables = Blend.variables_of([], weights=np.full((2, 1, 3), 0.5, np.float32))
    found = blend.apply(variables, x, method="distribution")
    np.testing.assert_allclose(found.point, level, rtol=0.1)
    np.testing.assert_allclose(np.ptp(found.deciles, axis=-1), 0.256 * level, rtol=0.3)
