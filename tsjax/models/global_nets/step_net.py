"""A tiny network that forecasts each step ahead by choosing among naive forecasts."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.models.distribution import DECILES, MEDIAN, NORMAL_DECILES, Distribution
from tsjax.models.global_nets.panel_net import as_if_new
from tsjax.models.rows import READS, RowModel, Rows, is_zero, mean_of
from tsjax.models.spec import ModelSpec

_MOST_RECENT, _MOST_CYCLES = 96, 8


class Naive(NamedTuple):
    """What a window shows with nothing learned. Values are measured from its last, in `unit`s.

    Attributes:
        forecasts: `[rows, horizon, candidates]`.
        spread: `[rows, 9]`, the recent values' deciles less their median.
        unit: `[rows, 1]`, about the error of the best of those forecasts.
        of_window: Features `[rows, k]`, such as each forecast's recent errors.
        of_steps: Features `[rows, horizon, k]`.
    """

    forecasts: Array
    spread: Array
    unit: Array
    of_window: list[Array]
    of_steps: list[Array]


class StepNet(RowModel):
    """A gate over naive forecasts, with a correction and a spread, from the same few weights.

    Each naive forecast is a seasonal profile, or none, moved to a recent level. The gate sees how
    each has done lately, so one network serves unlike series. All steps ahead share its weights,
    so it learns from far less data than a network with an output for each.

    Attributes:
        seasons: Steps in each cycle to repeat, shortest first. Each must fit in the window.
        cycles: For each calendar feature, which must be a share of a cycle, the steps in it.
        kinds: The kind of each input, as for `Regression`.
        new_series: Train on some windows that are cut short, as a new series' are.
    """

    seasons: tuple[int, ...] = ()
    cycles: tuple[float, ...] = ()
    kinds: tuple[str, ...] = ()
    width: int = 48
    new_series: bool = False

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False, reads=READS, quantiles=True)

    @nn.compact
    def forecast_rows(self, rows: Rows, train: bool) -> Distribution:
        rows = _cut_short(rows, as_if_new(rows)) if train and self.new_series else rows
        naive, horizon = self._naive(rows), self.horizon
        ahead = np.arange(1, horizon + 1, dtype=np.float32)
        distance = [2 * ahead / horizon - 1, 2 * np.log(ahead) / np.log1p(horizon) - 1, 1 / ahead]
        distances = jnp.broadcast_to(np.stack(distance, 1), (rows.x.shape[0], horizon, 3))
        features = [*naive.of_window, *naive.of_steps, distances, *self._inputs(rows)]
        features.append(rows.waves(self.cycles, horizon, harmonics=3))
        of_window, of_steps = (
            jnp.concatenate([f for f in features if f.ndim == rank], -1) for rank in (2, 3)
        )

        h = nn.Dense(self.width, use_bias=False, name="steps")(of_steps)
        h = nn.relu(h + nn.Dense(self.width, name="window")(of_window)[:, None])
        h += nn.relu(nn.Dense(self.width, name="hidden")(h))
        head = nn.Dense(
            12 + naive.forecasts.shape[-1], kernel_init=nn.initializers.zeros, name="head"
        )
        shape, size, skew, shift, gate = jnp.split(head(h), (9, 10, 11, 12), -1)

        out = (nn.softmax(gate) * naive.forecasts).sum(-1, keepdims=True) + shift
        out += jnp.exp(3 * jnp.tanh(size / 3)) * (NORMAL_DECILES + 0.5 * shape)
        out += 0.3 * skew * naive.spread[:, None]
        deciles = rows.x[:, -1:, None] + naive.unit[..., None] * (out if train else jnp.sort(out))
        # The mean's squared error would let a few wild windows steer all the weights.
        return Distribution(deciles, jax.lax.stop_gradient(deciles.mean(-1)), naive.unit)

    @nn.nowrap
    def _recent(self, lookback: int) -> int:
        """The steps on which the naive forecasts are judged."""
        wanted = max(2 * min(self.seasons, default=1), 2 * self.horizon, 24)
        return min(wanted, lookback // 2, _MOST_RECENT)

    @nn.nowrap
    def _naive(self, rows: Rows) -> Naive:
        (size, lookback), horizon = rows.x.shape, self.horizon
        y, seen, recent = rows.x - rows.x[:, -1:], rows.observed + 1e-6, self._recent(lookback)
        levels = _smoothed(y, seen, [lookback / 8 + 1, lookback])
        seasonal = [pair for p in self.seasons for pair in _profiles(y, seen, p, recent, horizon)]
        flat = jnp.broadcast_to(levels[:, 1:], (size, recent + horizon))
        profiles = jnp.stack([flat, *(profile for profile, _ in seasonal)], 1)
        past, future = profiles[..., :recent], profiles[..., recent:]

        left, counted = y[:, None, -recent:] - past, seen[:, None, -recent:]
        offsets = _smoothed(left, counted, [1, 2, recent**0.5 + 1, recent / 2])
        errors = [_smoothed(jnp.abs(left), counted, [recent**0.5, recent])]
        for lag in (1, int(np.clip(horizon // 2, 2, recent // 2))):
            changes = jnp.abs(left[..., lag:] - left[..., :-lag])
            pairs = counted[..., lag:] * counted[..., :-lag]
            errors.append(_smoothed(changes, pairs, [recent**0.5, recent]))
        deviation = mean_of(jnp.abs(y - levels[:, 1:]), seen)[:, None]
        unit = jnp.minimum(errors[0], errors[-1])[..., 1:].min(1) + 0.05 * deviation + 1e-3
        # With a handful of values, the deviation that `x` was scaled by stands in.
        unit += 0.5 ** rows.observed.sum(-1, keepdims=True)

        deciles = jnp.sort(y[:, -recent:])[:, (DECILES * recent).astype(int)]
        median = deciles[:, MEDIAN, None]
        moved = future[:, :, None] + jnp.pad(offsets, ((0, 0), (0, 0), (0, 1)))[..., None]
        steady = jnp.concatenate([median, levels[:, :1]], 1)[..., None] + jnp.zeros(horizon)
        forecasts = jnp.concatenate([jax.lax.collapse(moved, 1, 3), steady], 1)

        def logs(*sizes: Array) -> Array:
            return jnp.log(jnp.concatenate(sizes, 1) / unit + 0.05)

        def squashed(*values: Array) -> Array:
            return jnp.arcsinh(jnp.concatenate(values, 1) / unit)

        of_window = [
            logs(deviation, *(jax.lax.collapse(error, 1) for error in errors)),
            squashed(jax.lax.collapse(offsets, 1), levels, deciles[:, ::4], y[:, -4:-1]),
            squashed(rows.x[:, -1:] - rows.zero[:, None]) / 3,
            seen.mean(-1, keepdims=True),
            mean_of(is_zero(rows.x, rows.zero[:, None])[:, None, -recent:] * 1.0, counted),
        ]
        swings = future - past.mean(-1, keepdims=True)
        of_steps = [jnp.arcsinh(steps[:, 1:] / unit[..., None]) for steps in (future, swings)]
        of_steps += [logs(spread)[:, None] for _, spread in seasonal if spread is not None]
        forecasts, *of_steps = (x.swapaxes(1, 2) for x in (forecasts / unit[..., None], *of_steps))
        return Naive(forecasts, (deciles - median) / unit, unit, of_window, of_steps)

    @nn.nowrap
    def _inputs(self, rows: Rows) -> Iterator[Array]:
        """Each input at the step. For numbers and flags, also what has changed and built up."""
        if not self.kinds:
            return
        (size, lookback), ahead = rows.x.shape, np.arange(self.horizon)
        blank = jnp.zeros((size, lookback + self.horizon, len(self.kinds)))
        inputs = blank if rows.inputs is None else jnp.nan_to_num(rows.inputs)
        recent = self._recent(lookback)
        yield inputs[:, lookback:]
        inputs = inputs[..., np.flatnonzero([kind not in ("event", "wave") for kind in self.kinds])]
        yield from (inputs[:, lookback - 1], inputs[:, lookback - recent : lookback].mean(1))
        yield inputs[:, lookback - 1 : -1]
        for season in self.seasons:
            yield inputs[:, lookback:] - inputs[:, lookback - season + ahead % season]
        ages = np.arange(-1, self.horizon)[:, None] - np.arange(-recent, self.horizon)
        for span in (2, max(min(self.seasons, default=1) / 4, 6)):
            weights = _fading(ages.clip(0), span) * (ages >= 0)
            trailing = weights / weights.sum(1, keepdims=True) @ inputs[:, lookback - recent :]
            yield from (trailing[:, 0], trailing[:, 1:])


def _cut_short(rows: Rows, kept: Array) -> Rows:
    """Before a series starts, its window repeats its first value and has no inputs."""
    first = jnp.take_along_axis(rows.x, kept.argmax(1)[:, None], 1)
    rows = rows._replace(x=jnp.where(kept, rows.x, first), observed=rows.observed & kept)
    if rows.inputs is None:
        return rows
    ahead = rows.inputs.shape[1] - kept.shape[1]
    kept = jnp.pad(kept, ((0, 0), (0, ahead)), constant_values=True)
    return rows._replace(inputs=jnp.where(kept[..., None], rows.inputs, jnp.nan))


def _profiles(
    y: Array, seen: Array, season: int, recent: int, horizon: int
) -> Iterator[tuple[Array, Array | None]]:
    """The last cycle, then the usual one with its spread, over the recent and the coming steps."""
    time, lookback = np.arange(-recent, horizon), y.shape[1]
    ages = np.arange(np.clip((lookback - recent // 2) // season, 1, _MOST_CYCLES))[:, None]
    places = np.where(time < 0, time, time % season) + lookback - season * (ages + 1)
    values = y[:, places.clip(0)]
    counted = seen[:, places.clip(0)] * np.float32((places >= 0) + 1e-3)
    yield mean_of(values, counted * np.float32(1e-3**ages), 1), None
    if len(ages) > 1:
        weights = counted * np.float32(0.85**ages)
        usual = mean_of(values, weights, 1)
        for _ in range(3 * (len(ages) > 2)):  # Toward the median, which a sort finds more slowly.
            gaps = jnp.abs(values - usual[:, None])
            gaps += 0.2 * mean_of(gaps, weights, 1)[:, None] + 1e-6
            usual = mean_of(values, weights / gaps, 1)
        yield usual, mean_of(jnp.abs(values - usual[:, None]), weights, 1)[:, recent:]


def _fading(ages: np.ndarray, span: np.ndarray | float) -> np.ndarray:
    return np.asarray((1 - 1 / span + 1e-9) ** ages, np.float32)


def _smoothed(values: Array, counted: Array, spans: Sequence[float]) -> Array:
    """Exponentially weighted means along the last axis, one for each span."""
    weights = _fading(np.arange(values.shape[-1])[::-1, None], np.array(spans))
    return (values * counted) @ weights / (counted @ weights + 1e-12)
