"""The public form of data. Inside, it is a `Panel`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import following
from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.errors import TsjaxError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Channels of numbers, one row a step.

    Channels with different spans are right-aligned: the last stamp of each is the last row, and
    the shorter ones begin with NaN. A long table is stored without that padding, and its `values`
    and `times` are built only if you ask for them.

    Attributes:
        values: float64, `[rows, channels]`; NaN is a missing value.
        columns: The channels' names.
        times: The rows' stamps in the source's own local time, or integers when it is undated.
            A tuple with an index for each channel when they do not share one clock.
        step: A pandas frequency; None when undated.
        name: What to call the data in reports.
        notes: Every repair made in reading it.
        split: The rows at which training, validation and test end, where a protocol fixes them.
        benchmark: The benchmark's name, if it is one.
        schedule: For data that closes at the same times every week, the times at which it is
            open, in seconds since Monday midnight. Closed times have no rows.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    times: pd.Index | tuple[pd.Index, ...]
    step: str | None = None
    name: str = "series"
    notes: tuple[str, ...] = ()
    split: tuple[int, int, int] | None = None
    benchmark: str | None = None
    schedule: tuple[int, ...] | None = None
    # A field, so that `dataclasses.replace` hands on which id and column each channel is.
    _origin: Panel | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, np.float64))
        object.__setattr__(self, "columns", tuple(self.columns))
        clocks = self.times if isinstance(self.times, tuple) else (self.times,)
        if any(self.values.shape != (len(clock), len(self.columns)) for clock in clocks):
            raise TsjaxError(
                f"Values of shape {self.values.shape} do not fit {len(clocks[0])} stamps and "
                f"{len(self.columns)} columns. Give them as [rows, channels]."
            )
        if all(clock.equals(clocks[0]) for clock in clocks[1:]):
            object.__setattr__(self, "times", clocks[0])

    def __getattr__(self, name: str) -> Any:
        """Reached only while a series that was made from a panel lacks its dense form."""
        if name not in ("values", "times") or "_panel" not in vars(self):
            raise AttributeError(f"'Series' object has no attribute {name!r}")
        if name == "values":
            dense: Any = np.ascontiguousarray(self._panel.dense(len(self)).T)
        elif self.aligned:
            dense = self.stamps()
        else:
            dense = tuple(self.stamps(channel) for channel in range(len(self.columns)))
        vars(self)[name] = dense
        return dense

    def __len__(self) -> int:
        return self._rows if "_panel" in vars(self) else len(self.values)

    def __repr__(self) -> str:
        shape = f"rows={len(self)}, channels={len(self.columns)}"
        return f"Series({self.name!r}, {shape}, step={self.step!r})"

    @property
    def aligned(self) -> bool:
        """Whether all channels share one clock."""
        return self._panel.aligned if "_panel" in vars(self) else not isinstance(self.times, tuple)

    def stamps(self, channel: int = 0) -> pd.Index:
        """The stamps of a channel's rows."""
        if "times" not in vars(self):
            return self._panel.clock(channel, len(self))
        return self.times[channel] if isinstance(self.times, tuple) else self.times

    def future(self, horizon: int, channel: int = 0) -> pd.Index:
        """The next `horizon` stamps after a channel's last."""
        return following(self.stamps(channel), horizon, self.step, self.schedule)

    def select(self, columns: str | Sequence[str]) -> "Series":
        """The named channels, in the order given."""
        names = (columns,) if isinstance(columns, str) else tuple(columns)
        positions = {name: position for position, name in enumerate(self.columns)}
        absent = [name for name in names if name not in positions]
        if absent or not names:
            cause = f"has no column {listing(absent)}" if absent else "needs at least one column"
            raise TsjaxError(
                f"{listing([self.name])} {cause}. Its columns are {listing(self.columns, 30)}."
            )
        chosen = [positions[name] for name in names]
        if "_panel" in vars(self):
            return as_series(panel_of(self).take(np.array(chosen)), len(self), **self._labels())
        times = self.times if self.aligned else tuple(self.stamps(channel) for channel in chosen)
        return dataclasses.replace(self, values=self.values[:, chosen], columns=names, times=times)

    def slice(self, start: int | None, stop: int | None) -> "Series":
        """Rows `start` to `stop`, counted as in a Python slice. A fixed split no longer applies."""
        rows = range(len(self))[start:stop]
        if "_panel" in vars(self) and rows:
            panel = panel_of(self)
            first, end = (row - len(self) + panel.lengths for row in (rows.start, rows.stop))
            panel = panel.cut(np.minimum(np.maximum(first, 0), end - 1), end)
            return as_series(panel, len(rows), **self._labels() | {"split": None})
        if isinstance(self.times, tuple):
            times = tuple(clock[start:stop] for clock in self.times)
        else:
            times = self.times[start:stop]
        return dataclasses.replace(self, values=self.values[start:stop], times=times, split=None)

    def to_frame(self) -> pd.DataFrame:
        """A wide table indexed by time; a long one (`unique_id, ds, y`) when not aligned."""
        if self.aligned:
            return pd.DataFrame(self.values, self.stamps(), list(self.columns), copy=True)
        panel = panel_of(self)
        begun = panel.ages >= panel.observed_span()[0][panel.owners]
        names = np.array(self.columns, object)[panel.owners[begun]]
        stamps = panel.stamps[panel.places[begun]]
        return pd.DataFrame({"unique_id": names, "ds": stamps, "y": panel.values[begun]})

    def _labels(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in _LABELS}


_LABELS = {"name": "series", "notes": (), "split": None, "benchmark": None}


def as_series(panel: Panel, rows: int | None = None, **labels: Any) -> Series:
    """A series that keeps its values in `panel`. `labels` are its name, notes and so on."""
    series = object.__new__(Series)
    vars(series).update(_LABELS | labels, _panel=panel, _rows=rows or int(panel.lengths.max()))
    vars(series).update(
        columns=panel.names, step=panel.step, schedule=panel.schedule, _origin=panel
    )
    return series


def relabelled(series: Series, **labels: Any) -> Series:
    """`dataclasses.replace` for a name or notes, which does not make a long table dense."""
    copy = object.__new__(Series)
    vars(copy).update(vars(series) | labels)
    return copy


def reading_of(series: Series) -> Mapping[str, Any]:
    """The options that read another table as this one was read."""
    return {} if series._origin is None else series._origin.reading


def panel_of(series: Series) -> Panel:
    """The series in the form that the rest of the package works on."""
    if "values" not in vars(series):
        return series._panel
    if "_panel" in vars(series):  # Its dense values have been handed out, and may have been edited.
        stored: Panel = series._panel
        rows = stored.ages + (len(series) - stored.lengths)[stored.owners]
        return stored.replace(values=series.values[rows, stored.owners])
    rows, count = series.values.shape
    names, apart = np.array(series.columns, object), isinstance(series.times, tuple)
    panel = Panel(
        names=series.columns,
        ids=names if apart else None,
        columns=np.full(count, "y", object) if apart else names,
        values=series.values.T.flatten(),
        offsets=np.arange(count + 1) * rows,
        clocks=series.times if apart else (series.times,),
        clock_of=np.arange(count) * apart,
        starts=np.zeros(count, int),
        step=series.step,
        schedule=series.schedule,
        reading=reading_of(series),
    )
    origin, first = series._origin, panel.observed_span()[0]
    if origin is not None and (places := places_in(origin.names, names)).min(initial=0) >= 0:
        panel = panel.replace(categories=origin.categories, keys=origin.keys, labels=origin.labels)
        if origin.ids is not None:
            ids = origin.ids[places]
            panel = panel.replace(ids=ids, columns=origin.columns[places])
            first, apart = pd.Series(first).groupby(ids).transform("min").to_numpy(), True
    return panel.cut(first, panel.lengths) if apart else panel
