"""Exponential smoothing and Theta, averaged over a grid of weights instead of optimised.

The recursion is the error-correction form in Hyndman, Koehler, Ord and Snyder, "Forecasting with
Exponential Smoothing", Springer, 2008. Theta is simple smoothing with a drift, as shown by Hyndman
and Billah, "Unmasking the Theta method", International Journal of Forecasting 19, 2003.
"""

import itertools
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from tsjax.errors import TsjaxError
from tsjax.models.distribution import NORMAL_DECILES, Distribution
from tsjax.models.rows import Rows, mean_of
from tsjax.models.spec import ModelSpec
from tsjax.models.statistical.base import LocalModel, local_spec
from tsjax.models.statistical.decomposition import Season, find_season, line

_ALPHAS = (0.02, 0.07, 0.15, 0.27, 0.42, 0.6, 0.8, 1.0)
# Each is a share of alpha for the slope, and a damping.
_TRENDS = ((0.01, 1.0), (0.1, 0.98), (0.1, 0.9), (0.3, 0.9), (0.3, 0.8))
_GAMMAS = (0.0, 0.35)  # As shares of 1 - alpha.
_MOST_GROWTH = 3.0  # In logarithms, so about twentyfold.
_FORMS = ("auto", "additive", "multiplicative")


class Weights(NamedTuple):
    """How far an error moves the level, the slope and the season, and the slope's damping."""

    alpha: ArrayLike
    beta: ArrayLike
    gamma: ArrayLike
    phi: ArrayLike


class State(NamedTuple):
    """`level` and `slope` are `[grid]`; `indices` is `[period, grid]`, the next step's first."""

    level: Array
    slope: Array
    indices: Array


def smooth(
    y: Array, observed: Array, state: State, weights: Weights, zero: Array, multiplies: Array
) -> tuple[State, Array]:
    """Run the recursion over whole cycles, and give the one-step errors `[steps, grid]`.

    The state waits for the first value, and runs on uncorrected through later gaps.
    """
    alpha, beta, gamma, phi = weights

    def step(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
        (level, slope), (value, seen, begun, index) = carry, now
        slope = jnp.where(begun, phi * slope, slope)
        level = jnp.where(begun, level + slope, level)
        size = jnp.where(multiplies, jnp.maximum(level - zero, 1e-9), 1)
        error = jnp.where(seen, value - level - size * index, 0)
        adjusted = error / jnp.where(multiplies, 1 + index, 1)
        index = index + gamma * error / size
        index = jnp.where(multiplies, jnp.clip(index, -0.99, 1e3), index)
        return (level + alpha * adjusted, slope + beta * adjusted), (index, error)

    def cycle(state: State, steps: tuple) -> tuple[State, Array]:
        (level, slope), (indices, errors) = jax.lax.scan(step, state[:2], (*steps, state.indices))
        return State(level, slope, indices), errors

    begun = jnp.arange(len(y)) >= observed.argmax()
    cycles = tuple(part.reshape(-1, len(state.indices)) for part in (y, observed, begun))
    state, errors = jax.lax.scan(cycle, state, cycles)
    return state, errors.reshape(len(y), -1)


def extrapolate(state: State, phi: ArrayLike, zero: Array, multiplies: Array, steps: int) -> Array:
    """The forecasts `[steps, grid]`."""
    ahead = np.arange(1, steps + 1)[:, None]
    level = state.level + state.slope * np.cumsum(np.asarray(phi) ** ahead, 0).astype(np.float32)
    size = jnp.where(multiplies, jnp.maximum(level - zero, 0), 1)
    return level + size * state.indices[np.arange(steps) % len(state.indices)]


class ETS(LocalModel):
    """Exponential smoothing with a level, a damped trend and a season.

    Attributes:
        horizon: Steps to forecast.
        season: Steps in a cycle, or 1 for none.
        trend: Let damped trends into the grid, beside flat levels.
        seasonality: `additive`, `multiplicative`, or `auto` to choose for each series.
        strength: From 0 to 1, how far to trust a season that has been seen only once.
        growth: Smooth the logarithm of a positive series, so that its trend compounds.

    >>> import jax.numpy as jnp, tsjax
    >>> x = jnp.tile(jnp.array([2.0, 4, 6]), 8)[None, :, None]
    >>> tsjax.ETS(horizon=3, season=3).apply({}, x).ravel().round().tolist()
    [2.0, 4.0, 6.0]
    """

    season: int = 1
    trend: bool = True
    seasonality: str = "auto"
    strength: float = 0.0
    growth: bool = False

    spec: ClassVar[ModelSpec] = local_spec("season", "strength")

    def forecast_one(self, row: Rows) -> Distribution:
        if self.growth:
            return _in_logarithms(lambda logs: self._smoothed(logs, "additive"), row)
        return self._smoothed(row, self.seasonality)

    def _smoothed(self, row: Rows, seasonality: str) -> Distribution:
        y, observed, season = _decomposed(row, self.season, seasonality, self.strength)
        trends = ((0.0, 0.0), *(_TRENDS if self.trend else ()))
        grid = itertools.product(_ALPHAS, trends, _GAMMAS if self.season > 1 else (0.0,))
        table = [(a, a * b, (1 - a) * g, phi) for a, (b, phi), g in grid]
        weights = Weights(*np.array(table, np.float32).T)

        count = jnp.cumsum(observed) * observed
        early, time = observed * 0.8**count, jnp.arange(len(y)) - observed.argmax() + 1.0
        adjusted = season.remove(y, row.zero)
        level, slope = line(adjusted, early, time, penalty=2.0)
        trending = np.asarray(weights.phi) > 0
        start = jnp.where(trending, level, mean_of(adjusted, early)), slope * trending
        # Akaike's price for a slope and its weights, and for a season that moves.
        price = 2.0 * trending + 1.0 * (np.asarray(weights.gamma) > 0)
        return _averaged(y, observed, row.zero, season, start, weights, price, self.horizon)


class Theta(LocalModel):
    """Simple smoothing of the seasonally adjusted series, drifting at half its overall slope.

    Attributes:
        horizon: Steps to forecast.
        season: Steps in a cycle, or 1 for none.
        seasonality: `additive`, `multiplicative`, or `auto` to choose for each series.
        strength: From 0 to 1, how far to trust a season that has been seen only once.
    """

    season: int = 1
    seasonality: str = "auto"
    strength: float = 0.0

    spec: ClassVar[ModelSpec] = local_spec("season", "strength")

    def forecast_one(self, row: Rows) -> Distribution:
        y, observed, season = _decomposed(row, self.season, self.seasonality, self.strength)
        ones = np.ones(len(_ALPHAS), np.float32)
        weights = Weights(np.array(_ALPHAS, np.float32), 0 * ones, 0 * ones, ones)
        adjusted = season.remove(y, row.zero)
        _, slope = line(adjusted, observed * 1.0, jnp.arange(1.0 - len(y), 1), penalty=2.0)
        level = mean_of(adjusted, observed * 0.6 ** (jnp.cumsum(observed) * observed))
        start = level * ones, slope / 2 * ones
        return _averaged(y, observed, row.zero, season, start, weights, 0 * ones, self.horizon)


def _in_logarithms(forecast: Callable[[Rows], Distribution], row: Rows) -> Distribution:
    """Forecast on a scale that is logarithmic for a positive series, and keeps the last slope."""
    last = row.x[len(row.x) - 1 - row.observed[::-1].argmax()]
    positive = jnp.where(row.observed, row.x > row.zero, True).all()
    height = jnp.where(positive, last - row.zero, 1)
    logarithms = height * jnp.log1p(jnp.maximum((row.x - last) / height, -0.999))
    in_logs = forecast(row._replace(x=jnp.where(positive, logarithms, row.x - last)))

    def restored(changes: Array) -> Array:
        grown = height * jnp.expm1(jnp.minimum(changes / height, _MOST_GROWTH))
        return last + jnp.where(positive, grown, changes)

    return jax.tree.map(restored, in_logs)


def _decomposed(row: Rows, period: int, form: str, strength: float) -> tuple[Array, Array, Season]:
    """The window, padded at its start to whole cycles, and its season."""
    if form not in _FORMS:
        raise TsjaxError(f"seasonality must be one of {', '.join(_FORMS)}, not {form!r}.")
    padding = (-len(row.x) % period, 0)
    y, observed = jnp.pad(row.x, padding, "edge"), jnp.pad(row.observed, padding)
    return y, observed, find_season(y, observed, row.zero, period, form, strength)


def _averaged(
    y: Array,
    observed: Array,
    zero: Array,
    season: Season,
    start: tuple[Array, Array],
    weights: Weights,
    price: np.ndarray,
    horizon: int,
) -> Distribution:
    """Weigh the grid's forecasts by their likelihood. Their disagreement widens the band."""
    period = len(season.indices)
    indices = jnp.broadcast_to(season.indices[:, None], (period, len(price)))
    state, errors = smooth(y, observed, State(*start, indices), weights, zero, season.multiplies)
    forecasts = extrapolate(state, weights.phi, zero, season.multiplies, horizon)

    factors = jnp.where(season.multiplies, jnp.maximum(1 + season.indices, 0.3), 1)
    squares = (errors / jnp.tile(factors, len(y) // period)[:, None]) ** 2
    count = observed.sum()
    shares = jax.nn.softmax(-count / 2 * jnp.log(squares.sum(0) + 1e-20) - price)
    mean = forecasts @ shares

    recency = observed * 0.5 ** ((count - jnp.cumsum(observed)) / max(2 * period, 20))
    freedom = jnp.maximum(count - season.parameters - 1, 0)
    variance = recency @ squares / recency.sum() * count / jnp.maximum(freedom, 1)
    # A handful of values says little, so the deviation that `x` was scaled by stands in.
    variance += 0.3**freedom
    alpha, beta, gamma, phi = (np.asarray(column) for column in weights)
    lags = np.arange(horizon)[:, None]
    carried = alpha + beta * (np.cumsum(phi**lags, 0) - 1) + gamma * (lags % period == 0)
    growth = np.cumsum(np.where(lags > 0, carried, 1) ** 2, 0).astype(np.float32)
    growth += (alpha * (lags + 1)).astype(np.float32) ** 2 / (count + 4)  # An unknown drift.
    spread = (growth * variance) @ shares * factors[np.arange(horizon) % period] ** 2
    spread += (forecasts - mean[:, None]) ** 2 @ shares
    return Distribution(mean[:, None] + jnp.sqrt(spread)[:, None] * NORMAL_DECILES, mean)
