"""The documented loop of one's own, and modules that keep statistics."""

import re
from pathlib import Path

import chex
import jax
import numpy as np
import optax
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import Normed, assert_same_trees, quick_fit, waves
from tsjax.training import loop

WINDOWS = np.lib.stride_tricks.sliding_window_view(waves().values.astype("f"), 30, 0).swapaxes(1, 2)
BATCH = tsjax.Batch(WINDOWS[:48, :24], WINDOWS[:48, 24:])
SGD = optax.sgd(0.1)


def fresh(model, **options):
    make = jax.jit(lambda key: tsjax.init_state(model, SGD, key, BATCH, **options))
    return make(jax.random.key(0))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["FeTS(6, width=8)", "TimeLinear(6)", "ACNet(6, hidden=16)"])
def test_the_documented_loop_learns_a_wave(model):
    page = (Path(__file__).parents[2] / "docs/guides/training.md").read_text(encoding="utf-8")
    (code,) = [b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "init_state" in b]
    code, count = re.subn(r"tsjax\.\w+\(horizon.*?\)", f"tsjax.{model}", code)
    scope = {}
    exec(code, scope)
    error = scope["sums"]["squared"].sum() / scope["sums"]["count"].sum()
    assert count == 1 and error < 0.02  # The window's mean scores 0.5.


def test_steps_solve_a_head_on_all_the_batches_so_far_unless_told_not_to():
    model = tsjax.Ridge(6)
    step, state = jax.jit(tsjax.make_train_step(model, SGD)), fresh(model)
    batches = [jax.tree.map(lambda a, i=i: a[i::2], BATCH) for i in (0, 1)]
    for batch in batches:
        state, _ = step(state, batch)
    exact = tsjax.solve_head(model, state.variables, batches)
    assert_same_trees(state.variables, exact, atol=2e-3)
    untouched, _ = step(fresh(model, solve=False), BATCH)
    assert not any(leaf.any() for leaf in jax.tree.leaves(untouched.variables["solved"]))


@pytest.mark.parametrize("microbatch", [None, 16])
def test_a_step_moves_the_running_statistics_toward_the_batch_s(microbatch):
    step = jax.jit(tsjax.make_train_step(Normed(), SGD, microbatch=microbatch))
    before = fresh(Normed())
    after, _ = step(before, BATCH)
    chex.assert_trees_all_equal_shapes_and_dtypes(before, after)
    mean = after.variables["batch_stats"]["BatchNorm_0"]["mean"]
    np.testing.assert_allclose(mean, 0.5 * BATCH.x.mean((0, 2)), rtol=1e-5)
    assert after.variables["counts"]["steps"] == 1


@pytest.mark.slow
def test_a_module_with_batch_norm_learns_resumes_and_reopens(tmp_path, monkeypatch):
    settings = {"steps": 200, "learning_rate": 0.03, "average": 0.0, "batch": 32}
    whole = quick_fit(Normed(), settings=settings)
    assert whole.history[-1, 2] < 0.1 and whole.variables["counts"]["steps"] == 200

    advance = loop.Trainer.advance

    def first_half(self, state, stop, progress):
        if stop > 100:
            raise KeyboardInterrupt
        return advance(self, state, stop, progress)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop.Trainer, "advance", first_half)
        quick_fit(Normed(), settings=settings, out=tmp_path / "run")
    quick_fit(Normed(), settings=settings, out=tmp_path / "run", resume=True)
    assert_same_trees(tsjax.load(tmp_path / "run", model=Normed()).variables, whole.variables)


def test_a_module_that_changes_its_statistics_while_forecasting_is_told_why_not():
    class Restless(nn.Module):
        horizon: int = 6

        @nn.compact
        def __call__(self, x, calendar=None, *, train=False):
            return nn.BatchNorm(use_running_average=False)(x)[:, -self.horizon :]

    with pytest.raises(tsjax.TsjaxError, match="use_running_average=not train"):
        quick_fit(Restless())
