"""One-step forecasts of new rows, in order, with their anomalies and shifts.

The forecasts are the chain's. A shift shows only against a model that stays at the old level, so
a value that was flagged as wild is withheld from it, until the level is known to have moved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsjax.data.clocks import ticks_of
from tsjax.data.names import places_in
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.steps import DAY, mean_length
from tsjax.forecasters.setup import Setup
from tsjax.pipeline.chain import Chain
from tsjax.probabilistic.scoring import side_of

# A value is wild this many times as far out as the 99% band. Nearer ones are mostly chance.
_WILD = 1.5
# Up to so many dates, and cells read in all, each is forecast just as `forecast` would.
_MOST_DATES, _MOST_CELLS = 31, 2**23
_FIRST_FORECASTS, _MOST_STEPS_AT_ONCE = 256, 2_000_000
USUAL_LEVEL = 80.0
# The columns of a forecast: the point, then the ends of the asked, the usual and the 99% band.
_POINT, _ASKED, _USUAL, _WIDE = 0, slice(1, 3), slice(3, 5), slice(5, 7)


class Checked(NamedTuple):
    """For each new value, in the panel's order.

    Attributes:
        band: `[values, 2]`, the ends of the band that was asked for.
        anomaly: -1 below the band, 1 above it, and 0 inside it or later in a shift.
        unusual: Whether it lies outside the band of `USUAL_LEVEL`.
        shift: By how much the level moved, where a shift begins. NaN elsewhere.
    """

    forecast: np.ndarray
    band: np.ndarray
    anomaly: np.ndarray
    unusual: np.ndarray
    shift: np.ndarray


def rows_of_a_shift(step: str | None) -> int:
    """How many values in a row must lie on one side before the level counts as moved."""
    if step is None or mean_length(step) < DAY:
        return 12
    return 7 if mean_length(step) < 7 * DAY else 4


def check_rows(chain: Chain, panel: Panel, new: np.ndarray, level: float) -> Checked:
    """Forecast the cells `new`, each from the rows before it."""
    ends = 0.5 + np.outer([level, USUAL_LEVEL, 99], [-1, 1]).ravel() / 200
    levels, columns = np.unique(ends, return_inverse=True)
    seen = panel.replace(values=panel.values.copy())
    series, firsts = np.unique(panel.owners[new], return_index=True)
    start = Origins(series, panel.ages[new[firsts]])
    before = panel.lengths.copy()
    before[series] = start.rows
    limits = chain.limits(panel.head(before)).T
    values, rows = np.split(seen.values, panel.offsets[1:]), np.split(panel.ages[new], firsts[1:])
    pace = chain.setup.season, rows_of_a_shift(panel.step)
    watches = [_Watch(n, r, values[n], limits[n], *pace) for n, r in zip(series, rows, strict=True)]

    def predict(panel: Panel, origins: Origins) -> np.ndarray:
        forecast = chain.replace(most_looks=1).predict(panel, origins, levels)
        return np.column_stack([forecast.mean[:, 0], forecast.quantiles[:, 0, columns]])

    dates = panel.stamps[panel.places[new]]
    if dates.nunique() <= min(_MOST_DATES, _MOST_CELLS // len(panel.values)):
        for date in dates.unique().sort_values():
            history = seen.until(panel.rows_at(date) - 1, chain.setup.horizon)
            raw = predict(history, Origins.at_end(history))
            due = np.searchsorted(series, panel.owners[new[dates == date]])
            places = places_in(history.names, panel.names)[series[due]]
            for watch, place in zip(due, places, strict=True):
                watches[watch].accept(watches[watch].read(raw[[place]]))
    else:
        # Every call looks at the history from before the new rows, so none sees a later value.
        def after_start(origins: Origins) -> np.ndarray:
            both = Origins(np.append(series, origins.series), np.append(start.rows, origins.rows))
            raw = predict(seen.replace(), both)
            own = np.searchsorted(series, origins.series)
            first = (origins.rows == start.rows[own])[:, None]
            return np.where(first, raw[own], raw[len(series) :])

        _in_batches(watches, after_start, panel, chain.setup)

    forecasts = np.concatenate([watch.forecasts for watch in watches])
    anomaly, shift = (np.concatenate([vars(w)[n] for w in watches]) for n in ("anomaly", "shift"))
    unusual = _side(panel.values[new], forecasts[:, _USUAL]) != 0
    return Checked(forecasts[:, _POINT], forecasts[:, _ASKED], anomaly, unusual, shift)


def _in_batches(
    watches: list["_Watch"], predict: Callable[[Origins], np.ndarray], panel: Panel, setup: Setup
) -> None:
    """Many rows a call. Those after a wild value or a shift are forecast again."""
    busy, size, ticks = watches, 0, ticks_of(panel.stamps)
    while busy:
        most = _MOST_STEPS_AT_ONCE // setup.horizon // len(busy)
        size = max(min(max(2 * size, _FIRST_FORECASTS // len(busy)), most), 1)
        rows = [watch.rows[watch.done : watch.done + size] for watch in busy]
        series, counts = [watch.series for watch in busy], list(map(len, rows))
        raw = predict(Origins(np.repeat(series, counts), np.concatenate(rows)))
        counts = list(map(_Watch.read, busy, np.split(raw, np.cumsum(counts)[:-1])))
        if setup.by_row:  # Then one series' wild value may spoil the others' too.
            firsts = panel.first_places[series]
            times = [ticks[at + own[:n]] for at, own, n in zip(firsts, rows, counts, strict=True)]
            until = min(own[-1] for own in times)
            counts = [int((own <= until).sum()) for own in times]
        for watch, count in zip(busy, counts, strict=True):
            watch.accept(count)
        busy, size = [watch for watch in busy if watch.done < len(watch.rows)], int(np.mean(counts))


def _side(values: np.ndarray, band: np.ndarray) -> np.ndarray:
    return side_of(band[:, 0], band[:, 1], values)


class _Watch:
    """One series' progress. `seen` is a view of its values as the model sees them.

    After a shift the model goes on at the old level: a value is `gain * seen + offset`.
    """

    def __init__(
        self,
        series: int,
        rows: np.ndarray,
        seen: np.ndarray,
        limits: np.ndarray,
        season: int,
        run: int,
    ) -> None:
        self.series, self.rows, self.seen, self.limits = series, rows, seen, limits
        self.season, self.run, self.actual = season, run, seen[rows]
        self.done, self.shifted_until, self.gain, self.offset = 0, 0, 1.0, 0.0
        self.own, self.forecasts = np.zeros(len(rows)), np.zeros((len(rows), _WIDE.stop))
        self.anomaly, self.wild = np.zeros((2, len(rows)), int)
        self.shift, self.ends_shift = np.full(len(rows), np.nan), np.zeros(len(rows), bool)

    def read(self, raw: np.ndarray) -> int:
        """Judge the model's next forecasts, and say how many hold: those up to the first change."""
        part = slice(self.done, self.done + len(raw))
        forecast, actual = (self.gain * raw + self.offset).clip(*self.limits), self.actual[part]
        self.own[part], self.forecasts[part] = raw[:, _POINT], forecast
        self.anomaly[part] = _side(actual, forecast[:, _ASKED])
        point = forecast[:, [_POINT]]
        reach = np.sort([forecast[:, _WIDE], point + _WILD * (forecast[:, _WIDE] - point)], axis=0)
        self.wild[part] = _side(actual, np.column_stack([reach[0, :, 0], reach[1, :, 1]]))

        self.ends_shift[part] = False
        span = slice(max(self.done + 1 - self.run, self.shifted_until), part.stop)
        if span.stop - span.start >= self.run:
            usual, wide = (
                np.convolve(_side(self.actual[span], band), np.ones(self.run), "valid")
                for band in (self.forecasts[span, _USUAL], self.forecasts[span, _WIDE])
            )
            lasting = (np.abs(usual) == self.run) & (2 * np.abs(wide) >= self.run)
            self.ends_shift[span.start + self.run - 1 : span.stop] = lasting
        changes = np.flatnonzero(self.wild[part] * self.anomaly[part] | self.ends_shift[part])
        return int(changes[0]) + 1 if len(changes) else len(raw)

    def accept(self, count: int) -> None:
        """Go on by so many rows. Only the last of them can change what the model sees."""
        self.done += count
        last = self.done - 1
        if count and self.ends_shift[last]:
            self._follow_shift(slice(self.done - self.run, self.done))
        elif count and self.wild[last] and self.anomaly[last] and not self._recurs(last):
            self.seen[self.rows[last]] = self.own[last]

    def _recurs(self, place: int) -> bool:
        """What comes three seasons running is a new pattern, which the model should see."""
        rows = self.rows[place] - self.season * np.arange(3)
        places = np.searchsorted(self.rows, rows)
        alike = (self.rows[places] == rows) & (self.wild[places] == self.wild[place])
        return self.season > 1 and bool(alike.all())

    def _follow_shift(self, run: slice) -> None:
        actual, own = self.actual[run], self.own[run]
        errors = actual - self.forecasts[run, _POINT]
        first = run.start + int(np.abs(self.anomaly[run]).argmax())
        self.anomaly[run], self.wild[run], self.shifted_until = 0, 0, run.stop
        self.anomaly[first], self.shift[first] = np.sign(errors[0]), np.median(errors)

        # The level has moved by an amount or by a factor, whichever fits the run better.
        ways = [(1.0, float(np.mean(actual - own)))]
        if self.limits[0] == 0 and own.sum() > 0 and actual.min() >= 0:
            ways.insert(0, (actual.sum() / own.sum(), 0.0))
        self.gain, self.offset = min(ways, key=lambda w: np.abs(w[0] * own + w[1] - actual).sum())
        later = self.rows[run.start :]
        if self.gain:
            self.seen[later] = (self.actual[run.start :] - self.offset) / self.gain
        else:  # It has stopped. The model is shown its last season, in case it starts again.
            season = self.seen[max(later[0] - self.season, 0) : later[0]]
            self.seen[later] = season[(later - later[0]) % len(season)]
