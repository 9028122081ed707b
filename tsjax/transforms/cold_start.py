"""A series that has not yet lived through a season borrows that of the panel's older ones.

The model also forecasts a stand-in: the older series' median a cycle ago, with the dates and inputs
of that time, cut as short. Whatever it misses there is the season that it cannot see, and the young
series' forecast is scaled by that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import is_total
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.peers import is_peer
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.transforms.base import about

Predict = Callable[[Panel, Origins], Forecast]

_LEAST_DONORS = 3
_MOST_ZEROS = 0.25
_RECENT = 6  # Rows that show a level, unless two short cycles are more.
# The deviation of the logarithm of a new item's level, before it has any values.
_LEVEL_DEVIATION = 0.5
# The share by which a model may miss an input's effect in so few rows. That is no season.
_INPUT_ERROR = 0.4
_NOTE = (
    "began only lately, so the season is borrowed from the older series and the bands are wide. "
    "--like NEW=OLD names a better one to borrow from."
)


class _Analogue(NamedTuple):
    """The older series a cycle ago, each relative to its level on the young one's newest rows.

    Attributes:
        history: Their median on the young one's rows, and `ahead` on the steps after them.
        spread: `[horizon, levels]`, their quantiles as factors of `ahead`.
        inputs: `[inputs, rows and steps]`, their medians, or None.
        error: About the mean squared standard error of `ahead`.
    """

    history: np.ndarray
    ahead: np.ndarray
    spread: np.ndarray
    inputs: np.ndarray | None
    error: float


def cold_start(forecast: Forecast, panel: Panel, season: int, predict: Predict) -> Forecast:
    """Scale a young series' forecast by the season that it cannot see, and widen its bands.

    Args:
        predict: The model's own, to forecast the stand-ins.
    """
    if panel.ids is None:
        return forecast
    first, counts = panel.observed_span()[0], panel.total(np.isfinite(panel.values))
    steady = (panel.total(panel.values == 0) <= _MOST_ZEROS * counts) & (counts > 0)
    ages, steady = panel.history - first, steady & ~panel.signed() & ~is_total(panel)
    peers = steady & is_peer(panel)
    cycle = calendar_lengths(panel).get("year", 0) // season * season
    if (ages[peers] > cycle).sum() < _LEAST_DONORS or not cycle:
        cycle = season
    short, series = season if season < cycle else 1, forecast.origins.series
    young, older = series[(steady & (2 * ages <= cycle))[series]], peers & (ages > cycle)
    if not (by_series := _analogues(panel, forecast, young, older, cycle, max(_RECENT, 2 * short))):
        return forecast

    young, analogues = np.array(list(by_series)), list(by_series.values())
    sizes = panel.total(np.nan_to_num(panel.values))[young] / counts[young]
    stand_ins, unlike = _stand_ins(panel, young, analogues, sizes, cycle)
    foreseen = predict(stand_ins, Origins.at_end(stand_ins)).mean / sizes[:, None]
    factors = _factors(analogues, foreseen, np.where(ages[young] >= 2 * short, short, 1), unlike)

    rows, gain = pd.Index(series).get_indexer(young), np.ones(forecast.mean.shape)
    gain[rows] = factors
    forecast = forecast.replace(
        mean=forecast.mean * gain, quantiles=forecast.quantiles * gain[..., None]
    )
    forecast = with_spread(forecast, rows, np.array([analogue.spread for analogue in analogues]))
    forecast = with_spread(forecast, rows, level_spread(counts[young], forecast.levels))
    return forecast.noted(*about(panel, young, _NOTE))


def level_spread(counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`[series, 1, levels]`: quantiles of the factor by which a level from so few values is off."""
    return np.exp(_LEVEL_DEVIATION / np.sqrt(1 + counts)[:, None, None] * normal_quantiles(levels))


def with_spread(forecast: Forecast, rows: np.ndarray, factors: np.ndarray) -> Forecast:
    """These forecasts' bands, at least as wide as if they were off by these factors."""
    mean, quantiles = forecast.mean[rows, :, None], forecast.quantiles.copy()
    own, other, side = quantiles[rows], mean + np.abs(mean) * (factors - 1), forecast.levels - 0.5
    quantiles[rows] = np.sort(np.where((other - own) * side > 0, other, own))
    return forecast.replace(quantiles=quantiles)


def _analogues(
    panel: Panel, forecast: Forecast, young: np.ndarray, older: np.ndarray, cycle: int, recent: int
) -> dict[int, _Analogue]:
    """For each young series that has enough older ones of its own column."""
    if not len(young) or older.sum() < _LEAST_DONORS:
        return {}
    analogues: dict[int, _Analogue] = {}
    timeline = ticks_of(panel.timeline())
    places = np.searchsorted(timeline, ticks_of(panel.stamps))[panel.first_places]
    starts, stops = places + panel.observed_span()[0] - cycle, places + panel.history - cycle
    for (column, start, stop), members in pd.Series(young).groupby(
        [panel.columns[young], starts[young], stops[young]]
    ):
        donors = np.flatnonzero(older & (panel.columns == column) & (places < stop))
        rows = np.append(np.arange(start, stop), stop + np.arange(forecast.horizon) % cycle)
        rows = rows - places[donors, None]
        there = (rows >= 0) & (rows < panel.history[donors, None])
        cells = panel.offsets[donors, None] + rows * there
        values = pd.DataFrame(np.where(there, panel.values[cells], np.nan))
        level = values.iloc[:, : stop - start].iloc[:, -recent:].mean(axis=1)
        ratios = values.div(level, axis=0)[level > 0]
        ahead = ratios.iloc[:, stop - start :]
        if ahead.count().median() >= _LEAST_DONORS:
            middle = ratios.median().interpolate(limit_direction="both").to_numpy()
            factors = ahead / ahead.median().where(ahead.median() > 0)
            spread = factors.quantile(forecast.levels).fillna(1).to_numpy().T
            history, later = np.split(middle, [stop - start])
            inputs = _medians(panel.inputs, cells, there)
            analogue = _Analogue(history, later, spread, inputs, _squared_error(ahead))
            analogues |= dict.fromkeys(members, analogue)
    return analogues


def _medians(inputs: np.ndarray | None, cells: np.ndarray, there: np.ndarray) -> np.ndarray | None:
    """Over the series of `cells`. Each is a value that one has, as a flag or a label must be."""
    if inputs is None:
        return None
    ordered = np.sort(np.where(there, inputs[:, cells], np.nan), 1)  # Blanks come last.
    return ordered[:, (len(cells) - 1) // 2]


def _stand_ins(
    panel: Panel, young: np.ndarray, analogues: list[_Analogue], sizes: np.ndarray, cycle: int
) -> tuple[Panel, np.ndarray]:
    """The analogues at the young series' sizes, and whether each had clearly other inputs."""
    first, horizon = panel.observed_span()[0][young], len(analogues[0].ahead)
    stop, blank = panel.history[young] + horizon, np.full(horizon, np.nan)
    values = [np.append(size * a.history, blank) for size, a in zip(sizes, analogues, strict=True)]
    stand_ins = panel.cut(first - cycle, stop - cycle, young).replace(
        values=np.concatenate(values), ahead=np.full(len(young), horizon)
    )
    if (own := panel.cut(first, stop, young).inputs) is None:
        return stand_ins, np.zeros(len(young), bool)
    inputs = np.concatenate([analogue.inputs for analogue in analogues], 1)
    known = np.nan_to_num([own, inputs])[:, : len(own) - panel.past]
    differs = (np.abs(known[0] - known[1]) > known.std((0, 2))[:, None]).any(0)
    return stand_ins.replace(inputs=inputs), stand_ins.total(differs) > 0


def _squared_error(ratios: pd.DataFrame) -> float:
    """Of their median, from the quartiles: a few series with a great peak do not blur it."""
    low, high = ratios.quantile([0.25, 0.75]).to_numpy()
    return float(np.nanmean((high - low) ** 2 / ratios.count().to_numpy().clip(1)))


def _factors(
    analogues: list[_Analogue], foreseen: np.ndarray, spans: np.ndarray, unlike: np.ndarray
) -> np.ndarray:
    """What came over what the model foresaw, shrunk toward 1 where the older series disagree.

    Args:
        spans: A series that has shown a short cycle keeps its own, so steps are averaged over that.
        unlike: Whether the analogue had other inputs than the young series.
    """
    factors, came = np.ones(foreseen.shape), np.array([analogue.ahead for analogue in analogues])
    for span in np.unique(spans):
        own = spans == span
        above, below = (
            pd.DataFrame(steps[own].T).rolling(span, 1, center=True).mean().to_numpy().T
            for steps in (came, foreseen)
        )
        factors[own] = np.divide(above, below, out=np.ones_like(above), where=below > 0.05)
    errors = np.array([analogue.error for analogue in analogues]) / spans + unlike * _INPUT_ERROR**2
    trust = 1 - errors / np.maximum(np.square(factors - 1).mean(1), 1e-12)
    return 1 + trust.clip(0)[:, None] * (factors - 1)
