"""The network that gates naive forecasts."""

import jax
import numpy as np
import optax
import pytest

import tsjax
from tsjax.models.global_nets.step_net import StepNet

HORIZON, LOOKBACK = 6, 48
MODEL = StepNet(HORIZON, seasons=(4,), width=16)


@jax.jit
def deciles(variables, x, observed):
    return MODEL.apply(variables, x, observed=observed, method="distribution").deciles


def unlike_series(seed, count):
    """Half repeat a cycle of their own, and half are random walks. Both have noise of 0.1."""
    random, steps = np.random.default_rng(seed), LOOKBACK + HORIZON
    noise = random.normal(0, 0.1, (count, steps))
    cycles = np.tile(random.normal(size=(count, 4)), steps)[:, :steps]
    return np.float32(np.where(np.arange(count)[:, None] % 2, noise.cumsum(1), cycles + noise))


@pytest.fixture(scope="module")
def variables():
    def batch(seed):
        return tsjax.Batch(*np.split(unlike_series(seed, 32)[..., None], [LOOKBACK], 1))

    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, 200))
    state = jax.jit(lambda key: tsjax.init_state(MODEL, optimizer, key, batch(0)))(
        jax.random.key(0)
    )
    step = jax.jit(tsjax.make_train_step(MODEL, optimizer, loss="pinball"))
    for seed in range(200):
        state, _ = step(state, batch(seed))
    return state.variables


def test_one_network_finds_each_series_best_naive_forecast_and_its_band(variables):
    x, y = np.split(unlike_series(999, 400)[..., None], [LOOKBACK], 1)
    found = np.asarray(deciles(variables, x, np.ones(x.shape, bool)))[:, 0]
    errors = np.abs(found[..., 4] - y[..., 0])
    assert errors[::2].mean() < np.abs(np.tile(x[::2, -4:], (2, 1))[:, :6] - y[::2]).mean()
    assert errors[1::2].mean() < 1.1 * np.abs(x[1::2, -1:] - y[1::2]).mean()
    inside = (found[..., 0] < y[..., 0]) & (y[..., 0] < found[..., -1])
    assert inside.mean() == pytest.approx(0.8, abs=0.06)


def test_a_flat_window_closes_in_on_its_level_as_more_of_it_is_seen(variables):
    x, ages = np.full((400, LOOKBACK, 1), 3.0, np.float32), np.arange(LOOKBACK)[::-1, None]
    reach = [
        np.abs(deciles(variables, x, (ages < values) & (x > 0)) - 3).max()
        for values in (0, 1, 5, LOOKBACK)
    ]
    assert 1 > reach[0] > reach[1] > reach[2] > reach[3]
    assert reach[1] > 0.1  # One value is no evidence of a flat series.
    assert reach[3] < 0.01
