"""A small residual network for many short series, which gives deciles and a mean."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.layers.solving import solve_positive
from tsjax.models.distribution import MEDIAN, NORMAL_DECILES, Distribution
from tsjax.models.rows import READS, RowModel, Rows, is_zero, mean_of
from tsjax.models.spec import ModelSpec

_STEP_FEATURES, _DECODER_WIDTH = 8, 48
_SHORTENED = 0.1  # The share of training windows that are made to look like a new series'.
_LENGTHS = 8
_HIDDEN_INPUTS = 0.03


class PanelNet(RowModel):
    """One network for all series. It reads a masked window, so any length will do.

    With inputs, each step ahead is also decoded from its own inputs, and from a ridge regression
    of the window on them, which gives each series its own effects.

    Attributes:
        season: Steps in the main cycle.
        cycles: For each calendar feature, which must be a share of a cycle, the steps in it.
        kinds: The kind of each input, as for `Regression`.
        differenced: Forecast the change from the last season, on the scale of such changes, in
            place of the value itself. That suits series that repeat closely.
    """

    season: int = 1
    width: int = 256
    layers: int = 2
    cycles: tuple[float, ...] = ()
    kinds: tuple[str, ...] = ()
    differenced: bool = False
    dropout: float = 0.15

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False, reads=READS, quantiles=True)

    @nn.compact
    def forecast_rows(self, rows: Rows, train: bool) -> Distribution:
        rows = self._varied(rows) if train else rows
        # After a gap longer than the window, the last value that was seen is all there is.
        present = (rows.observed | (~rows.observed.any(-1, keepdims=True) & _newest(rows, 1))) * 1.0
        centre, scale, window, features = self._normalised(rows, present)
        waves = rows.waves(self.cycles, self.horizon, harmonics=2)
        features.append(waves[:, 0])
        if self.kinds:
            inputs, effects = self._inputs(rows, window, present)
            summary = nn.Dense(2, name="inputs")(inputs)
            features.append(summary.reshape(window.shape[0], 2 * inputs.shape[1]))

        h = nn.Dense(self.width, name="embed")(jnp.concatenate(features, -1))
        for _ in range(self.layers):
            h += nn.Dense(self.width)(nn.relu(nn.Dense(self.width)(nn.LayerNorm()(h))))
        h = nn.Dropout(self.dropout, deterministic=not train)(nn.LayerNorm()(h))

        out = self._each_step(window, 1, "skip") + 0.5 * NORMAL_DECILES
        if self.kinds:
            out += effects + self._decoded(h, inputs, [waves, effects, out[..., MEDIAN, None]])
        else:
            out += self._each_step(h, 9, "head")
        # The mean's squared error would let a few wild windows steer all the weights.
        frozen_h, frozen_out = jax.lax.stop_gradient((h, out))
        skew = 0.1 * self._each_step(frozen_h, 1, "mean")[..., 0]
        mean = centre + scale * (frozen_out.mean(-1) + skew * frozen_out.std(-1))
        deciles = centre[..., None] + scale[..., None] * (out if train else jnp.sort(out))
        return Distribution(deciles, mean, scale)

    @nn.nowrap
    def _normalised(self, rows: Rows, present: Array) -> tuple[Array, Array, Array, list[Array]]:
        """The forecast's centre and scale, the window on that scale, and the trunk's features."""
        centre = mean_of(rows.x, present * (_newest(rows, self.season) + 1e-6))[:, None]
        deviation = mean_of((rows.x - mean_of(rows.x, present)[:, None]) ** 2, present)[:, None]
        height = centre - rows.zero[:, None]
        zeros = mean_of(is_zero(rows.x, rows.zero[:, None]) * 1.0, present)[:, None]
        # A window that is short or mostly zeros has no scale of its own, and borrows its series'.
        # No feature may compare the two scales: in training, the series' has seen the future.
        scale = jnp.sqrt(deviation + 1e-6) + 0.25 ** present.sum(-1, keepdims=True) + zeros**8 / 2
        scale += jnp.minimum(0.02 * jnp.abs(height), 1)
        window = (rows.x - centre) / scale * present
        features = [window, present, jnp.arcsinh(height / scale) / 2, zeros]
        if not self.differenced:
            return centre, scale, window, features
        last_season, unit, changes = self._changes(rows, present, scale)
        return last_season, unit, changes, [*features, changes, jnp.log(unit / scale) / 2]

    @nn.nowrap
    def _each_step(self, source: Array, count: int, name: str, zero: bool = True) -> Array:
        """A dense layer that gives `count` numbers for each step ahead."""
        init = nn.initializers.zeros if zero else nn.initializers.lecun_normal()
        flat = nn.Dense(self.horizon * count, kernel_init=init, name=name)(source)
        return flat.reshape(source.shape[0], self.horizon, count)

    @nn.nowrap
    def _decoded(self, h: Array, inputs: Array, others: list[Array]) -> Array:
        """Each step's deciles, from the trunk and from the inputs at and beside that step."""
        padded, first = jnp.pad(inputs, ((0, 0), (0, 1), (0, 0))), inputs.shape[1] - self.horizon
        nearby = [padded[:, first + shift :][:, : self.horizon] for shift in (-1, 0, 1)]
        own = self._each_step(h, _STEP_FEATURES, "steps", zero=False)
        step = jnp.concatenate([own, *nearby, *others], -1)
        step = nn.relu(nn.Dense(_DECODER_WIDTH)(nn.relu(nn.Dense(_DECODER_WIDTH)(step))))
        return nn.Dense(9, kernel_init=nn.initializers.zeros, name="decode")(step)

    @nn.nowrap
    def _varied(self, rows: Rows) -> Rows:
        """Hide the start of some windows and some inputs, so that both can be absent later."""
        rows = rows._replace(observed=rows.observed & as_if_new(rows))
        if rows.inputs is None:
            return rows
        ones = jnp.ones((len(rows.x), 1, rows.inputs.shape[-1]))
        kept = nn.Dropout(_HIDDEN_INPUTS, deterministic=False)(ones)
        return rows._replace(inputs=jnp.where(kept > 0, rows.inputs, jnp.nan))

    @nn.nowrap
    def _changes(self, rows: Rows, present: Array, scale: Array) -> tuple[Array, Array, Array]:
        """The last season repeated, the usual seasonal change, and the changes in that unit."""
        season, lookback = self.season, rows.x.shape[1]
        pairs = present[:, season:] * present[:, :-season]
        changes = (rows.x[:, season:] - rows.x[:, :-season]) * pairs
        count = pairs.sum(-1, keepdims=True)
        unit = (jnp.abs(changes).sum(-1, keepdims=True) + 0.5**count * scale) / (count + 0.5**count)
        unit += 0.02 * scale
        steps = lookback - season + np.arange(self.horizon) % season
        usual = mean_of(rows.x, present * (_newest(rows, season) + 1e-6))[:, None]
        return jnp.where(present[:, steps] > 0, rows.x[:, steps], usual), unit, changes / unit

    @nn.nowrap
    def _inputs(self, rows: Rows, window: Array, present: Array) -> tuple[Array, Array]:
        """The inputs' features at each step, and the regression's forecast `[rows, horizon, 1]`."""
        size, lookback = window.shape
        shape = (size, lookback + self.horizon, len(self.kinds))
        given = jnp.full(shape, jnp.nan) if rows.inputs is None else rows.inputs
        known = jnp.isfinite(given)
        values = jnp.where(known, given, 0)
        usual = mean_of(values[:, :lookback], known[:, :lookback] * present[..., None], 1)
        centred = jnp.where(known, values - usual[:, None], 0)

        local = [i for i, kind in enumerate(self.kinds) if kind in ("number", "flag", "lead")]
        phases = np.arange(shape[1])[:, None] * np.arange(1, min(self.season // 2, 3) + 1)
        angles = (2 * np.pi * phases / self.season).astype(np.float32)
        fixed = np.concatenate(
            [np.ones((shape[1], 1), np.float32), np.sin(angles), np.cos(angles)], 1
        )
        design = jnp.concatenate(
            [centred[..., local], jnp.broadcast_to(fixed, (size, *fixed.shape))], -1
        )
        past = design[:, :lookback] * present[..., None]
        gram = past.swapaxes(1, 2) @ past + jnp.eye(design.shape[-1])
        kernel = solve_positive(gram, jnp.einsum("rli,rl->ri", past, window))[..., None]
        numbers = [i for i, kind in enumerate(self.kinds) if kind == "number"]
        features = jnp.concatenate(
            [jnp.where(known, values, usual[:, None]), centred[..., numbers]], -1
        )
        return features, design[:, lookback:] @ kernel


def as_if_new(rows: Rows) -> Array:
    """A random mask `[rows, lookback]` that hides the start of some windows, in a module."""
    size, lookback = rows.x.shape
    kept = nn.Dropout(_SHORTENED / _LENGTHS, deterministic=False)(jnp.ones((size, _LENGTHS)))
    lengths = np.float32(lookback ** (np.arange(_LENGTHS) / _LENGTHS))
    length = jnp.where(kept > 0, lookback, lengths).min(-1, keepdims=True)
    return length > np.arange(lookback)[::-1]


def _newest(rows: Rows, steps: int) -> np.ndarray:
    return np.arange(rows.x.shape[1])[::-1] < steps
