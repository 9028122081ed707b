"""Forecasts of held-out rows. They are made once, and serve the weights, bands and scores."""

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.base import Predictor
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.held_out import HeldOut
from tsjax.training.sampling import spread_over

_ORIGINS_A_SERIES = (3, 300)
_NEW_A_HORIZON, _MOST_NEW_A_SERIES = 200, 6


def cross_validate(predictor: Predictor, panel: Panel, origins: Origins) -> HeldOut:
    """Forecast from origins after the rows that the predictor has learned from."""
    return HeldOut.of(predictor.predict(panel, origins))


def spread_origins(panel: Panel, setup: Setup, ends: np.ndarray, most: int) -> Origins:
    """About `most` origins after each target's first `ends` rows, evenly spaced in each."""
    first, stop = panel.observed_span()
    start = np.maximum(ends, first + 1)
    series = np.flatnonzero((stop > start) & setup.is_target(panel))
    a_series = int(np.clip(most // max(2 * len(series), 1), *_ORIGINS_A_SERIES))
    series = spread_over(series, max(most // a_series, 1))
    start, held = start[series], (stop - start)[series]
    stride = -(-held // a_series)
    # Where there is room, origins keep the forecast's own phase: their errors are most like its.
    ample = held >= 3 * setup.horizon
    in_phase = ample & (2 * stride > setup.season) & (held >= 3 * setup.season)
    stride = np.where(in_phase, -(-stride // setup.season) * setup.season, stride)
    start = start + ample * (held % stride)
    return _spaced(series, start, stride, -((start - stop[series]) // stride))


def origins_since(record: HeldOut, panel: Panel, sparse: bool = False) -> Origins:
    """Origins among the rows that have come since a record's newest: more, the fewer series.

    Args:
        sparse: Only whole horizons before the end, where a backtest has just made its forecasts.
    """
    count = np.bincount(record.series, minlength=len(panel))
    newest, series = np.full(len(panel), np.iinfo(int).max), np.flatnonzero(count)
    np.minimum.at(newest, record.series, record.ages)
    count, newest = count[series], newest[series]
    first, stop = (edge[series] for edge in panel.observed_span())
    a_horizon = np.clip(_NEW_A_HORIZON // max(len(series), 1), 1, _MOST_NEW_A_SERIES)
    stride = np.full(len(series), record.horizon if sparse else -(-record.horizon // a_horizon))
    passed = np.maximum(newest - 1, 0) // stride
    counts = np.minimum(passed, np.maximum(count, _ORIGINS_A_SERIES[0]))
    start = stop - counts * stride if sparse else stop - newest + (passed - counts + 1) * stride
    origins = _spaced(series, start, stride, counts)
    return origins[origins.rows > first.repeat(counts)]


def _spaced(
    series: np.ndarray, first: np.ndarray, stride: np.ndarray, counts: np.ndarray
) -> Origins:
    turns = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
    return Origins(series.repeat(counts), first.repeat(counts) + turns * stride.repeat(counts))
