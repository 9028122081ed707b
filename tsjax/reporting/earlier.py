"""What a forecast is compared with: the same dates a year earlier, and the steps just before."""

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.clocks import ticks_of
from tsjax.data.origins import origins_at
from tsjax.data.steps import DAY, WEEK, YEAR, mean_length, months_in
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.wording import Pace

A_YEAR_EARLIER, JUST_BEFORE = "a year earlier", "the period before"
_ENOUGH = 0.7  # The share of a series' steps that need an earlier value.
_MICROSECOND = pd.Timedelta(microseconds=1)


def earlier_values(catalogue: Catalogue) -> dict[str, pd.Series]:
    """For each row, the value to compare it with, by each comparison that some series allows."""
    panel, codes = catalogue.panel, catalogue.codes
    ticks = pd.Series(ticks_of(pd.Index(catalogue.rows["ds"])))
    groups, every = catalogue.by_series(ticks), np.arange(len(catalogue))

    def values_at(rows: np.ndarray) -> pd.Series:
        cells = panel.offsets[codes] + rows.clip(0, panel.lengths[codes] - 1)
        return pd.Series(np.where(rows >= 0, panel.values[cells], np.nan))

    earlier = {}
    step = mean_length(panel.step) if panel.step else None
    if panel.step and step is not None and (step >= DAY or groups.size().max() * step >= WEEK):
        # 52 weeks, so that a Monday is compared with a Monday.
        year = YEAR if months_in(panel.step) else 52 * WEEK
        wanted, slack = ticks.to_numpy() - year // _MICROSECOND, step / 2 // _MICROSECOND
        rows = origins_at(panel, codes, wanted + slack).rows - 1
        stamps = ticks_of(panel.stamps)[panel.first_places[codes] + rows.clip(0)]
        close = (stamps >= wanted - slack) & (stamps < groups.transform("min"))
        earlier[A_YEAR_EARLIER] = values_at(rows).where(close)
    # Whole days or weeks back, so that no night is compared with a day, or a weekend with a week.
    lengths, steps = calendar_lengths(panel), int(groups.size().max())
    cycle = lengths.get("day") or lengths.get("week", 1)
    back = -(-steps // cycle) * cycle
    starts = origins_at(panel, every, groups.min().to_numpy() - 1).rows - back
    before = values_at(starts[codes] + groups.cumcount().to_numpy())
    if not before.equals(earlier.get(A_YEAR_EARLIER)):
        earlier[JUST_BEFORE if back == steps else f"{Pace.of(panel).span(back)} earlier"] = before
    return {name: values for name, values in earlier.items() if _covered(catalogue, values).any()}


def changes(catalogue: Catalogue, earlier: pd.Series) -> pd.Series:
    """Each series' forecast over its earlier values, less one, on the steps that have both."""
    now, then, size = (
        catalogue.by_series(values.where(earlier.notna())).sum()
        for values in (catalogue.rows["forecast"], earlier, earlier.abs())
    )
    # A percentage says nothing about values that cross zero.
    return (now / then - 1).where(_covered(catalogue, earlier) & (then > 0.9 * size))


def _covered(catalogue: Catalogue, earlier: pd.Series) -> pd.Series:
    return catalogue.by_series(earlier.notna()).mean() >= _ENOUGH
