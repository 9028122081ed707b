"""A forecast's sums, over series and over time. Means add up, and quantiles come from paths."""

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
from tsjax.probabilistic.paths import added, mapped, quantiles_of

Forecast: TypeAlias = Any  # Its module imports this one.


def alone(found: Forecast) -> Forecast:
    """On a panel that has a series for each forecast, which ends with that forecast's steps."""
    rows, panel = found.origins.rows, found.panel.replace(inputs=None)
    own = np.array_equal(found.origins.series, np.arange(len(panel)))
    if not own or panel.ahead is None or (panel.history != rows).any():
        panel = panel.cut(0 * rows, rows + found.horizon, found.origins.series)
        panel.values[panel.ages >= rows[panel.owners]] = np.nan
        panel = panel.replace(ahead=np.full(len(rows), found.horizon))
    return found.replace(panel=panel, origins=Origins.at_end(panel))


def with_sums(found: Forecast, levels: tuple[str, ...]) -> Forecast:
    """With a row after its own for each total of these levels that it lacks."""
    found = alone(found)
    cutoffs = cutoffs_of(found.panel, found.origins)
    if (early := cutoffs < cutoffs.max()).any():
        raise TsjaxError(
            f"The forecasts of {listing(np.array(found.panel.names, object)[early], 3)} begin "
            "before the others'. To add them up, give `totals` to `predict`."
        )
    panel = with_totals(found.panel, Schema(totals=levels))
    if (count := len(found.panel)) == len(panel):
        return found
    matrix = summing(panel, ~is_total(panel))[:, :count][count:]
    both = scipy.sparse.vstack([scipy.sparse.eye_array(count), matrix]).tocsr()
    new = quantiles_of(mapped(found.draw, lambda paths: added(matrix, paths)), found.levels)
    return found.replace(
        panel=panel,
        origins=Origins.at_end(panel),
        mean=added(both, found.mean),
        baseline=None if found.baseline is None else added(both, found.baseline),
        quantiles=np.concatenate([found.quantiles, new]),
        scale=None,
        draw=mapped(found.draw, lambda paths: added(both, paths)),
    )


def at_level(found: Forecast, level: str) -> Forecast:
    """The totals of one level alone, which are then series like any other."""
    found = with_sums(found, (level,))
    found = alone(found[levels_of(found.panel) == level])
    return found.replace(panel=found.panel.replace(totals=()))


def over_periods(found: Forecast, over: int | str) -> Forecast:
    """A step for each period that the horizon finishes. A series that has fewer ends in NaN."""
    found = alone(found)
    steps, horizon = _from_the_start(found.panel, over), found.horizon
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

    def summed(paths: np.ndarray) -> np.ndarray:
        result = np.repeat(begun[..., None], paths.shape[-1], -1)
        result[places] += sums_between(paths.reshape(-1, paths.shape[-1]), *edges)
        return result

    used = np.bincount(places[0], edges[1] - edges[0], len(panel))
    notes = _notes(steps, over, low - origin, high - origin, used)
    panel = panel.replace(values=np.where(ahead, np.nan, values), ahead=counts)
    draw = found.draw and mapped(found.draw, summed)
    return found.replace(
        panel=panel,
        origins=Origins.at_end(panel),
        mean=summed(found.mean[..., None])[..., 0],
        baseline=None if found.baseline is None else summed(found.baseline[..., None])[..., 0],
        quantiles=draw and quantiles_of(draw, found.levels),
        scale=None,
        notes=(*found.notes, *notes),
        draw=draw,
    )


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
