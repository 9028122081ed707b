"""One-step forecasts of new rows, in order, so that an anomaly cannot spoil those after it.

Rows are forecast many at a time. Only a wild value or a shift changes what the model sees, and
only then are the rows after it forecast again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsjax.data.clocks import ticks_of
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.steps import DAY, mean_length
from tsjax.forecasters.calibrated import Calibrated
from tsjax.probabilistic import scoring

# A value is wild this many times as far out as the 99% band. Nearer ones are mostly chance.
_WILD = 1.5
_FIRST_FORECASTS, _MOST_STEPS_AT_ONCE = 256, 2_000_000
USUAL_LEVEL = 80.0
# The columns of a forecast: the point, then the ends of the asked, the usual and the 99% band.
_POINT, _ASKED, _USUAL, _WIDE = 0, slice(1, 3), slice(3, 5), slice(5, 7)


class Checked(NamedTuple):
    """For each new value, in the panel's order.

    Attributes:
        cells: Its place in the panel.
        band: `[values, 2]`, the ends of the band that was asked for.
        anomaly: -1 below the band, 1 above it, and 0 inside it or later in a shift.
        unusual: Whether it lies outside the band of `USUAL_LEVEL`.
        shift: By how much the level moved, where a shift begins. NaN elsewhere.
    """

    cells: np.ndarray
    forecast: np.ndarray
    band: np.ndarray
    anomaly: np.ndarray
    unusual: np.ndarray
    shift: np.ndarray


def side_of(values: np.ndarray, band: np.ndarray) -> np.ndarray:
    return scoring.side_of(*band.T, values)


def rows_of_a_shift(step: str | None) -> int:
    """How many values in a row must lie on one side before the level counts as moved."""
    if step is None or mean_length(step) < DAY:
        return 12
    return 7 if mean_length(step) < 7 * DAY else 4


def check_rows(predictor: Calibrated, panel: Panel, new: np.ndarray, level: float) -> Checked:
    """Forecast the cells `new`, each from the rows before it."""
    setup, values, ticks = predictor.setup, panel.values.copy(), ticks_of(panel.stamps)
    ends = 0.5 + np.outer([level, USUAL_LEVEL, 99], [-1, 1]).ravel() / 200
    levels, columns = np.unique(ends, return_inverse=True)
    earlier = panel.replace(values=values.copy())
    earlier.values[new] = np.nan
    floors = np.where(setup.never_negative(earlier), 0, -np.inf)
    series, firsts = np.unique(panel.owners[new], return_index=True)
    pace = (setup.season, rows_of_a_shift(panel.step))
    watches = [
        _Watch(each, rows, values[panel.offsets[each] : panel.offsets[each + 1]], floor, *pace)
        for each, rows, floor in zip(
            series, np.split(panel.ages[new], firsts[1:]), floors[series], strict=True
        )
    ]

    def tick(watch: _Watch, rows: np.ndarray) -> np.ndarray:
        return ticks[panel.first_places[watch.series] + rows]

    busy, size = watches, 0
    while busy:
        most = _MOST_STEPS_AT_ONCE // setup.horizon // len(busy)
        size = max(min(max(2 * size, _FIRST_FORECASTS // len(busy)), most), 1)
        rows = [watch.rows[watch.done : watch.done + size] for watch in busy]
        counts = np.array([len(each) for each in rows])
        origins = Origins(np.repeat([watch.series for watch in busy], counts), np.concatenate(rows))
        found = replace(predictor, levels=levels).predict(panel.replace(values=values), origins)
        raw = np.column_stack([found.mean[:, 0], found.quantiles[:, 0, columns]])
        parts = np.split(raw, np.cumsum(counts)[:-1])
        counts = np.array([watch.read(part) for watch, part in zip(busy, parts, strict=True)])
        if not setup.ragged:  # One series' wild value may reach the forecasts of the others.
            times = [tick(w, r[:n]) for w, r, n in zip(busy, rows, counts, strict=True)]
            until = min(each[-1] for each in times)
            counts = np.array([(each <= until).sum() for each in times])
        for watch, count in zip(busy, counts, strict=True):
            watch.accept(count)
        busy, size = [watch for watch in busy if watch.done < len(watch.rows)], int(counts.mean())

    forecasts = np.concatenate([watch.forecasts for watch in watches])
    anomaly, shift = (np.concatenate([vars(w)[n] for w in watches]) for n in ("anomaly", "shift"))
    unusual = side_of(panel.values[new], forecasts[:, _USUAL]) != 0
    return Checked(new, forecasts[:, _POINT], forecasts[:, _ASKED], anomaly, unusual, shift)


class _Watch:
    """One series' progress. `seen` is a view of its values as the model sees them.

    After a shift the model goes on at the old level: a value is `gain * seen + offset`.
    """

    def __init__(
        self, series: int, rows: np.ndarray, seen: np.ndarray, floor: float, season: int, run: int
    ) -> None:
        self.series, self.rows, self.seen, self.floor = series, rows, seen, floor
        self.season, self.run, self.actual = season, run, seen[rows]
        self.done, self.shifted_until, self.gain, self.offset = 0, 0, 1.0, 0.0
        self.own, self.forecasts = np.zeros(len(rows)), np.zeros((len(rows), _WIDE.stop))
        self.anomaly, self.wild = np.zeros((2, len(rows)), int)
        self.shift, self.ends_shift = np.full(len(rows), np.nan), np.zeros(len(rows), bool)

    def read(self, raw: np.ndarray) -> int:
        """Judge the model's next forecasts, and say how many hold: those up to the first change."""
        part = slice(self.done, self.done + len(raw))
        found, actual = np.maximum(self.gain * raw + self.offset, self.floor), self.actual[part]
        self.own[part], self.forecasts[part] = raw[:, _POINT], found
        self.anomaly[part] = side_of(actual, found[:, _ASKED])
        point = found[:, [_POINT]]
        reach = np.sort([found[:, _WIDE], point + _WILD * (found[:, _WIDE] - point)], axis=0)
        self.wild[part] = side_of(actual, np.column_stack([reach[0, :, 0], reach[1, :, 1]]))

        self.ends_shift[part] = False
        span = slice(max(self.done + 1 - self.run, self.shifted_until), part.stop)
        if span.stop - span.start >= self.run:
            usual, wide = (
                np.convolve(side_of(self.actual[span], band), np.ones(self.run), "valid")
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
        if self.floor == 0 and own.sum() > 0 and actual.min() >= 0:
            ways.insert(0, (actual.sum() / own.sum(), 0.0))
        self.gain, self.offset = min(ways, key=lambda w: np.abs(w[0] * own + w[1] - actual).sum())
        later = self.rows[run.start :]
        if self.gain:
            self.seen[later] = (self.actual[run.start :] - self.offset) / self.gain
        else:  # It has stopped. The model is shown its last season, in case it starts again.
            season = self.seen[max(later[0] - self.season, 0) : later[0]]
            self.seen[later] = season[(later - later[0]) % len(season)]
