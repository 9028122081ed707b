"""How `auto` weighs its members.

The weights minimise the held-out loss, plus a penalty for leaving the starting weights that
shrinks as the evidence grows. Each series counts equally, so one odd series cannot decide.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from tsjax.forecasters.ensemble import deciles_of
from tsjax.forecasters.setup import Setup
from tsjax.models.distribution import DECILES
from tsjax.models.wrappers.blend import with_borrowed_spread
from tsjax.probabilistic.held_out import HeldOut

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]

# Moving all the weight must gain this share of the loss, as the past is only so like the future,
# and this much more over the number of independent errors.
_LEAST_GAIN, _CAUTION = 0.1, 1.0
_LEAST_PINBALL_GAIN = 0.04  # That loss moves less than half as much as a squared one.
# One channel's errors drift together for long stretches, so they count for little.
_OWN_EVIDENCE = 0.05
_MOST_STEPS = 24
# The near and the middle steps end at these shares of the horizon. Only point forecasts gain by
# weighing them apart.
_RANGES = (1 / 16, 1 / 4)


def errors_of(records: list[HeldOut], setup: Setup, point: bool) -> tuple[np.ndarray, np.ndarray]:
    """The members' standardised errors as `fit_weights` takes them, and the steps they hold."""
    # A sample of the steps ahead, denser among the near ones, which differ most.
    spaced = np.linspace(0, 1, _MOST_STEPS) ** 1.5 * (setup.horizon - 1)
    steps, first = np.unique(spaced.round().astype(int)), records[0]
    means = [record.mean[:, steps] for record in records]
    deciles: list[Any] = [deciles_of(record, point) for record in records]
    deciles = with_borrowed_spread(means, [d if d is None else d[:, steps] for d in deciles])
    if not setup.signed:  # As a user gets them.
        deciles = [np.maximum(own, 0) for own in deciles]
    actual, scale = first.actual[:, steps, None], setup.scaler.arrays[1][first.series, None, None]
    errors = [
        ((forecast - actual) / scale).clip(-1e9, 1e9).astype(np.float32)
        for forecast in deciles or [mean[..., None] for mean in means]
    ]
    return np.stack(errors, -1), steps


def weigh(
    loss: Loss, start: np.ndarray, independent: float, gain: float = _LEAST_GAIN
) -> np.ndarray:
    """Weights that are not negative and add up to one. `loss` gives a value and its gradient."""
    best = min(loss(weights)[0] for weights in (start, *np.eye(len(start))))
    if not best > 0:
        return start
    penalty = gain + _CAUTION / max(independent, 1e-3)

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), moved = loss(weights), weights - start
        # A logarithm, so that a member many times worse does not overwhelm the optimiser.
        value += 1e-6 * best
        penalised = np.log(value / best) + penalty * moved @ moved
        return penalised, gradient / value + 2 * penalty * moved

    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    options = {"bounds": [(0, 1)] * len(start), "constraints": total, "tol": 1e-6}
    solution = scipy.optimize.minimize(objective, start, jac=True, method="SLSQP", **options)
    weights = np.clip(solution.x, 0, 1)
    return weights / weights.sum() if np.isfinite(weights).all() else start


def squared_loss(errors: np.ndarray) -> Loss:
    """For point forecasts, from errors `[values, members]`."""
    products = errors.T.astype(float) @ errors
    return lambda weights: (weights @ products @ weights, 2 * products @ weights)


def pinball_loss(errors: np.ndarray) -> Loss:
    """For distributions, from each decile's excess over the target: `[values, 9, members]`."""
    flat, levels = errors.reshape(-1, errors.shape[-1]), np.tile(DECILES, len(errors))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        blended = flat @ weights.astype(np.float32)
        slopes = (blended > 0) - levels
        return float((slopes * blended).sum(dtype=float)), (slopes @ flat).astype(float)

    return loss


def fit_weights(
    errors: np.ndarray,
    series: np.ndarray,
    steps: np.ndarray,
    start: np.ndarray,
    rows: float,
    channels: int = 0,
) -> np.ndarray:
    """Weights `[members, channels or 1, horizon]`, which move smoothly from range to range.

    Args:
        errors: `[forecasts, steps, deciles or 1, members]`, NaN where there is no target.
        series: `[forecasts]`, the series of each.
        steps: The steps ahead that `errors` holds, of which the last is the horizon's.
        rows: How many held-out rows are behind the errors.
        channels: Let each of so many series move on from the common weights, by the same rule.
    """
    horizon = int(steps[-1]) + 1
    sizes = np.median(np.abs(errors).mean(2), -1)
    totals = [np.bincount(series, x.sum(1)) for x in (np.nan_to_num(sizes), np.isfinite(sizes))]
    if not totals[1].any():
        return np.tile(start[:, None, None], (1, max(channels, 1), horizon)).astype(np.float32)
    usual = totals[0] / np.maximum(totals[1], 1)
    scale = np.maximum(usual, 0.1 * np.median(usual[totals[1] > 0]) + 1e-9).astype(np.float32)
    errors = errors / scale[series][:, None, None, None]

    def loss(part: np.ndarray) -> Loss:
        part = part[np.isfinite(part[..., 0, 0])]
        return squared_loss(part[:, 0]) if part.shape[1] == 1 else pinball_loss(part)

    point = errors.shape[2] == 1
    edges = sorted({0, horizon, *(int(share * horizon) for share in _RANGES if point)})
    by_range, gain = [], _LEAST_GAIN if point else _LEAST_PINBALL_GAIN
    for first, stop in itertools.pairwise(edges):
        part = errors[:, (steps >= first) & (steps < stop)]
        common = weigh(loss(part), start, rows / stop, gain)
        own = (loss(part[series == channel]) for channel in range(channels))
        by_range.append(
            [weigh(its, common, rows / stop * _OWN_EVIDENCE) for its in own] or [common]
        )
    middles = [(first + stop - 1) / 2 for first, stop in itertools.pairwise(edges)]
    shares = [np.interp(np.arange(horizon), middles, unit) for unit in np.eye(len(middles))]
    return np.einsum("rci,rh->ich", by_range, shares).astype(np.float32)
