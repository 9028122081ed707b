"""Scores over every window of a held-out part."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.data.series import Series
from tsjax.data.splits import split_rows
from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.forecasting.fitted import Fitted, Setup, data_digest
from tsjax.forecasting.intervals import (
    Levels,
    checked_levels,
    doubt,
    half_widths,
    recent_span,
    variability,
)
from tsjax.models.baselines import SeasonalNaive
from tsjax.training.batch import Batch, Layout, target_errors, target_mask
from tsjax.training.devices import Devices
from tsjax.training.feed import Feed, Measure
from tsjax.training.sizing import footprint
from tsjax.training.steps import Variables, choose, error_sums, predict

_PERIODS = 10


def evaluate(
    fitted: Fitted,
    series: Series,
    *,
    part: str = "test",
    level: Levels = (80, 95),
    baselines: bool = True,
    parallel: str = "auto",
) -> dict[str, Any]:
    """Score every window of the `test` or the `validation` part. Missing targets do not count.

    Returns a dict that is ready for JSON:
        mse, mae, rmse, mape, windows: On standardised values. MAPE is a fraction, not a percentage.
        columns: The same for each column, in its own units, with `standardised_mse`.
        mse_by_step: The MSE at each horizon step.
        mse_by_period: The MSE in each tenth of the windows, in order of time.
        intervals: For each level, its real `coverage` and its mean standardised `width`.
        baselines: All but the intervals for `last_value` and `seasonal_naive`, if asked for.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("ridge", series, lookback=48, horizon=12, progress=False)
    >>> scores = tsjax.evaluate(fitted, series)
    >>> scores["mse"] < scores["baselines"]["last_value"]["mse"]
    True
    """
    setup, levels = fitted.setup, checked_levels(level)
    series = setup.matched(series)
    origins = held_out_origins(fitted, series, part)
    feed = Feed(setup.table(series), Devices.choose(parallel), setup.recipe.feed)
    scores = score_windows(fitted, feed, origins, levels, baselines)
    if scores["mse"] is None:
        raise TsjaxError(f"The {part} rows of {series.name!r} hold no values to score against.")
    return scores


def score_windows(
    fitted: Fitted, feed: Feed, origins: range, levels: tuple[float, ...], baselines: bool
) -> dict[str, Any]:
    setup, widths = fitted.setup, half_widths(fitted.calibration, levels)
    sums = _sums(fitted.model, fitted.variables, setup, feed, origins, setup.lookback, widths)
    scores = _summary(sums, setup, len(origins))
    scores["intervals"] = {
        f"{each:g}": {
            "coverage": _ratio(sums["covered"][i], sums["count"]),
            "width": _ratio(sums["width"][i], sums["count"]),
            "calibrated": doubt(fitted, [each]) is None,
        }
        for i, each in enumerate(levels)
    }
    if baselines:
        scores["baselines"] = {}
        for name, season in (("last_value", 1), ("seasonal_naive", setup.season)):
            naive = SeasonalNaive(setup.horizon, min(season, origins.start))
            sums = _sums(naive, {}, setup, feed, origins, naive.season, widths[:0])
            scores["baselines"][name] = _summary(sums, setup, len(origins))
    return scores


def held_out_origins(fitted: Fitted, series: Series, part: str) -> range:
    """The windows of a part of a matched series, unless the model has learned from them."""
    choose("part", part, dict.fromkeys(("test", "validation")))
    setup = fitted.setup
    same = data_digest(series) == setup.data_digest
    if same and setup.refit:
        raise TsjaxError(
            "This model has learned from all of these rows, so none is left to score it on. "
            "Fit it without refit, or evaluate it on newer data."
        )
    split = setup.split if same else split_rows(series, setup.horizon)
    origins = split.origins(part, setup.lookback, setup.horizon)
    if not origins:
        raise TsjaxError(
            f"{series.name!r} has {len(series):,} rows, too few for a {part} window with a "
            f"lookback of {setup.lookback} and a horizon of {setup.horizon}. Give more rows."
        )
    if series.step and str(series.stamps()[origins.start]) <= fitted.learned_until:
        warnings.warn(
            f"The {part} rows start before {fitted.learned_until}, up to which the model has "
            "learned. If they are the same data, the scores flatter it.",
            TsjaxWarning,
            stacklevel=3,
        )
    return origins


def _sums(
    model: nn.Module,
    variables: Variables,
    setup: Setup,
    feed: Feed,
    origins: range,
    lookback: int,
    widths: np.ndarray,
) -> dict[str, Any]:
    layout = Layout(lookback, setup.horizon)
    zero = setup.scaler.standardise(np.zeros(len(setup.columns))).astype(np.float32)[:, None]
    measure = Measure(_score_step, (model, recent_span(setup)))
    batch = footprint(model, feed.example(layout))[0].scoring_batch(feed.devices)
    total, by_period = None, []
    for period in np.array_split(origins, min(_PERIODS, len(origins))):
        sums = feed.total(measure, (variables, zero, widths), period, layout, batch)
        by_period.append(_ratio(sums["squared"], sums["count"]))
        total = sums if total is None else jax.tree.map(np.add, total, sums)
    return {**(total or {}), "by_period": by_period}


def _score_step(model: nn.Module, span: int, arguments: Any, batch: Batch) -> dict[str, Any]:
    variables, zero, widths = arguments
    forecast = predict(model, variables, batch)
    errors, mask = jnp.abs(target_errors(forecast, batch)), target_mask(batch)
    targets = batch.y.swapaxes(1, 2)

    def relative(size: Array) -> tuple[Array, Array]:
        """A target of zero has no percentage error, and is left out."""
        counted = mask & (size > 0)
        return jnp.where(counted, errors / size, 0).sum(0), counted.sum(0, dtype=jnp.float32)

    bands = [width * variability(batch.x, span) for width in widths]
    return {
        **error_sums(forecast, batch),
        "relative": relative(jnp.abs(targets)),
        "relative_in_units": relative(jnp.abs(targets - zero)),
        "covered": [(mask & (errors <= band)).sum(0, dtype=jnp.float32) for band in bands],
        "width": [jnp.where(mask, 2 * band, 0).sum(0) for band in bands],
    }


def _summary(sums: dict[str, Any], setup: Setup, windows: int) -> dict[str, Any]:
    def scores(where: Any, scale: float, relative: str) -> dict[str, Any]:
        mse = _ratio(sums["squared"][where], sums["count"][where])
        mae = _ratio(sums["absolute"][where], sums["count"][where])
        return {
            "mse": mse and mse * scale * scale,
            "mae": mae and mae * scale,
            "rmse": mse and mse**0.5 * scale,
            "mape": _ratio(sums[relative][0][where], sums[relative][1][where]),
            "windows": windows,
        }

    columns = {
        name: scores(c, setup.scaler.scale[c], "relative_in_units")
        | {"standardised_mse": _ratio(sums["squared"][c], sums["count"][c])}
        for c, name in enumerate(setup.columns)
        if name in setup.targets
    }
    by_step = [_ratio(*pair) for pair in zip(sums["squared"].T, sums["count"].T, strict=True)]
    details = {"columns": columns, "mse_by_step": by_step, "mse_by_period": sums["by_period"]}
    return scores(..., 1.0, "relative") | details


def _ratio(total: np.ndarray, count: np.ndarray) -> float | None:
    return float(total.sum() / count.sum()) if count.any() else None
