"""The last guard: a forecast stays within reach of what its series and their peers have shown."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.gaps import forward_fill
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.peers import is_peer
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import about
from tsjax.transforms.novelty import novelty_ahead

# A forecast may pass a series' extremes by this many times their distance, or half its size.
_ROOM, _LEAST_SPREAD = 2.0, 0.5
_LEAST_PEERS, _LEAST_FOR_A_TREND = 3, 3
_MOST_GROWTH = 1e3
_RAN_AWAY = (
    "{was|were} forecast far beyond anything in the history, so on those steps the forecast is "
    "the middle of the range seen so far. Try another model, or allow it with --floor and --cap."
)


class Reach(NamedTuple):
    """`[forecasts, horizon]`: what a history and its trend show, and the room beyond that."""

    low: np.ndarray
    high: np.ndarray
    room: np.ndarray

    def passed_by(self, mean: np.ndarray) -> np.ndarray:
        """Where a point forecast has run away."""
        return ~((mean >= self.low - self.room) & (mean <= self.high + self.room))


def reach_of(panel: Panel, origins: Origins, horizon: int, season: int) -> Reach:
    """How far each origin's forecast may go, judged from the rows before it."""
    firsts = panel.offsets[origins.series]
    rows = origins.rows.clip(1, panel.lengths[origins.series])
    low, high = _extremes_before(panel, origins.series, rows)
    unseen = np.isnan(low)
    low, high = np.where(unseen, 0, low), np.where(unseen, 0, high)
    size = np.maximum(np.abs(low), np.abs(high))
    spread = np.maximum(high - low, _LEAST_SPREAD * size)

    # A series that has yet to see a whole cycle may swing as far as those that have.
    young = rows < max(calendar_lengths(panel).get("year", 0), 2 * season)
    peers = ~young & (low > 0) & (young.any() and is_peer(panel)[origins.series])
    if peers.sum() >= _LEAST_PEERS:
        spread = np.maximum(spread, young * size * np.median(high[peers] / low[peers]).clip(0, 4))

    # The trend is the newest span's change from the one before, in amount or in proportion.
    span = np.minimum(max(season, _LEAST_FOR_A_TREND), rows // 2).clip(1)
    short = np.minimum(_LEAST_FOR_A_TREND, span)
    rise, fall = np.zeros((2, len(origins), horizon))
    for width in (span, short):
        newer, older = (_mean(panel, firsts, rows - back, width) for back in (0, width))
        spans = np.arange(1, horizon + 1) / width[:, None]
        change = np.nan_to_num(newer - older)[:, None] * spans
        growth = np.divide(newer, older, out=np.ones(len(rows)), where=older > 0)
        # A few steps may be no more than the upswing of a cycle, so they compound only so long.
        spans = np.minimum(spans, np.where(width < span, 1, np.inf)[:, None])
        logs = np.minimum(np.log(np.fmax(growth, 1))[:, None] * spans, np.log(_MOST_GROWTH))
        rise = np.maximum(rise, np.nan_to_num(newer)[:, None] * np.expm1(logs))
        if width is span:
            rise, fall = np.maximum(rise, change), np.minimum(fall, change)
    room = np.where(unseen | (size == 0), np.inf, _ROOM * spread)[:, None] + rise - fall
    return Reach(low[:, None] + fall, high[:, None] + rise, room)


def _extremes_before(panel: Panel, series: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    values = np.where(np.isinf(panel.values), np.nan, panel.values)
    if (rows >= panel.history[series]).all():  # The usual case, and far quicker.
        return [extreme[series] for extreme in panel.extremes(values)]
    groups = pd.Series(forward_fill(values, panel.offsets)).groupby(panel.owners)
    cells = panel.offsets[series] + rows - 1
    return [running.to_numpy()[cells] for running in (groups.cummin(), groups.cummax())]


def _mean(panel: Panel, firsts: np.ndarray, stops: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Of the values in so many rows before each stop. NaN if there are none."""
    rows = stops[:, None] - 1 - np.arange(width.max(initial=1))
    values = panel.values[firsts[:, None] + rows.clip(0)]
    counted = (rows >= 0) & (rows >= (stops - width)[:, None]) & np.isfinite(values)
    return np.where(counted, values, 0).sum(1) / np.where(counted.any(1), counted.sum(1), np.nan)


def within_reach(
    forecast: Forecast,
    panel: Panel,
    season: int,
    known: tuple[str, ...] = (),
    sides: tuple[bool, bool] = (True, True),
) -> Forecast:
    """Bring a forecast that has run away back, with a band as wide as all that was seen.

    Args:
        known: The inputs whose future is known. A value that they never had may explain more.
        sides: Whether to guard below and above. A user's own floor or cap takes that over.
    """
    series, mean = forecast.origins.series, forecast.mean
    reach = reach_of(panel, forecast.origins, forecast.horizon, season)
    if reach.passed_by(mean).any():
        novelty = novelty_ahead(panel, known, forecast.horizon)[series]
        reach = reach._replace(room=reach.room * (1 + novelty) ** 2)
    if not (away := reach.passed_by(mean) & np.where(mean < reach.low, *sides)).any():
        return forecast
    low, high, room = (part[away][:, None] for part in reach)
    mean, quantiles = mean.copy(), forecast.quantiles.copy()
    mean[away] = ((low + high) / 2)[:, 0]
    # The 80% band spans all that was seen, and the far tails half the room beyond it.
    z = (forecast.levels - 0.5) / 0.4
    beyond = np.sign(z) * room / 2 * (4 * np.abs(z) - 4).clip(0)
    quantiles[away] = (low + high) / 2 + (high - low) / 2 * z.clip(-1, 1) + beyond
    notes = about(panel, np.unique(series[away.any(1)]), _RAN_AWAY, warning=True)
    return forecast.replace(mean=mean, quantiles=quantiles).noted(*notes)
