"""A forecast's sums, over series and over time. Means add up, and quantiles come from paths."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy  # Its parts are imported on first use.

from tsjax.data.hierarchy import filled, is_total, levels_of, summing, with_totals
from tsjax.data.origins import Origins, cutoffs_of
from tsjax.data.panel import Panel
from tsjax.data.periods import CALENDAR, ends_its_step, periods_of, sums_between
from tsjax.data.schema import Schema
from tsjax.data.steps import mean_length
from tsjax.data.text import counted, listing
from tsjax.errors import TsjaxError
from tsjax.probabilistic.bands import holding_the_mean
from tsjax.probabilistic.paths import added, mapped, quantiles_of, summed

Forecast: TypeAlias = Any  # Its module imports this one.


def alone(forecast: Forecast) -> Forecast:
    """On a panel that has a series for each forecast, which ends with that forecast's steps."""
    rows, panel = forecast.origins.rows, forecast.panel.replace(inputs=None)
    own = np.array_equal(forecast.origins.series, np.arange(len(panel)))
    if not own or panel.ahead is None or (panel.history != rows).any():
        panel = panel.cut(0 * rows, rows + forecast.horizon, forecast.origins.series)
        panel.values[panel.ages >= rows[panel.owners]] = np.nan
        panel = panel.replace(ahead=np.full(len(rows), forecast.horizon))
    return forecast.replace(panel=panel, origins=Origins.at_end(panel))


def combined(forecast: Forecast, combine: Callable[[np.ndarray], np.ndarray]) -> Forecast:
    """With a function of `[series, horizon, any]` applied to its mean, baseline and paths alike."""
    mean, baseline = (
        None if point is None else combine(point[..., None])[..., 0]
        for point in (forecast.mean, forecast.baseline)
    )
    draw = forecast.draw and mapped(forecast.draw, combine)
    return forecast.replace(mean=mean, baseline=baseline, draw=draw, scale=None)


def with_sums(forecast: Forecast, levels: tuple[str, ...]) -> Forecast:
    """With a row after its own for each total of these levels that it lacks."""
    forecast = alone(forecast)
    cutoffs = cutoffs_of(forecast.panel, forecast.origins)
    if (early := cutoffs < cutoffs.max()).any():
        raise TsjaxError(
            f"The forecasts of {listing(np.array(forecast.panel.names, object)[early], 3)} begin "
            "before the others'. To add them up, give `totals` to `predict`."
        )
    panel = with_totals(forecast.panel, Schema(totals=levels))
    if (count := len(forecast.panel)) == len(panel):
        return forecast
    matrix = summing(panel, ~is_total(panel))[:, :count][count:]
    both = scipy.sparse.vstack([scipy.sparse.eye_array(count), matrix]).tocsr()
    whole = combined(forecast, lambda values: added(both, values))
    if forecast.draw:
        new = quantiles_of(summed(forecast.draw, matrix), forecast.levels)
        whole = whole.replace(quantiles=np.concatenate([forecast.quantiles, new]))
    return holding_the_mean(whole.replace(panel=panel, origins=Origins.at_end(panel)))


def at_level(forecast: Forecast, level: str) -> Forecast:
    """The totals of one level alone, which are then series like any other."""
    forecast = with_sums(forecast, (level,))
    forecast = alone(forecast[levels_of(forecast.panel) == level])
    return forecast.replace(panel=forecast.panel.replace(totals=()))


def over_periods(forecast: Forecast, over: int | str) -> Forecast:
    """A step for each period that the horizon finishes. A series that has fewer ends in NaN."""
    forecast = alone(forecast)
    steps, horizon = _from_the_start(forecast.panel, over), forecast.horizon
    panel, low, high = periods_of(steps, over, steps.history)
    origin = steps.history[panel.owners]
    ahead = high > origin
    if not ahead.any():
        raise TsjaxError(
            f"A horizon of {counted(horizon, 'step')} finishes no {over} that the data covers from "
            "its start. Use a longer horizon, or a shorter period."
        )
    counts, firsts = panel.total(ahead).astype(int), steps.offsets[panel.owners]
    past = np.minimum(low, origin), np.minimum(high, origin)
    # A business day without a value is a holiday.
    cells = np.nan_to_num(steps.values) if steps.step == "B" else filled(steps)
    values = sums_between(cells, firsts + past[0], firsts + past[1])
    places = panel.owners[ahead], (panel.ages - (panel.lengths - counts)[panel.owners])[ahead]
    begun = np.full((len(panel), counts.max()), np.nan)
    begun[places] = values[ahead]
    if (totals := is_total(panel)).any() and not totals.all() and len({*panel.names}) == len(panel):
        begun = summing(panel, ~totals) @ begun  # Gaps may be bridged otherwise in a total.
    edges = [((edge - origin).clip(0) + horizon * panel.owners)[ahead] for edge in (low, high)]

    def by_period(paths: np.ndarray) -> np.ndarray:
        result = np.repeat(begun[..., None], paths.shape[-1], -1)
        result[places] += sums_between(paths.reshape(-1, paths.shape[-1]), *edges)
        return result

    used = np.bincount(places[0], edges[1] - edges[0], len(panel))
    notes = _notes(steps, over, low - origin, high - origin, used)
    panel = panel.replace(values=np.where(ahead, np.nan, values), ahead=counts)
    sums = combined(forecast, by_period).replace(panel=panel, origins=Origins.at_end(panel))
    quantiles = sums.draw and quantiles_of(sums.draw, sums.levels)
    return holding_the_mean(sums.replace(quantiles=quantiles).noted(*notes))


def _from_the_start(panel: Panel, over: int | str) -> Panel:
    """A series that was launched inside the period now running had nothing before that."""
    if isinstance(over, int):
        return panel
    longest = int(1.2 * (mean_length(CALENDAR[over]) / mean_length(str(panel.step)))) + 1
    earliest = panel.rows_at(panel.stamp(0 * panel.history).min()) - 1
    first = np.maximum(earliest, panel.history - longest).clip(max=0)
    return panel.cut(first, panel.lengths).replace(ahead=panel.ahead) if first.any() else panel


def _notes(
    steps: Panel, over: int | str, low: np.ndarray, high: np.ndarray, used: np.ndarray
) -> list[str]:
    """`low` and `high` count from the origin, and `used` is each series' steps in its periods."""
    name, notes = f"block of {counted(over, 'step')}" if isinstance(over, int) else over, []
    if ((low < 0) & (high > 0)).any():
        notes.append(f"The first {name} has begun, and includes its actual values so far.")
    if (used < steps.lengths[0] - steps.history[0] - 1e-9).any():
        notes.append(f"The horizon does not finish its last {name}, which is left out.")
    if (high[high > 0] % 1).any():
        day = "last" if ends_its_step(steps.stamps[-1], str(steps.step)) else "first"
        notes.append(
            f"A step that straddles two {name}s is shared by its days. Each row's date is taken as "
            f"its {day} day."
        )
    return notes
