"""Put stamps on the regular grid of their step."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tsjax.data.steps import (
    PARTS_OF_MONTH,
    fixed_length,
    months_in,
    part_of_month,
    part_start,
    stamps_from,
)
from tsjax.errors import TsjaxError
from tsjax.io.grid.spacing import DAY, SECOND
from tsjax.io.options import Options, check_size, option
from tsjax.io.time.regularity import commonest, gaps_within
from tsjax.io.time.stamps import Stamps

_ROUND_UNITS = (DAY, 3600 * SECOND, 60 * SECOND, SECOND)


class Grid(NamedTuple):
    times: pd.Index
    rows: np.ndarray  # where each stamp goes
    moved: np.ndarray  # whether it lay between two rows
    # Where finer stamps are gathered: each one's ticks since its period's start, and until its end.
    margins: np.ndarray | None = None

    def present(self) -> np.ndarray:
        return np.bincount(self.rows, minlength=len(self.times)) > 0

    def keeping(self, kept: np.ndarray) -> "Grid":
        """Without the other rows, unless a stamp lies there."""
        kept = kept | self.present()
        return self._replace(times=self.times[kept], rows=(np.cumsum(kept) - 1)[self.rows])


def tick_length(step: str) -> int:
    """A step's microseconds; 0 if it has no fixed length."""
    length = fixed_length(step)
    return 0 if length is None else int(length.as_unit("us").asm8.astype(int))


def place(stamps: Stamps, step: str, channels: int, options: Options, by_day: bool) -> Grid:
    """The grid from the first stamp to the last.

    A stamp goes to the nearest row or, if the step was given and is longer than the stamps' own,
    to the one that starts its period. Steps under a day count real time where the offsets allow it.
    """
    binned = options.step is not None
    if step in PARTS_OF_MONTH or months_in(step):
        return _by_calendar(stamps, step, channels, binned)
    if step.startswith("SM"):
        return _by_half_months(stamps, step)
    length = DAY if step == "B" else tick_length(step)
    wall, instants = stamps.wall.astype(np.int64), stamps.instants.astype(np.int64)
    real_time = stamps.offsets is not None and length < DAY
    real_time = real_time and _on_grid(instants, length) >= _on_grid(wall, length)
    ticks = instants if real_time else wall
    phase = _phase(ticks, length)
    strays = np.abs((ticks - phase + length // 2) % length - length // 2) > length / 20
    margins = None
    if binned and strays.mean() > (0 if options.adds_up else 0.25):
        # Periods start at local midnight, and weeks on Monday.
        phase = (4 * DAY * (length % (7 * DAY) == 0) - int(wall[0] - ticks[0])) % length
        rows, since = np.divmod(ticks - phase, length)
        margins = np.array([since, length - since])
    elif by_day:
        rows = wall // DAY
    else:
        rows = (ticks - phase + length // 2) // length
    moved = ticks != rows * length + phase
    first = int(rows.min())
    check_span(rows, stamps.wall, step, channels)
    times = (np.arange(first, rows.max() + 1) * length + phase).astype("datetime64[us]")
    rows = rows - first
    if real_time and stamps.zone is not None:
        return Grid(pd.DatetimeIndex(times, tz="UTC").tz_convert(stamps.zone), rows, moved, margins)
    if real_time and stamps.offsets is not None:
        order = np.argsort(rows, kind="stable")
        latest = np.searchsorted(rows[order], np.arange(len(times)), "right") - 1
        times = times + stamps.offsets[order][latest]
    grid = Grid(pd.DatetimeIndex(times), rows, moved, margins)
    return grid.keeping(grid.times.day_of_week < 5) if step == "B" else grid


def _on_grid(ticks: np.ndarray, length: int) -> float:
    return float(np.mean(ticks % length == commonest(ticks % length)))


def _phase(ticks: np.ndarray, length: int) -> int:
    """Where in a step the stamps fall: the usual place, or the round time they scatter about."""
    if _on_grid(ticks, length) >= 0.5:
        return commonest(ticks % length)
    centre = np.angle(np.exp(2j * np.pi * (ticks % length) / length).mean()) / (2 * np.pi) * length
    if abs(centre) < length / 10 and length <= DAY:
        return 0
    unit = next((unit for unit in _ROUND_UNITS if 5 * unit <= length), 1)
    return int(centre // unit if unit == DAY else round(centre / unit)) * unit % length


def check_span(rows: np.ndarray, stamps: np.ndarray, step: str, channels: int) -> None:
    """Refuse, before it is made, a grid that is too large or stretched by a stray stamp."""
    distinct, where = np.unique(rows, return_index=True)
    count = int(distinct[-1]) - int(distinct[0]) + 1
    if len(distinct) > 2:
        at = int(np.diff(distinct).argmax())
        gap, before = int(distinct[at + 1] - distinct[at]), at + 1
        few = min(before, len(distinct) - before) <= max(1, len(distinct) // 100)
        if few and gap > max(3 * (count - gap), 500):
            early = before <= len(distinct) / 2
            stray, near = map(_shown, stamps[where[at : at + 2]][:: 1 if early else -1])
            raise TsjaxError(
                f"The stamp {stray} lies {gap:,} steps of {step} from the rest, which "
                f"{'start' if early else 'end'} at {near}. Correct or remove that row."
            )
    span = f"From {_shown(stamps.min())} to {_shown(stamps.max())} at a step of {step}, the series"
    remedy = f"Look for a wrong date, or choose a longer step with {option('step')}."
    check_size(count, channels, span, remedy)


def _shown(stamp: np.generic) -> str:
    return str(pd.Timestamp(stamp)) if stamp.dtype.kind == "M" else f"{stamp:.15g}"


def _by_calendar(stamps: Stamps, step: str, channels: int, binned: bool) -> Grid:
    """Stamps finer than the step are gathered in calendar periods. Others stay as written."""
    wall, sides = stamps.wall, np.array([[0], [1]])
    if count := months_in(step):
        months = wall.astype("datetime64[M]").astype(np.int64)
        periods, own = months // count, (months - commonest(months % count)) // count
        edges = ((periods + sides) * count).astype("datetime64[M]").astype("datetime64[us]")
    else:
        periods = own = part_of_month(wall, step)
        edges = part_start(periods + sides, step)
    gathered = binned and len(np.unique(periods)) < len(np.unique(wall))
    rows = periods - periods.min() if gathered else own - own.min()
    check_span(rows, wall, step, channels)
    newest = pd.Timestamp(edges[0].max() if gathered else wall.max())
    newest = to_offset(step).rollforward(newest) if gathered and count else newest
    times = stamps_from(newest, np.arange(-rows.max(), 1), step).as_unit("us").to_numpy().copy()
    if not gathered:
        times[rows] = wall
    margins = np.abs(edges - wall).astype(np.int64) if gathered else None
    return Grid(pd.DatetimeIndex(times), rows, times[rows] != wall, margins)


def _by_half_months(stamps: Stamps, step: str) -> Grid:
    first = to_offset(step).rollback(pd.Timestamp(stamps.wall.min()))
    times = pd.date_range(first, stamps.wall.max(), freq=step).as_unit("us")
    days = stamps.wall.astype("datetime64[D]")
    rows = np.searchsorted(times.to_numpy().astype("datetime64[D]"), days, "right") - 1
    edges = times.append(times[-1:] + to_offset(step)).to_numpy().astype("datetime64[us]")
    margins = np.abs(edges[rows + np.array([[0], [1]])] - stamps.wall).astype(np.int64)
    return Grid(times, rows, edges[rows] != stamps.wall, margins)


def stride_of(numbers: np.ndarray, series: np.ndarray) -> float:
    """The distance between the numbers of neighbouring steps."""
    gaps = gaps_within(numbers, series)
    stride = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1.0
    # The mean is free of the rounding in each number.
    return float(gaps[np.abs(gaps / stride - 1) < 0.25].mean()) if stride % 1 else stride


def place_numbers(numbers: np.ndarray, stride: float, channels: int) -> Grid:
    """The grid for step numbers. Fractions, such as elapsed seconds, become 0, 1, 2."""
    steps = (numbers - numbers.min()) / stride
    check_span(np.round(np.minimum(steps, 1e18)).astype(np.int64), numbers, f"{stride:g}", channels)
    rows = np.round(steps).astype(np.int64)
    whole = stride % 1 == 0 and numbers.min() % 1 == 0 and np.abs(numbers).max() < 1e18
    start, size = (int(numbers.min()), int(stride)) if whole else (0, 1)
    times = pd.RangeIndex(start, start + size * (int(rows.max()) + 1), size)
    return Grid(times, rows, np.abs(steps - rows) > 0.01)
