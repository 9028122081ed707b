"""A loss and an optimiser of the user's own."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen as nn
from optax import contrib

import tsjax
from tests.helpers import assert_same_trees, contents, quick_fit


class Level(nn.Module):
    horizon: int = 6

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        return jnp.full((len(x), self.horizon, x.shape[2]), self.param("level", nn.zeros, (1,)))


BATCH = tsjax.Batch(jnp.zeros((3, 2, 1)), jnp.array([1.0, 2, 6]).reshape(3, 1, 1))


def level_after(steps, optimizer, batch=BATCH, **options):
    step = tsjax.make_train_step(Level(1), optimizer, **options)
    state = tsjax.init_state(Level(1), optimizer, jax.random.key(0), batch)
    state = jax.lax.fori_loop(0, steps, lambda _, state: step(state, batch)[0], state)
    return state.variables["params"]["level"].item()


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lbfgs(),
        optax.polyak_sgd(f_min=14 / 3),
        optax.lookahead(optax.sgd(0.3), 2, 0.5),
        optax.MultiSteps(optax.chain(optax.sgd(0.3), contrib.reduce_on_plateau()), 2),
        contrib.sam(optax.sgd(0.1), optax.sgd(0.1), opaque_mode=True),
        contrib.schedule_free_sgd(0.3),
    ],
    ids=["line search", "value", "lookahead", "wrapped", "more gradients", "schedule-free"],
)
def test_an_optimiser_that_asks_for_more_finds_the_mean(optimizer):
    assert level_after(100, optimizer) == pytest.approx(3, abs=0.02)


def test_a_function_as_the_loss_skips_the_targets_that_do_not_count():
    y = jnp.array([1.0, 4, 0, jnp.nan]).reshape(4, 1, 1)
    batch = tsjax.Batch(jnp.zeros((4, 2, 1)), y, mask=y > 0)
    level = level_after(100, optax.sgd(0.3), batch, loss=lambda mine, y: (mine - y) ** 2 / y)
    assert level == pytest.approx(2 / (1 + 1 / 4))  # The harmonic mean.


def absolute(forecast, y):
    return jnp.abs(forecast - y)


def test_a_run_with_a_function_as_the_loss_is_saved_and_known_again(tmp_path):
    own = quick_fit(Level(), settings={"loss": absolute}, out=tmp_path)
    assert_same_trees(own.variables, quick_fit(Level(), settings={"loss": "mae"}).variables)
    again = quick_fit(Level(), settings={"loss": absolute}, out=tmp_path, resume=True)
    assert_same_trees(again.variables, own.variables)
    with pytest.raises(tsjax.TsjaxError, match="loss was function absolute"):
        quick_fit(Level(), settings={"loss": optax.l2_loss}, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"loss": lambda mine, y: (mine - y).mean()}}, r"shape \(\).*each value"),
        ({"settings": {"loss": jnp.abs}}, r"raised TypeError.*loss\(forecast, y\)"),
        ({"optimizer": optax.adam}, r"optax.adam\(1e-3\)"),
    ],
)
def test_a_wrong_loss_or_optimiser_is_refused_before_anything_is_written(
    options, message, tmp_path
):
    with pytest.raises(tsjax.TsjaxError, match=message):
        quick_fit(Level(), out=tmp_path, **options)
    assert not contents(tmp_path)


FALLING = optax.linear_schedule(0.4, 0.0, 4)
# No step is 100% better than the best, so from the second on each halves the rate.
PLATEAU = contrib.reduce_on_plateau(factor=0.5, patience=1, rtol=0.999)


@pytest.mark.parametrize(
    ("optimizer", "rates"),
    [
        (optax.chain(optax.clip(1), optax.adamw(FALLING)), [0.3, 0.1]),
        (optax.inject_hyperparams(optax.sgd)(FALLING), [0.3, 0.1]),
        (optax.chain(optax.noisy_sgd(0.08, key=0), PLATEAU), [0.04, 0.01]),
        (optax.polyak_sgd(), [np.nan, np.nan]),
    ],
    ids=["schedule", "injected", "plateau", "no single rate"],
)
def test_the_history_has_the_rate_that_the_optimiser_used(optimizer, rates):
    history = quick_fit(Level(), optimizer=optimizer).history
    np.testing.assert_allclose(history[:, 3], rates, rtol=1e-5)
