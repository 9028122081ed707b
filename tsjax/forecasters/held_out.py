"""Scores of a model on held-out windows, beside those of the naive forecasts."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from flax import linen as nn
from jax import Array

from tsjax.forecasters.calibration import (
    HeldOut,
    doubt,
    factors,
    for_series,
    outputs,
    own_distances,
    recent_span,
    variability_of,
)
from tsjax.forecasters.fitted import Fitted
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.windows import RaggedWindows, Windows
from tsjax.models.distribution import MEDIAN, Distribution
from tsjax.models.spec import spec_of
from tsjax.models.statistical.baselines import SeasonalNaive
from tsjax.probabilistic.levels import quantile_columns
from tsjax.training.batch import Batch, Layout, target_mask
from tsjax.training.feed import Feed, Measure
from tsjax.training.steps import Variables, predict_distribution

# Each quantile's factor, and the map from a model's deciles to its distance from the median.
_Bands: TypeAlias = tuple[np.ndarray, np.ndarray] | None

_PERIODS = 10
_STEPS_AT_ONCE = 500_000
_MOST_UNSCORED_LISTED = 20_000
# The sums that a score is made of. Each level adds two more: values inside, and width.
_SQUARED, _ABSOLUTE, _COUNT, _RELATIVE, _IN_UNITS, _BANDS = 0, 1, 2, 3, 5, 7


def score_windows(
    fitted: Fitted, windows: Windows, held_out: HeldOut, levels: tuple[float, ...], baselines: bool
) -> dict[str, Any]:
    """What `evaluate` returns, for stretches of windows that each have their own variables."""
    setup, model = fitted.setup, fitted.model
    probabilities = np.array(list(quantile_columns(levels).values()))
    bands = factors(fitted.calibration, probabilities, spec_of(model).quantiles)
    bands = for_series(bands, setup.places(windows.panel))
    scores, totals = _scores(model, setup, windows, held_out, (bands, own_distances(probabilities)))
    scores["intervals"] = {
        f"{each:g}": {
            "coverage": _ratio(totals[_BANDS + 2 * i], totals[_COUNT]),
            "width": _ratio(totals[_BANDS + 2 * i + 1], totals[_COUNT]),
            "calibrated": doubt(fitted, [each]) is None,
        }
        for i, each in enumerate(levels)
    }
    if baselines:
        room = setup.lookback if setup.ragged else min(origins[0] for _, origins in held_out)
        plain: HeldOut = [({}, origins) for _, origins in held_out]
        scores["baselines"] = {}
        for name, season in (("last_value", 1), ("seasonal_naive", setup.season)):
            naive = SeasonalNaive(setup.horizon, int(min(season, room)))
            own = replace(setup, lookback=naive.season)
            scores["baselines"][name] = _scores(naive, own, windows, plain, None)[0]
    return scores


def input_worth(fitted: Fitted, windows: Windows, held_out: HeldOut) -> dict[str, float] | None:
    """By what share the held-out absolute error rises when each input is unknown."""
    setup, table = fitted.setup, windows.feed.table
    if not setup.features or table.ragged is None:
        return None

    def error(hidden: np.ndarray) -> float:
        assert table.ragged
        known, past = table.ragged[3:]
        count = 0 if known is None else len(known)
        ragged = table.ragged._replace(
            known=None if known is None else np.where(hidden[:count, None], np.nan, known),
            past=None if past is None else np.where(hidden[count:, None], np.nan, past),
        )
        blind = replace(windows)
        vars(blind)["feed"] = Feed(
            table._replace(ragged=ragged), windows.devices, setup.recipe.feed
        )
        return score_windows(fitted, blind, held_out, (), baselines=False)["mae"] or 0.0

    sources = np.array([feature.source for feature in setup.features])
    whole = error(sources == "") + 1e-12
    worth = {str(source): error(sources == source) / whole - 1 for source in pd.unique(sources)}
    return dict.fromkeys(setup.schema.inputs, 0.0) | worth


def _scores(
    model: nn.Module, setup: Setup, windows: Windows, held_out: HeldOut, bands: _Bands
) -> tuple[dict[str, Any], np.ndarray]:
    """The scores of a model with `setup`'s lookback, and the totals of all the sums."""
    by_series: Any = 0
    by_step: Any = 0
    by_period = []
    for variables, origins in held_out:
        origins = np.asarray(origins)
        if isinstance(windows, RaggedWindows):
            origins = windows.in_order_of_time(origins)
        for period in np.array_split(origins, min(_PERIODS // len(held_out), len(origins))):
            sums = list(_sums(model, setup, windows, (variables, bands), period))
            series, steps = (np.sum(each, 0) for each in zip(*sums, strict=True))
            by_series, by_step = by_series + series, by_step + steps
            by_period.append(_ratio(steps[_SQUARED].sum(), steps[_COUNT].sum()))
    count, totals = sum(len(origins) for _, origins in held_out), by_step.sum(1)

    def summary(sums: Any, scale: float, relative: int) -> dict[str, Any]:
        mse, mae = _ratio(sums[_SQUARED], sums[_COUNT]), _ratio(sums[_ABSOLUTE], sums[_COUNT])
        return {
            "mse": mse and mse * scale * scale,
            "mae": mae and mae * scale,
            "rmse": mse and mse**0.5 * scale,
            "mape": _ratio(sums[relative], sums[relative + 1]),
            "windows": count,
        }

    listed = setup.is_target(windows.panel)
    if len(listed) > _MOST_UNSCORED_LISTED:
        listed &= by_series[_COUNT] > 0
    columns = {
        windows.panel.names[c]: summary(sums, windows.scaler.scale[c], _IN_UNITS)
        | {"standardised_mse": _ratio(sums[_SQUARED], sums[_COUNT])}
        for c, sums in zip(np.flatnonzero(listed), by_series.T[listed].tolist(), strict=True)
    }
    mse_by_step = [_ratio(*pair) for pair in zip(by_step[_SQUARED], by_step[_COUNT], strict=True)]
    details = {"columns": columns, "mse_by_step": mse_by_step, "mse_by_period": by_period}
    return summary(totals, 1.0, _RELATIVE) | details, totals


def _sums(
    model: nn.Module,
    setup: Setup,
    windows: Windows,
    arguments: tuple[Variables, _Bands],
    origins: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sums `[terms, series]` and `[terms, horizon]`, in parts that add up."""
    variables, bands = arguments
    lookback, horizon, span = setup.lookback, setup.horizon, recent_span(setup)
    zero = windows.scaler.standardise(np.zeros(1)).astype(np.float32)[:, None]
    if not isinstance(windows, RaggedWindows):
        layout, measure = Layout(lookback, horizon), Measure(_summed_terms, (model, span))
        batch = windows.batch(model, layout)
        sums = np.array(windows.feed.total(measure, (*arguments, zero), origins, layout, batch))
        yield sums.sum(2), sums.sum(1)
        return
    # Sums by series are made on the host, from the program that a forecast compiles anyway.
    for part in np.array_split(origins, math.ceil(len(origins) * horizon / _STEPS_AT_ONCE)):
        measure = Measure(outputs, (model, span))
        found: Any = windows.collect(model, measure, variables, part, lookback)
        point, spread, targets = np.moveaxis(found[..., 9:], -1, 0)
        owners, forecast = windows.owners(part), Distribution(found[..., :9], point)
        with np.errstate(all="ignore"):
            terms = _terms(
                model, forecast, spread, targets, ~np.isnan(targets), zero[owners, None], bands
            )
        by_series = [np.bincount(owners, t.sum((1, 2), float), len(windows.panel)) for t in terms]
        yield np.array(by_series), np.array([term.sum((0, 1), float) for term in terms])


def _summed_terms(model: nn.Module, span: int, arguments: Any, batch: Batch) -> list[Array]:
    variables, bands, zero = arguments
    forecast, spread = predict_distribution(model, variables, batch), variability_of(batch, span)
    terms = _terms(model, forecast, spread, batch.y.swapaxes(1, 2), target_mask(batch), zero, bands)
    return [term.sum(0) for term in terms]


def _terms(
    model: nn.Module,
    forecast: Distribution,
    spread: Any,
    targets: Any,
    mask: Any,
    zero: Any,
    bands: _Bands,
) -> list[Any]:
    """Each `[batch, channels, horizon]`, and zero where a target does not count. NumPy or JAX."""
    where, own = targets.__array_namespace__().where, spec_of(model).quantiles
    errors = abs(forecast.point - targets)
    terms = [errors**2, errors, mask]
    for size in (abs(targets), abs(targets - zero)):
        terms += [where(size > 0, errors / size, 0), size > 0]  # Zero has no percentage error.
    if bands is not None:
        stretches, distances = bands
        departures = targets - (forecast.deciles[..., MEDIAN] if own else forecast.point)
        ends = [
            stretches[..., end] * (forecast.deciles @ distances[:, end] if own else spread)
            for end in range(stretches.shape[-1])
        ]
        for low, high in zip(ends[::2], ends[1::2], strict=True):
            terms += [(low <= departures) & (departures <= high), high - low]
    return [where(mask, term, 0).astype(np.float32) for term in terms]


def _ratio(total: Any, count: Any) -> float | None:
    return float(total / count) if count else None
