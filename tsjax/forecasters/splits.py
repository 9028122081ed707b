"""Dividing a panel into the rows to learn from, to check on and to keep for a test."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.data.profile import Profile
from tsjax.data.scaling import Scaler
from tsjax.data.seasonality import find_cycles, season_length
from tsjax.data.series import Series
from tsjax.data.splits import (
    Split,
    ends_by_date,
    ends_of_their_own,
    split_as_asked,
    split_dates,
    split_rows,
)
from tsjax.forecasters import sizes
from tsjax.forecasters.request import Request
from tsjax.models.sizes import Settings
from tsjax.transforms.repairs import repaired, while_active

_MOST_CHANNELS = 2000  # A window of more ids is unwieldy.
_OUTAGE = 0.05  # The share of all rows from which a gap is an outage.


class Needs(NamedTuple):
    """What a forecaster asks of its data.

    Attributes:
        name: For messages.
        settings: The user's, once checked.
        horizon: The one that it was built for, if any.
        by_row: It reads series lined up row by row, where the data allows that.
        learns: It cannot do without training windows.
        masks: It is told which values are missing.
        raw: It is shown every value, even one that would be repaired.
        inputs: Whether it reads no inputs, the `raw` columns, all their `encoded` features, or the
            `selected` ones that show an effect.
    """

    name: str
    settings: Settings
    horizon: int | None = None
    by_row: bool = False
    learns: bool = False
    masks: bool = True
    raw: bool = False
    inputs: Literal["none", "raw", "encoded", "selected"] = "none"


@dataclass(frozen=True)
class Splits:
    """A divided panel, and what its training rows show.

    Attributes:
        panel: Up to the end of the validation part, so nothing can learn from the test rows.
        ends: `[parts, series]`, the row of each series at which each part ends.
        split: The same in steps since the earliest stamp.

    The flags are those of `Setup`.
    """

    panel: Panel
    ends: np.ndarray
    split: Split
    profile: Profile
    scaler: Scaler
    repairs: bool
    by_row: bool = False
    own_ends: bool = False

    @property
    def training(self) -> Panel:
        """What to choose features on. Own ends are too short a stretch to keep from that."""
        return self.panel if self.own_ends else self.panel.until(self.ends[0])

    def lined_up(self, horizon: int) -> "Splits":
        """The same data, divided at the same rows of every series."""
        split = split_rows(self.split.test, horizon, False) if self.own_ends else self.split
        panel = self.panel.head(self.panel.rows_at(self.panel.stamp(self.panel.lengths - 1).max()))
        ends = same_ends(split, panel)
        return replace(self, panel=panel, ends=ends, split=split, by_row=True, own_ends=False)


def fills_a_grid(panel: Panel) -> bool:
    """Whether the series have one span on one clock, as the columns of a wide table do."""
    if panel.ids is None:
        return True
    if len(panel) > _MOST_CHANNELS:
        return False
    rows = sizes.observed_rows(panel, each=True)
    lasts = panel.stamp(rows - 1)
    return bool((lasts == lasts[0]).all() and np.ptp(rows) == 0)


def divide(
    panel: Panel, targets: tuple[str, ...], series: Series, request: Request, needs: Needs
) -> Splits:
    """Divide a panel, or refuse sizes that do not fit. `series` gives its name and protocol."""
    panel = panel.head(sizes.observed_rows(panel, each=not needs.by_row))
    # A benchmark's protocol takes every value as it is, and so does a naive forecast.
    repairs = needs.masks or (request.refit and needs.learns)
    repairs = repairs and not (series.split or needs.raw)
    if request.refit and needs.masks and not needs.learns:
        return _at_own_ends(panel, request.steps, repairs)

    timeline = None if needs.by_row else panel.timeline()
    split = _split_of(panel, timeline, targets, series, request, needs)
    if timeline is None:
        ends = np.subtract.outer(split, panel.lengths.max() - panel.lengths).clip(0)
    else:
        ends = ends_by_date(panel, timeline, split)
    _check_values(panel, targets, ends, split)
    seen = panel.head(np.maximum(ends[1], 1))
    seen.values[seen.ages >= ends[1][seen.owners]] = np.nan  # The one cell of a later series.
    if repairs:
        mended = _repaired(seen)
        # The training rows may all lie before a launch. They are then all there is to learn from.
        seen = mended if _has_values(mended, targets, 0 * ends[0], ends[0]) else seen
    profile = Profile.of((seen if repairs else panel).until(ends[0]))
    scaler = Scaler.fit(seen if request.refit else panel, ends[0])
    ends = same_ends(split, panel) if needs.by_row else ends
    return Splits(seen, ends, split, profile, scaler, repairs, needs.by_row)


def same_ends(split: Split, panel: Panel) -> np.ndarray:
    return np.repeat(np.array(split)[:, None], len(panel), 1)


def _at_own_ends(panel: Panel, horizon: int, repairs: bool) -> Splits:
    """A model that needs no rows to learn from holds out what each series can spare."""
    steps = len(panel.timeline())
    panel = _repaired(panel) if repairs else panel
    profile = Profile.of(panel)
    ends = ends_of_their_own(panel, horizon, profile.season)
    split = Split(steps - int(np.median(ends[1] - ends[0])), steps, steps)
    return Splits(panel, ends, split, profile, Scaler.fit(panel, ends[1]), repairs, own_ends=True)


def _repaired(panel: Panel) -> Panel:
    return repaired(panel, season_length(find_cycles(while_active(panel, 1))))


def _split_of(
    panel: Panel,
    timeline: pd.Index | None,
    targets: tuple[str, ...],
    series: Series,
    request: Request,
    needs: Needs,
) -> Split:
    """The split that was asked for, or the usual one, of a timeline or else of the rows."""
    steps = int(panel.lengths.max()) if timeline is None else len(timeline)
    if isinstance(request.split, Split):
        return Split(*(min(end, steps) for end in request.split))
    if request.split is not None:
        split = split_as_asked(request.split, panel.timeline())
        _check_windows(split, request, needs.learns, series.name)
        return split
    with_test, working = not request.refit, _outside_outages(panel, targets, steps, timeline)

    def split_for(horizon: int) -> Split:
        if series.split and with_test:
            return Split(*series.split)
        if timeline is None or len(working) < steps:
            split = split_rows(len(working), horizon, with_test)
            return Split(*(int(working[end - 1]) + 1 if end > 0 else end for end in split))
        return split_dates(panel, timeline, horizon, with_test)

    def room_for(horizon: int) -> int:
        return sizes.room_in(split_for(horizon), horizon, with_test, needs.learns and needs.by_row)

    sizes.check_room(series.name, steps, request.lookback, request.steps, room_for)
    return split_for(request.steps)


def _outside_outages(
    panel: Panel, targets: tuple[str, ...], steps: int, timeline: pd.Index | None
) -> np.ndarray:
    """The rows that the parts are shares of: all but long gaps in every target at once."""
    cells = np.isfinite(panel.values) & among(panel.names, targets)[panel.owners]
    if timeline is None:
        rows = (panel.ages + (steps - panel.lengths)[panel.owners])[cells]
    else:
        rows = np.searchsorted(ticks_of(timeline), ticks_of(panel.stamps))[panel.places[cells]]
    filled = np.bincount(rows, minlength=steps)[:steps] > 0
    gaps = np.cumsum(filled)
    lengths = np.bincount(gaps, ~filled)[gaps]
    return np.flatnonzero(filled | (lengths <= max(_OUTAGE * steps, 1)))


def _check_windows(split: Split, request: Request, learns: bool, title: str) -> None:
    lookback, horizon = request.lookback or sizes.LEAST_LOOKBACK, request.steps
    least = lookback + horizon * learns, horizon, horizon
    rows = np.diff([0, *split])
    for part, has, wants in zip(("training", "validation", "test"), rows, least, strict=True):
        if has < wants:
            asked = f"a lookback of {lookback} and " if part == "training" else ""
            raise sizes.TooLittleDataError(
                f"That split leaves {has:,} of the {split.test:,} rows of {title!r} for {part}, "
                f"and one window with {asked}a horizon of {horizon} needs {wants:,}. Give that "
                "part more rows, or use smaller sizes."
            )


def _has_values(
    panel: Panel, targets: tuple[str, ...], first: np.ndarray, stop: np.ndarray
) -> bool:
    inside = (first[panel.owners] <= panel.ages) & (panel.ages < stop[panel.owners])
    counts = panel.total(inside & np.isfinite(panel.values))
    return bool(counts[among(panel.names, targets)].any())


def _check_values(panel: Panel, targets: tuple[str, ...], ends: np.ndarray, split: Split) -> None:
    starts, first = (0 * ends[0], ends[0]), (0, split.train)
    for index, part in enumerate(("training", "validation")):
        if not _has_values(panel, targets, starts[index], ends[index]):
            raise sizes.TooLittleDataError(
                f"The columns to forecast have no values in the {part} rows ({first[index]:,} to "
                f"{split[index]:,}). Cut the empty stretch from the data."
            )
