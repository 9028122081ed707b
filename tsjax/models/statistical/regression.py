"""Regression of one series on its cycles and known inputs, with a forecast of what that leaves."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.layers.solving import solve_positive
from tsjax.models.distribution import NORMAL_DECILES, Distribution
from tsjax.models.rows import Rows, is_zero, mean_of
from tsjax.models.spec import ModelSpec
from tsjax.models.statistical.base import LocalModel, local_spec

_KNOTS = 6
_MOST_HARMONICS = 42
_YEAR_HARMONICS = 8
_STEPS_TO_BEND = 300  # With fewer, an input's effect is a straight line.
_MOST_ORIGINS = 400
_FURTHEST_RESIDUAL = 2000  # Steps. The work grows with their square.
_SHRINKINGS = 3
_UNSEEN_EFFECT = 0.5  # The deviation of a flag's effect, before any is seen.

Block = tuple[Array | np.ndarray, float]  # Columns of the design, and their penalty.


class Regression(LocalModel):
    """Ridge regression inside the window, on a scale that is logarithmic for positive series.

    On that scale effects multiply. The residuals are then forecast from their own recent values,
    by a second small regression for each step ahead, whose errors give the deciles.

    Attributes:
        cycles: Steps in each whole cycle, shortest first.
        year: Steps in a year, or 0 to leave the year out.
        kinds: For each input, `number`, `flag`, `event` for a rare flag, `wave` for a calendar
            term, `lead` for a number that is known only some steps ahead, or `unused`.
        shrinks: Penalise each input by how small its effect is beside the noise, so that a weak
            one counts for little and need not be left out.
        cautious: Widen the bands on steps whose flags the window has never shown, as in a new
            series' first promotion.
        trend: Carry the window's slope on, damped, in place of keeping the newest level.
    """

    cycles: tuple[int, ...] = ()
    year: float = 0.0
    kinds: tuple[str, ...] = ()
    shrinks: bool = False
    cautious: bool = False
    trend: bool = False

    spec: ClassVar[ModelSpec] = dataclasses.replace(
        local_spec(), reads=("observed", "zero", "inputs")
    )

    def forecast_one(self, row: Rows) -> Distribution:
        leads = np.flatnonzero([kind == "lead" for kind in self.kinds])
        if row.inputs is None or not len(leads):
            return self._forecast(row)
        # Each step is forecast by a regression on just the leads that reach it.
        inputs, unknown = row.inputs, jnp.isnan(row.inputs[-self.horizon :, leads])
        ranks = jnp.argsort(jnp.argsort(-unknown.sum(0)))

        def without(count: Array) -> Distribution:
            kept = jnp.where(ranks < count, jnp.nan, inputs[:, leads])
            return self._forecast(row._replace(inputs=inputs.at[:, leads].set(kept)))

        forecasts = jax.lax.map(without, jnp.arange(len(leads) + 1))
        return jax.tree.map(lambda x: x[unknown.sum(1), np.arange(self.horizon)], forecasts)

    def _forecast(self, row: Rows) -> Distribution:
        lookback, present = len(row.x), row.observed * 1.0
        centre, unit = _stabiliser(row)
        y = jnp.arcsinh((row.x - centre) / unit)
        count = present.sum()
        weights = present * 0.5 ** ((count - jnp.cumsum(present)) / (0.5 * lookback))
        level = mean_of(y, weights)

        design, penalties, groups = self._design(row, weights)
        past = design[:lookback] * weights[:, None]
        gram, cross = past.T @ design[:lookback], past.T @ (y - level)

        def solved(penalties: Array | np.ndarray) -> Array:
            total = gram + jnp.diag(penalties)
            return solve_positive(total + 1e-5 * jnp.diag(jnp.diagonal(total)), cross)

        def shrunk(_: int, kernel: Array) -> Array:
            """Empirical Bayes: a group's prior variance is the mean square of its estimates."""
            noise = mean_of((y - level - design[:lookback] @ kernel) ** 2, weights)
            sizes = (kernel**2 @ groups / groups.sum(0)) @ groups.T
            return solved(
                jnp.maximum(penalties, groups.sum(1) * noise / (sizes + 1e-6 * noise + 1e-20))
            )

        kernel = solved(penalties)
        if self.shrinks and groups.size:
            kernel = jax.lax.fori_loop(0, _SHRINKINGS, shrunk, kernel)
        fit, path = level + design @ kernel, design[:lookback, :_KNOTS] @ kernel[:_KNOTS]

        correction, variance = self._residual_forecast(
            (y - fit[:lookback]) * present, present, path
        )
        variance *= 1 + 2 * len(penalties) / (count + 1)  # The residuals were fitted.
        variance += (0.7**count / unit) ** 2
        variance += self._unseen_flags(row) * _UNSEEN_EFFECT**2 if self.cautious else 0
        seen = jnp.where(row.observed, y, level)
        reach = seen.max() - seen.min()
        median = jnp.clip(fit[lookback:] + correction, seen.min() - reach, seen.max() + reach)
        deciles = median[:, None] + jnp.minimum(jnp.sqrt(variance), 2)[:, None] * NORMAL_DECILES
        deciles = centre + unit * jnp.sinh(deciles)
        return Distribution(deciles, deciles.mean(-1))

    def _design(self, row: Rows, weights: Array) -> tuple[Array, np.ndarray, np.ndarray]:
        """The columns `[lookback + horizon, features]`, their penalties, and the inputs' groups.

        The last is `[features, groups]`, with a 1 where a column belongs to a group.
        """
        lookback = len(row.x)
        time = np.arange(-lookback, self.horizon)
        short = self.cycles[0] if self.cycles else 1
        # The level is a line through a few knots, and stays flat after the last value.
        ramps = np.clip(time[:, None] * _KNOTS / lookback + np.arange(1, _KNOTS + 1), 0, 1) - 1
        blocks: list[Block] = [
            (ramps, lookback / 50),
            (np.ones((len(time), 1)), 1e-3),
        ]
        if self.trend:
            blocks.append(
                (np.where(time < 0, time / lookback, np.tanh(time / lookback))[:, None], 0.02)
            )
        for shorter, cycle in zip((1, *self.cycles), self.cycles, strict=False):
            harmonics = [k for k in range(1, cycle // 2 + 1) if shorter == 1 or k * shorter % cycle]
            blocks.append((_waves(time, cycle, harmonics[:_MOST_HARMONICS]), 0.3))
        shape = _waves(time, short, range(1, min(short // 2, 3) + 1))
        if self.year:
            blocks.append((_waves(time, self.year, range(1, _YEAR_HARMONICS + 1)), lookback / 100))
            if short > 7:
                blocks.append((_crossed(shape, _waves(time, self.year, (1, 2))), 10))

        ample, plain = lookback >= _STEPS_TO_BEND, len(blocks)
        if self.shrinks:
            ample &= lookback >= 30 * (self.kinds.count("number") + self.kinds.count("flag"))
        for kind, column in zip(
            self.kinds, () if row.inputs is None else row.inputs.T, strict=False
        ):
            if kind != "unused":
                blocks += _input_blocks(kind, column, weights, shape if ample else None, short)
        penalties = np.concatenate([np.full(block.shape[1], each) for block, each in blocks])
        widths = [block.shape[1] for block, _ in blocks]
        groups = np.repeat(np.eye(len(blocks), dtype=np.float32), widths, 0)[:, plain:]
        design = jnp.concatenate([block for block, _ in blocks], 1)
        return design, penalties.astype(np.float32), groups[:, groups.any(0)]

    def _unseen_flags(self, row: Rows) -> Array | float:
        """For each step ahead, how many flags stand as they never did in the window."""
        if row.inputs is None:
            return 0.0
        flags = row.inputs[:, np.flatnonzero([kind == "flag" for kind in self.kinds])]
        past, ahead = jnp.split(flags, [len(row.x)])
        shown = [((past == state) & row.observed[:, None]).any(0) for state in (0, 1)]
        return (((ahead == 0) & ~shown[0]) | ((ahead == 1) & ~shown[1])).sum(1)

    def _residual_forecast(
        self, residuals: Array, present: Array, path: Array
    ) -> tuple[Array, Array]:
        """Each step's expected residual and the variance about it, learned from earlier origins.

        `path` is the fitted level, whose moves after an origin could not have been foreseen.
        """
        lookback, short = len(residuals), self.cycles[0] if self.cycles else 1
        stride = short * max(lookback // short // _MOST_ORIGINS, 1)
        origins = np.arange(lookback, 0, -stride)[:, None]  # The first is now.
        horizon = min(self.horizon, _FURTHEST_RESIDUAL)
        ahead = np.arange(horizon)

        def at(values: Array, rows: np.ndarray) -> Array:
            inside = (rows >= 0) & (rows < lookback)
            return jnp.where(inside, values[np.clip(rows, 0, lookback - 1)], 0)

        def recent(span: int) -> Array:
            means = _trailing_mean(residuals, span) / (_trailing_mean(present, span) + 0.5 / span)
            return jnp.broadcast_to(means[origins - 1], (len(origins), horizon))

        def same_phase(cycle: int, count: int) -> Array:
            rows = origins + ahead % cycle
            return sum(at(residuals, rows - back * cycle) for back in range(1, count + 1)) / count  # type: ignore[return-value]

        base = max(short, 3)
        columns = [recent(span) for span in (1, base, 4 * base, 12 * base)]
        columns += [same_phase(cycle, count) for cycle in self.cycles for count in (1, 6)]
        if horizon < self.year < lookback:
            longest = self.cycles[-1] if self.cycles else 1
            columns.append(same_phase(round(self.year / longest) * longest, 1))
        features = jnp.stack(columns, -1)
        targets = at(residuals, origins + ahead)
        weights = at(present, origins + ahead) * 0.5 ** ((lookback - origins) / (0.5 * lookback))

        # Neighbouring steps share their evidence, and more so further ahead.
        distance = (ahead[:, None] - ahead) / (0.3 * ahead[:, None] + 0.3)
        near = np.exp(-(distance**2) / 2).astype(np.float32)
        gram = jnp.einsum("gh,nh,nhi,nhj->gij", near, weights, features, features)
        cross = near @ jnp.einsum("nh,nhi->hi", weights * targets, features)
        overall = mean_of(residuals**2, present)
        gram += (3 * overall + 1e-12) * jnp.eye(len(columns))
        expected = jnp.einsum("nhi,hi->nh", features, solve_positive(gram, cross))

        # The mean absolute error, which a spike inflates less, over the nearer origins.
        weights *= 0.5 ** (np.arange(len(origins))[:, None] / 30).astype(np.float32)
        missed = targets - expected + at(path, origins + ahead) - at(path, origins - 1)
        errors = near @ (weights * jnp.abs(missed)).sum(0) * np.sqrt(np.pi / 2)
        deviation = (errors + 0.5 * jnp.sqrt(overall)) / (near @ weights.sum(0) + 0.5)
        variance, rest = (
            deviation**2 * (1 + 2 * len(columns) / len(origins)),
            self.horizon - horizon,
        )
        return jnp.pad(expected[0], (0, rest)), jnp.pad(variance, (0, rest), "edge")


def _input_blocks(
    kind: str, column: Array, weights: Array, shape: np.ndarray | None, short: int
) -> list[Block]:
    """One input's columns. Given the `shape` of the `short` cycle, its effect may bend and vary."""
    lookback, known = len(weights), jnp.isfinite(column)
    value, counted = jnp.where(known, column, 0), weights * known[:lookback]
    value = jnp.where(known, value - mean_of(value[:lookback], counted), 0)
    if kind not in ("number", "lead"):
        blocks: list[Block] = [(value[:, None], 5 if kind == "wave" else 0.02)]
        if shape is not None and kind == "flag":
            padded = jnp.pad(value, 1)
            blocks.append((jnp.stack([padded[:-2], padded[2:]], 1), 1))
            blocks.append((_crossed(shape, value[:, None]), 2))
        return blocks
    value /= jnp.sqrt(mean_of(value[:lookback] ** 2, counted) + 1e-4)
    blocks = [(value[:, None], 0.5)]
    if shape is None:
        return blocks
    knots = np.array([-9, -1, -0.3, 0.3, 1], np.float32)
    for span in [1] + [short // 6, short] * (short > 7):
        bent = jnp.maximum(_trailing_mean(value, span)[:, None] - knots, 0)
        blocks.append((bent - np.array([9, 0, 0, 0, 0], np.float32), 5))
    if short > 7:
        blocks.append((_crossed(shape, jnp.stack([value, jnp.abs(value)], 1)), 10))
    return blocks


def _stabiliser(row: Rows) -> tuple[Array, Array]:
    """The centre and unit of an `asinh`: a logarithm if all is positive, else a brake on spikes."""
    mean = mean_of(row.x, row.observed)
    spread = mean_of(jnp.abs(row.x - mean), row.observed) + 1e-6
    zeros = mean_of(is_zero(row.x, row.zero) * 1.0, row.observed)
    # Far from zero a logarithm is as good as a line, and float32 could not resolve it.
    positive = jnp.where(row.observed, row.x >= row.zero, True).all() & (
        mean - row.zero < 100 * spread
    )
    unit = jnp.where(positive, (mean - row.zero) * (0.2 + 20 * zeros) + 1e-6, 3 * spread)
    return jnp.where(positive, row.zero, mean), unit


def _waves(time: np.ndarray, cycle: float, harmonics: range | tuple | list) -> np.ndarray:
    angles = 2 * np.pi * np.outer(time, harmonics) / cycle
    return np.concatenate([np.sin(angles), np.cos(angles)], 1).astype(np.float32)


def _crossed(first: Array | np.ndarray, second: Array | np.ndarray) -> Array:
    return jnp.reshape(
        first[:, :, None] * second[:, None], (len(first), first.shape[1] * second.shape[1])
    )


def _trailing_mean(values: Array, span: int) -> Array:
    if span == 1:
        return values
    running = jnp.cumsum(jnp.pad(values, (span, 0)))
    return (running[span:] - running[:-span]) / span
