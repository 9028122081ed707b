"""Judging `auto`'s members on held-out windows: their errors, and the weights that follow."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.forecasters.auto.weights import fit_weights
from tsjax.forecasters.calibration import outputs, recent_span
from tsjax.forecasters.windows import RaggedWindows
from tsjax.forecasters.workbench import Workbench
from tsjax.models.distribution import confidence
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.blend import Blend
from tsjax.training.batch import Batch, target_mask
from tsjax.training.feed import Measure
from tsjax.training.sampling import subsample
from tsjax.training.steps import Variables, apply

_MOST_ROWS = 40_000  # Single-channel windows.
_MOST_STEPS = 24
_OVERFLOW = 1e9  # The error of a member that overflows, which then just loses.


class Judgement(NamedTuple):
    """Weights are `[members, channels or 1, horizon]`.

    Attributes:
        crossed: Each half of the held-out windows, with the weights that the other half chose.
        mses: Each member's held-out MSE, then the blend's under the crossed weights.
    """

    weights: np.ndarray
    crossed: list[tuple[np.ndarray, np.ndarray]]
    mses: list[float]


def judge(blend: Blend, variables: Variables, start: np.ndarray, bench: Workbench) -> Judgement:
    """Move the weights from `start`. The halves are of a panel's series, or else of the time."""
    setup, windows = bench.setup, bench.windows
    unmoved = np.tile(start[:, None, None], (1, 1, setup.horizon)).astype(np.float32)
    if not len(bench.validation):
        return Judgement(unmoved, [], [0.0] * (len(start) + 1))

    channels = len(windows.feed.table.values)
    origins, steps = subsample(bench.validation, _MOST_ROWS, channels), _steps(setup.horizon)
    if setup.ragged and windows.feed.small and spec_of(blend).quantiles:
        errors = _errors_in_turn(blend, variables, bench, origins)[:, :, steps]
    else:
        measure = Measure(_errors, (blend, tuple(steps.tolist())))
        errors = windows.collect(blend, measure, variables, origins, setup.lookback)
    owners = np.tile(np.arange(channels), (len(origins), 1))
    owners = windows.owners(origins)[:, None] if isinstance(windows, RaggedWindows) else owners
    rows = int((windows.ends[1] - windows.ends[0]).sum())
    by_channel = windows.panel.ids is None and channels > 1

    def weights_from(chosen: np.ndarray) -> np.ndarray:
        own, held_out = errors[chosen][..., :9, :], round(rows * chosen.mean())
        if not np.isfinite(own).any():
            return unmoved
        return fit_weights(own, owners[chosen], steps, start, held_out, by_channel, blend.adaptive)

    halves = np.array_split(np.asarray(bench.validation), 2)
    inside = [np.isin(origins, half) for half in halves]
    crossed = [weights_from(~each) for each in inside]
    points = errors[..., -1, :].astype(float)
    trust = np.ones_like(points)
    if blend.adaptive:
        trust = confidence(errors[..., 8, :] - errors[..., 0, :], -1)
    blended = []
    for each, weights in zip(inside, crossed, strict=True):
        shares = trust[each] * weights[..., steps].transpose(1, 2, 0)
        blended.append(np.sum(points[each] * shares, -1) / shares.sum(-1))
    mses = [_mse(each, steps) for each in (*np.moveaxis(points, -1, 0), np.concatenate(blended))]
    whole = weights_from(np.ones(len(origins), bool))
    return Judgement(whole, list(zip(crossed, halves, strict=True)), mses)


def _steps(horizon: int) -> np.ndarray:
    """A sample of the steps ahead, denser among the near ones, which differ most."""
    return np.unique(np.round(np.linspace(0, 1, _MOST_STEPS) ** 1.5 * (horizon - 1)).astype(int))


def _mse(errors: np.ndarray, steps: np.ndarray) -> float:
    """Each sampled step stands for the steps nearest to it."""
    counts = np.bincount(np.abs(np.arange(steps[-1] + 1)[:, None] - steps).argmin(1))
    return float(np.nansum(errors**2 * counts) / max(np.sum(np.isfinite(errors) * counts), 1))


def _errors(blend: Blend, steps: tuple[int, ...], variables: Variables, batch: Batch) -> Array:
    """`[batch, channels, steps, values, members]`: any deciles' errors, then the point's."""
    with jax.default_matmul_precision("highest"):
        forecasts = apply(blend, variables, batch, "forecasts")
    chosen, values = np.array(steps), []
    for forecast in forecasts:
        deciles = [forecast.deciles[:, :, chosen]] if spec_of(blend).quantiles else []
        values.append(jnp.concatenate([*deciles, forecast.point[:, :, chosen, None]], -1))
    errors = jnp.stack(values, -1) - batch.y.swapaxes(1, 2)[:, :, chosen, None, None]
    errors = jnp.clip(jnp.nan_to_num(errors, nan=_OVERFLOW), -_OVERFLOW, _OVERFLOW)
    return jnp.where(target_mask(batch)[:, :, chosen, None, None], errors, jnp.nan)


def _errors_in_turn(
    blend: Blend, variables: Variables, bench: Workbench, origins: np.ndarray
) -> np.ndarray:
    """`_errors` at every step, by giving each member all the weight in turn.

    That is more work, but by the program that the forecast needs, so only one is compiled.
    """
    setup, found = bench.setup, []
    measure = Measure(outputs, (blend, recent_span(setup)))
    for unit in np.eye(len(blend.members), dtype=np.float32):
        weights = np.tile(unit[:, None, None], (1, 1, setup.horizon))
        alone = variables | {"constants": variables["constants"] | {"weights": weights}}
        found.append(bench.windows.collect(blend, measure, alone, origins, setup.lookback))
    forecasts, _, targets = np.split(np.stack(found, -1), [10, 11], -2)
    errors = np.nan_to_num(forecasts - targets, nan=_OVERFLOW).clip(-_OVERFLOW, _OVERFLOW)
    return np.where(np.isnan(targets), np.nan, errors)
