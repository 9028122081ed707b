"""The local models: their recursions against other libraries', and awkward series."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel

import tsjax
from tests.panels import SIZES, long_table, read, values_of
from tsjax.models.statistical.ets import State, Weights, extrapolate, smooth
from tsjax.models.statistical.tsb import smooth_demand

PERIOD, STEPS = 4, 9
SHAPE = np.array([0.2, -0.1, -0.3, 0.2])
Y = (30 + 0.4 * np.arange(40)) * (1 + np.tile(SHAPE, 10)) + np.random.default_rng(0).normal(size=40)


@functools.partial(jax.jit, static_argnums=(3, 4))
def run(y, observed, state, weights, multiplies):
    """The one-step forecasts, and those after the end."""
    state, errors = smooth(y, observed, state, weights, 0.0, multiplies)
    return y - errors[:, 0], extrapolate(state, weights.phi, 0.0, multiplies, STEPS)[:, 0]


def state_of(level, slope=0.0, indices=(0.0,)):
    return State(jnp.array([level]), jnp.array([slope]), jnp.array(indices)[:, None])


@pytest.mark.parametrize(
    ("trend", "seasonal"),
    [(None, None), ("add", None), ("add", "add"), (None, "mul"), ("add", "mul")],
)
def test_smoothing_matches_statsmodels(trend, seasonal):
    weights = Weights(0.4, 0.1 * bool(trend), 0.2 * bool(seasonal), 0.9)
    indices = {None: [0.0], "add": 30 * SHAPE, "mul": SHAPE}[seasonal]
    known = {"initial_level": 28.0, "initial_trend": 0.5 if trend else None}
    if seasonal:
        known["initial_seasonal"] = indices + (seasonal == "mul")
    parameters = [0.4, *[0.1] * bool(trend), *[0.2] * bool(seasonal), *[0.9] * bool(trend)]
    model = ETSModel(Y, "add", trend, bool(trend), seasonal, PERIOD, "known", **known)
    wanted = model.smooth(parameters)
    start = state_of(28.0, 0.5 * bool(trend), indices)
    fitted, forecast = run(Y, np.ones(40, bool), start, weights, seasonal == "mul")
    # statsmodels divides a multiplicative index's error by the new level, and the book by the old.
    tolerance = 1e-3 if seasonal == "mul" else 1e-5
    np.testing.assert_allclose(fitted, wanted.fittedvalues, rtol=tolerance)
    np.testing.assert_allclose(forecast, wanted.forecast(STEPS), rtol=tolerance)


def test_smoothing_with_half_the_slope_as_a_drift_is_statsmodels_theta():
    wanted = ThetaModel(Y, deseasonalize=False).fit()
    slope, alpha = wanted.params[["b0", "alpha"]]
    weights = Weights(float(alpha), 0.0, 0.0, 1.0)
    _, forecast = run(Y, np.ones(40, bool), state_of(Y[0], slope / 2), weights, False)
    np.testing.assert_allclose(forecast, wanted.forecast(STEPS), rtol=1e-3)


def test_the_state_waits_for_the_first_value_and_runs_on_through_a_gap():
    weights, start, time = Weights(0.4, 0.1, 0.0, 0.9), state_of(28.0, 0.5), np.arange(40)
    _, early = run(Y, time < 35, start, weights, False)
    _, late = run(np.roll(Y, 5), time >= 5, start, weights, False)
    np.testing.assert_allclose(early[:4], late[5:], rtol=1e-5)


def test_tsb_matches_the_two_smoothings_that_define_it():
    demand = np.random.default_rng(0).poisson(0.5, 40) * 3.0
    (chance, size), _ = smooth_demand(demand, np.ones(40, bool), (0.3, 4.0), (0.2, 0.1))
    for found, values, start, weight in (
        (chance, demand > 0, 0.3, 0.2),
        (size, demand[demand > 0], 4.0, 0.1),
    ):
        model = ETSModel(values * 1.0, initialization_method="known", initial_level=start)
        assert found == pytest.approx(model.smooth([weight]).forecast(1)[0], rel=1e-5)


RNG = np.random.default_rng(0)
AWKWARD = {
    "gaps": np.where(RNG.random(60) < 0.4, np.nan, RNG.normal(20, 1, 60)),
    "zeros": np.zeros(60),
    "sparse": 4.0 * (RNG.random(60) < 0.25),
    "negative": RNG.normal(-20, 1, 60),
    "constant": np.full(60, 7.5),
    "huge": 1e9 + RNG.choice([-1, 1], 60),
    **{f"{count} values": RNG.normal(20, 1, count) for count in (1, 2, 3, 8)},
}
AWKWARD["modest"] = AWKWARD["huge"] - 1e9 + 1000
# The value to forecast, and by how much a forecast may miss it.
WANTED = {
    "zeros": (0, 0),
    "sparse": (1, 1),
    "negative": (-20, 2),
    "constant": (7.5, 0),
    "huge": (1e9, 2),
    "modest": (1000, 2),
}


@functools.cache
def forecast_by(model):
    series = read(long_table(AWKWARD))
    fitted = tsjax.fit(model, series, refit=True, **SIZES)
    return tsjax.forecast(fitted, series, quantiles=[0.1, 0.5, 0.9])


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("model", ["ets", "theta", "tsb"])
def test_an_awkward_series_is_forecast_at_its_level(model, name):
    found, (level, tolerance) = values_of(forecast_by(model), name), WANTED.get(name, (20, 3))
    np.testing.assert_allclose(found[:, 0], level, rtol=0, atol=tolerance)
    assert (np.diff(found[:, 1:]) >= 0).all()
    assert ((found[:, 3] > found[:, 1]) == bool(tolerance)).all()


@pytest.mark.parametrize("model", ["ets", "theta"])
def test_values_far_from_zero_keep_their_precision(model):
    huge, modest = (values_of(forecast_by(model), name) for name in ("huge", "modest"))
    np.testing.assert_allclose(huge - 1e9, modest - 1000, atol=0.05)


def test_a_table_of_one_value_is_forecast_with_a_warning_about_its_band():
    series = read(long_table({"a": [12.0], "b": [3.0]}), step="D")
    fitted = tsjax.fit("ets", series, horizon=2, refit=True, progress=False)
    with pytest.warns(tsjax.TsjaxWarning, match="too little held-out data"):
        found = tsjax.forecast(fitted, series, level=80)
    np.testing.assert_allclose(found["forecast"], [12, 12, 3, 3], rtol=1e-4)
    assert (found["lo-80"] < 0.9 * found["forecast"]).all()
