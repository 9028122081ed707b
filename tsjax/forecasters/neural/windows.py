"""A panel on the devices, and which of its windows lie in which part."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from flax import linen as nn

from tsjax.data.calendar import calendar_features
from tsjax.data.gaps import forward_fill
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.scaling import Scaler
from tsjax.data.splits import Split
from tsjax.errors import TsjaxError
from tsjax.features.encoding import encode
from tsjax.forecasters.base import Task
from tsjax.forecasters.cross_validation import spread_origins
from tsjax.forecasters.setup import LARGEST, Setup
from tsjax.training.batch import Batch, Layout, Ragged, Table
from tsjax.training.devices import Devices
from tsjax.training.feed import Feed, Measure
from tsjax.training.sampling import Origins as Places
from tsjax.training.sampling import spread_over, subsample
from tsjax.training.sizing import footprint
from tsjax.training.traces import kept

# Of each series' training windows, the newest ten horizons count, or its share of this many.
_RECENT_HORIZONS, _AMPLE_WINDOWS = 10, 100_000
_HELD_OUT_VALUES, _HELD_OUT_WINDOWS = 2_000_000, (200, 10_000)
# Side by side, a wide table may pass the usual number of held-out steps to keep enough windows.
_USUAL_STEPS, _MOST_STEPS, _WINDOWS = 10**6, 2 * 10**7, (24, 200)
_SMALL, _SMALL_BATCH = 4000, 8
_LEAST_PADDED_CELLS, _MOST_CELLS_TO_PAD = 2**12, 2**22


@dataclass(frozen=True)
class Windows:
    """Series side by side, as the papers have them: a window holds every channel.

    Attributes:
        ends: `[parts, series]`, the row of each series at which training, validation and test end.
    """

    setup: Setup
    panel: Panel
    ends: np.ndarray
    devices: Devices

    @staticmethod
    def of(setup: Setup, panel: Panel, ends: np.ndarray, devices: Devices) -> "Windows":
        return (Windows if setup.by_row else RaggedWindows)(setup, panel, ends, devices)

    @staticmethod
    def for_task(setup: Setup, train: Panel, task: Task) -> "Windows":
        """Of the panel that a forecaster is fitted on. The forecasters of one fit share them."""
        if task.horizon != setup.horizon:
            raise TsjaxError(f"The horizon is given as both {setup.horizon} and {task.horizon}.")
        ends = np.array([train.history - task.held_out, train.history, train.history])
        devices, key = task.runtime.devices or Devices.choose(), (id(setup), train, ends.tobytes())
        return task.runtime.shared.setdefault(key, Windows.of(setup, train, ends, devices))

    @functools.cached_property
    def scaler(self) -> Scaler:
        return self.setup.scaler_for(self.panel, self.ends[0])

    @functools.cached_property
    def feed(self) -> Feed:
        return Feed(self._table(), self.devices, self.setup.recipe.feed)

    def origins(self, part: str, lookback: int) -> Places:
        return Split(*self.ends.max(1).tolist()).origins(part, lookback, self.setup.horizon)

    @functools.cached_property
    def validation(self) -> Places:
        """The windows that stop a training early."""
        return self.origins("validation", self.setup.lookback)

    def held_out(self, most: float = np.inf) -> Origins:
        """Origins in the validation part: as many as are worth their cost, and `most` at most."""
        steps = self.setup.horizon * len(self.setup.targets)
        count = max(_USUAL_STEPS // steps, np.clip(_MOST_STEPS // steps, *_WINDOWS))
        return self.located(spread_over(self.validation, int(count)))

    @functools.cached_property
    def undivided(self) -> "Windows":
        """With the validation part joined to the training part."""
        return replace(self, ends=self.ends[[1, 1, 2]])

    @functools.cached_property
    def cells(self) -> np.ndarray:
        """The panel's cells, standardised, each gap filled from what came before it.

        Before a series' first value they hold that value if ragged, and else the mean.
        """
        panel, (mean, scale) = self.panel, self.scaler.arrays
        values = panel.values - mean[panel.owners]
        values /= scale[panel.owners]
        values = values.clip(-LARGEST, LARGEST, out=values).astype(np.float32)
        leading: Any = 0 if self.setup.by_row else "first"
        filled = forward_fill(values, panel.offsets, leading, self.setup.gap_season)
        return np.nan_to_num(filled, copy=False)

    def located(self, places: np.ndarray) -> Origins:
        """The targets' origins in the panel, for windows at these places of the table."""
        series = np.flatnonzero(self.setup.is_target(self.panel))
        rows = (places[:, None] - self._rows + self.panel.history[series]).ravel()
        return Origins(np.tile(series, len(places)), rows)[rows > 0]

    def last_stamp(self, part: int) -> Any:
        """The newest stamp of any series in a part."""
        return self.panel.clock(0, self._rows)[self.ends[part].max() - 1]

    def collect(
        self, model: nn.Module, measure: Measure, arguments: Any, origins: Places, lookback: int
    ) -> np.ndarray:
        """What `measure` gives for each window, in batches that suit the model."""
        layout = Layout(lookback, self.setup.horizon)
        batch, large = self.batch(model, layout, measure.name), not is_small(self.setup, self.panel)
        return self.feed.collect(measure, arguments, np.asarray(origins), layout, batch, int(large))

    def batch(self, model: nn.Module, layout: Layout, name: str | None = None) -> int:
        if is_small(self.setup, self.panel):  # Finding the best size would take two traces.
            return _SMALL_BATCH * len(self.devices)

        def best() -> bytes:
            return b"%d" % footprint(model, self._example(layout))[0].scoring_batch(self.devices)

        return int(kept(("batch", name, layout, self.setup.features), best) if name else best())

    @functools.cached_property
    def _example(self) -> Callable[[Layout], Batch]:
        """Tracing a batch's shapes takes longer than scoring a small panel."""
        return functools.cache(self.feed.example)

    @property
    def _rows(self) -> int:
        return int(max(self.panel.history.max(), self.ends[0].max()))

    def _table(self) -> Table:
        table = side_by_side(self.setup, self.panel, self._rows, self.scaler)
        extra = _padding(self._rows, len(self.panel)) if self.setup.refit else 0
        return jax.tree.map(lambda array: np.pad(array, ((0, 0), (0, extra))), table)


class RaggedWindows(Windows):
    """Series end to end: a window holds one, and may begin before it does."""

    def origins(self, part: str, lookback: int) -> Places:
        index, horizon = Split._fields.index(part), self.setup.horizon
        first, last = self.panel.observed_span()
        start, stop = first + 1, np.minimum(self.ends[index], last)
        if index:  # Whole horizons, but one window at least.
            start = np.maximum(start, self.ends[index - 1])
            stop = np.minimum(stop, np.maximum(stop - horizon, start) + 1)
        else:
            most = max(_RECENT_HORIZONS * horizon, _AMPLE_WINDOWS // len(self.panel))
            start = np.maximum(start, stop - most)
        counts = np.maximum(stop - start, 0) * self.setup.is_target(self.panel)
        earlier = np.cumsum(counts) - counts
        firsts = self.at(Origins(np.arange(len(start)), start))
        return np.repeat(firsts - earlier, counts) + np.arange(counts.sum())

    @functools.cached_property
    def validation(self) -> Places:
        return subsample(self.origins("validation", self.setup.lookback), self._affordable)

    def held_out(self, most: float = np.inf) -> Origins:
        most = int(min(most, self._affordable))
        return spread_origins(self.panel, self.setup, self.ends[0], most)

    @property
    def _affordable(self) -> int:
        windows = int(np.clip(_HELD_OUT_VALUES // self.setup.lookback, *_HELD_OUT_WINDOWS))
        return min(windows, _HELD_OUT_VALUES // self.setup.horizon)  # Their forecasts are kept.

    def at(self, origins: Origins) -> np.ndarray:
        """The places in the table of these origins."""
        return self.setup.lookback + self.panel.offsets[origins.series] + origins.rows

    def located(self, places: np.ndarray) -> Origins:
        cells = places - self.setup.lookback
        return Origins(self.panel.owners[cells].astype(int), self.panel.ages[cells].astype(int))

    def last_stamp(self, part: int) -> Any:
        rows = self.ends[part]
        return self.panel.stamp(np.maximum(rows - 1, 0))[rows > 0].max()

    def _table(self) -> Table:
        setup, panel = self.setup, self.panel
        cells, owners = len(panel.values), panel.owners
        behind = setup.horizon + _padding(setup.lookback + cells + setup.horizon, 1)

        def laid(array: np.ndarray, kind: type = np.float32) -> Any:
            array = np.atleast_2d(array).astype(kind, copy=False)
            return np.pad(array, ((0, 0), (setup.lookback, behind))) if len(array) else None

        mean, scale = self.scaler.arrays
        stop = panel.lengths[owners]
        for ends in self.ends[::-1]:
            stop = np.where(panel.ages < ends[owners], np.minimum(ends[owners], stop), stop)
        inputs = encode(panel, setup.schema, setup.features)
        known = sum(feature.role != "past" for feature in setup.features)
        leads = np.array([feature.shift for feature in setup.features[known:]])
        ragged = Ragged(
            age=laid(panel.ages, np.int32),
            left=laid(stop - panel.ages, np.int32),
            zero=laid((-mean / scale).clip(-LARGEST, LARGEST)[owners]),
            known=laid(inputs[:known]),
            past=laid(inputs[known:]),
            leads=laid(leads[:, None].repeat(cells, 1), np.int16) if leads.any() else None,
        )
        calendar = laid(calendar_features(panel.stamps, setup.calendar)[panel.places].T)
        return Table(laid(self.cells), laid(np.isfinite(panel.values), bool), calendar, ragged)


def side_by_side(setup: Setup, panel: Panel, rows: int, scaler: Scaler | None = None) -> Table:
    """The newest `rows` of each series. Gaps are filled as inputs, and masked as targets."""
    values, calendar = setup.standardised(panel, rows, scaler), None
    if setup.calendar:
        calendar = calendar_features(panel.clock(0, rows), setup.calendar).T
    observed = np.isfinite(values) & setup.is_target(panel)[:, None]
    if observed.all():
        return Table(values, None, calendar)
    return Table(forward_fill(values, leading=0, season=setup.gap_season), observed, calendar)


def is_small(setup: Setup, panel: Panel) -> bool:
    """Whether compiling takes far longer than the work. It goes by the fit, to compile once."""
    rows = max(setup.split.test * len(setup.columns), setup.horizon)
    return rows <= _SMALL and len(panel.values) <= 2 * _SMALL


def _padding(rows: int, channels: int) -> int:
    """Up to a power of two, so that a table that grows by a few rows compiles nothing anew."""
    if rows * channels >= _MOST_CELLS_TO_PAD:
        return 0
    return max(1 << (rows - 1).bit_length(), _LEAST_PADDED_CELLS // channels) - rows
