"""One-step forecasts of new rows, in order, with their anomalies and shifts.

Every forecast is the chain's. Only what it is shown differs from a `forecast` on that date: one
wild value must not raise alarms on the rows after it, and a shift shows only against a model that
stays at the old level. So a wild value is withheld, until the level is known to have moved.
"""

import numpy as np

from tsjax.data.names import places_in
from tsjax.data.origins import Origins, cutoffs_of, turns_of
from tsjax.data.panel import Panel
from tsjax.data.steps import DAY, mean_length
from tsjax.pipeline.chain import Chain
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.scoring import side_of

# A value is wild this many times as far out as the 99% band. Nearer ones are mostly chance.
_WILD = 1.5
# Beyond so many dates, or cells read in all, the transforms see only the rows before the new ones.
_MOST_DATES, _MOST_CELLS = 31, 2**23
_FIRST_FORECASTS, _MOST_STEPS_AT_ONCE = 256, 2_000_000
USUAL_LEVEL = 80.0


def rows_of_a_shift(step: str | None) -> int:
    """How many values in a row must lie on one side before the level counts as moved."""
    if step is None or mean_length(step) < DAY:
        return 12
    return 7 if mean_length(step) < 7 * DAY else 4


def check_rows(chain: Chain, panel: Panel, new: Origins, level: float) -> "Watch":
    """Forecast the value at each origin, and judge it. The origins are in the panel's order.

    Many rows are forecast in one call. Those after a wild value or a shift are forecast again.
    """
    watch, setup = Watch(chain, panel, new), chain.setup
    ends = 0.5 + np.outer([level, USUAL_LEVEL, 99], [-1, 1]).ravel() / 200
    levels, dates = np.unique(ends), np.unique(cutoffs_of(panel, new), return_inverse=True)[1]
    few_dates = dates.max() < min(_MOST_DATES, _MOST_CELLS // len(panel.values))
    # Where one series' value reaches another's forecast, all go on together.
    in_step = few_dates or setup.by_row

    def predict(origins: Origins) -> Forecast:
        seen = panel.replace(values=watch.seen)
        if not few_dates:
            first = new[watch.firsts]  # With these in each call, its one look comes before all.
            both = Origins(np.r_[first.series, origins.series], np.r_[first.rows, origins.rows])
            own = np.searchsorted(first.series, origins.series)
            own = np.where(origins.rows == first.rows[own], own, len(first) + np.arange(len(own)))
            return chain.replace(most_looks=1).predict(seen, both, levels)[own]
        if not panel.totals:
            return chain.predict(seen, origins, levels)
        date = panel.stamps[panel.first_places[origins.series[0]] + origins.rows[0]]
        history = seen.until(panel.rows_at(date) - 1, setup.horizon)
        forecast = chain.predict(history, Origins.at_end(history), levels)
        return forecast[places_in(history.names, panel.names)[origins.series]]

    # A total's bands need its members' paths, which are drawn for one date at a time.
    most_dates = 1 if panel.totals else chain.transformed(levels).affordable(panel)
    pending, size = np.arange(len(new)), most_dates if few_dates else 0
    while len(pending):
        turns = dates[pending] - dates[pending].min() if in_step else turns_of(new[pending])
        busy = len(np.unique(new.series[pending]))
        least, most = _FIRST_FORECASTS // busy, _MOST_STEPS_AT_ONCE // setup.horizon // busy
        size = min(2 * size, most_dates) if few_dates else min(max(2 * size, least), most)
        due = turns < max(size, 1)
        forecast = predict(new[pending[due]])
        changes = watch.judge(pending[due], forecast.mean[:, 0], forecast.quantile(ends)[:, 0])

        # The forecasts hold up to the first change in what the model is to see.
        groups = new.series[pending] * (not in_step)
        last_turns = np.full(len(panel), turns[due].max())
        np.minimum.at(last_turns, groups[due][changes], turns[due][changes])
        held = turns <= last_turns[groups]
        for place in pending[due][changes & held[due]]:
            watch.heed(place)
        pending, size = pending[~held], int(last_turns[np.unique(groups)].mean()) + 1
    return watch


class Watch:
    """What is known of each new value so far, and the values as the model is to see them.

    After a shift the model goes on at the old level: a value is its series' `gain * seen + offset`.

    Attributes:
        forecast: `[values]`, with `band` `[values, 2]`, the ends of the band that was asked for.
        anomaly: -1 below that band, 1 above it, and 0 inside it or later in a shift.
        unusual: The same for the band of `USUAL_LEVEL`, and `rare` for that of 99%, in a shift too.
        shift: By how much the level moved, where a shift begins. NaN elsewhere.
    """

    def __init__(self, chain: Chain, panel: Panel, new: Origins) -> None:
        self.new, self.cells = new, panel.offsets[new.series] + new.rows
        self.season, self.run = chain.setup.season, rows_of_a_shift(panel.step)
        self.actual, self.seen = panel.values[self.cells], panel.values.copy()
        series, self.firsts = np.unique(new.series, return_index=True)
        before, self.since = panel.lengths.copy(), np.zeros(len(panel), int)
        # A run of values counts `since` its series' first new one, or the end of its last shift.
        before[series], self.since[series] = new.rows[self.firsts], self.firsts
        self.limits = chain.limits(panel.head(before))
        self.gain, self.offset = np.ones(len(panel)), np.zeros(len(panel))
        self.own, self.forecast, self.shift = np.full((3, len(new)), np.nan)
        self.anomaly, self.unusual, self.rare, self.wild = np.zeros((4, len(new)), int)
        self.band, self.ends_shift = np.zeros((len(new), 2)), np.zeros(len(new), bool)

    def judge(self, places: np.ndarray, mean: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which of these values are wild or complete a shift.

        Args:
            ends: `[places, 6]`, those of the asked, the usual and the 99% band.
        """
        series, actual = self.new.series[places], self.actual[places]
        moved = self.gain[series] * np.vstack([mean, ends.T]) + self.offset[series]
        moved = moved.clip(*self.limits[:, series])
        point, low, high = moved[0], moved[5], moved[6]
        self.own[places], self.forecast[places], self.band[places] = mean, point, moved[1:3].T
        sides = side_of(moved[1::2], moved[2::2], actual)
        self.anomaly[places], self.unusual[places], self.rare[places] = sides
        low = np.minimum(low, point + _WILD * (low - point))
        high = np.maximum(high, point + _WILD * (high - point))
        self.wild[places] = side_of(low, high, actual)

        runs = places[:, None] - np.arange(self.run)
        unusual, rare = (np.abs(side[runs.clip(0)].sum(1)) for side in (self.unusual, self.rare))
        lasting = (runs[:, -1] >= self.since[series]) & (unusual == self.run)
        self.ends_shift[places] = lasting & (2 * rare >= self.run)
        return self.ends_shift[places] | (self.wild[places] * self.anomaly[places] != 0)

    def heed(self, place: int) -> None:
        """Follow the shift that this value completes, or else withhold it from the model."""
        if self.ends_shift[place]:
            self._follow_shift(slice(place + 1 - self.run, place + 1))
            return
        # What comes three seasons running is a new pattern, which the model should see.
        cells = self.cells[place] - self.season * np.arange(3)
        earlier = np.searchsorted(self.cells, cells)
        alike = (self.cells[earlier] == cells) & (self.wild[earlier] == self.wild[place])
        if not (alike.all() and 1 < self.season <= self.new.rows[place] / 2):
            self.seen[self.cells[place]] = self.own[place]

    def _follow_shift(self, run: slice) -> None:
        actual, own, series = self.actual[run], self.own[run], self.new.series[run.start]
        errors = actual - self.forecast[run]
        first = run.start + int(np.abs(self.anomaly[run]).argmax())
        self.anomaly[run], self.wild[run], self.since[series] = 0, 0, run.stop
        self.anomaly[first], self.shift[first] = np.sign(errors[0]), np.median(errors)

        # The level has moved by an amount or by a factor, whichever fits the run better.
        ways = [(1.0, float(np.mean(actual - own)))]
        if self.limits[0, series] == 0 and own.sum() > 0 and actual.min() >= 0:
            ways.insert(0, (actual.sum() / own.sum(), 0.0))
        gain, offset = min(ways, key=lambda way: np.abs(way[0] * own + way[1] - actual).sum())
        self.gain[series], self.offset[series] = gain, offset
        later = slice(run.start, np.searchsorted(self.new.series, series, "right"))
        cells = self.cells[later]
        if gain:
            self.seen[cells] = (self.actual[later] - offset) / gain
        else:  # It has stopped. The model is shown its last season, in case it starts again.
            season = min(self.season, self.new.rows[run.start])
            self.seen[cells] = self.seen[cells[0] - season + (cells - cells[0]) % season]
