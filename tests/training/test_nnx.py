"""Flax NNX modules train, are saved and are opened like any other."""

import jax
import numpy as np
import pytest
from flax import nnx

import tsjax
from tests.helpers import assert_same_trees, quick_fit, waves
from tsjax.models.bridge import as_linen


class Stack(nnx.Module):
    def __init__(self, lookback, horizon, rngs, width=8):
        self.horizon = horizon
        self.layers = nnx.List(
            [nnx.Linear(n, m, rngs=rngs) for n, m in [(lookback, width), (width, horizon)]]
        )
        self.norm, self.drop = nnx.BatchNorm(width, rngs=rngs), nnx.Dropout(0.5, rngs=rngs)

    def __call__(self, x):
        hidden = self.drop(self.norm(self.layers[0](x.swapaxes(1, 2))))
        return self.layers[1](hidden).swapaxes(1, 2)


def test_a_class_is_sized_trained_saved_and_opened(tmp_path):
    settings = {"width": "16", "steps": 60, "learning_rate": 0.03}
    fitted = quick_fit(Stack, settings=settings, out=tmp_path)
    assert fitted.setup.name == "Stack" and fitted.history[-1, 2] < 0.2
    assert fitted.variables["params"]["layers"]["0"]["kernel"].shape == (24, 16)
    assert np.abs(fitted.variables["batch_stats"]["norm"]["mean"]).max() > 0
    opened = tsjax.load(tmp_path, model=Stack)
    assert tsjax.forecast(opened, waves()).equals(tsjax.forecast(fitted, waves()))


def test_a_built_module_starts_from_its_weights_and_stays_as_it_was():
    module = Stack(24, 6, nnx.Rngs(3))
    x = np.random.default_rng(0).normal(size=(2, 24, 2)).astype("f")
    linen, before = as_linen(module), nnx.to_pure_dict(nnx.state(module, nnx.BatchStat))
    variables = jax.jit(linen.init)(jax.random.key(0), x)

    def training(seed):
        rngs = {"dropout": jax.random.key(seed)}
        return linen.apply(variables, x, train=True, rngs=rngs, mutable=["batch_stats"])[0]

    first, second = jax.jit(jax.vmap(training))(np.arange(2))
    assert not np.allclose(first, second)
    assert_same_trees(nnx.to_pure_dict(nnx.state(module, nnx.BatchStat)), before)
    module.eval()
    np.testing.assert_allclose(jax.jit(linen.apply)(variables, x), nnx.jit(module)(x), atol=1e-5)


def test_what_the_bridge_made_is_taken_too():
    kind = as_linen(nnx.bridge.to_linen(Stack, 24, 6, width=3))
    shapes = jax.eval_shape(kind(6).init, jax.random.key(0), np.zeros((1, 24, 1), "f"))
    assert shapes["params"]["layers"]["1"]["kernel"].shape == (3, 6)


def test_sizes_that_it_was_not_built_for_are_refused():
    with pytest.raises(tsjax.TsjaxError, match=r"lookback of 24.*built for"):
        quick_fit(Stack(48, 6, nnx.Rngs(0)))
