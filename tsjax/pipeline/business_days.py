"""Forecasts of business days, which skip the holidays."""

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel
from tsjax.features.holidays import ANY, falls_on, holidays_around
from tsjax.forecasters.setup import Setup

_WEEK = 5


def without_holidays(table: pd.DataFrame, setup: Setup, panel: Panel) -> pd.DataFrame:
    """Skip those holidays in a table of each series' steps on which the data has had no values.

    The clock keeps a step for a holiday, so that the week stays in phase. Days after the horizon
    make up the number, each with the forecast for its weekday a week before. With known inputs
    they do not, since theirs would be ignored.
    """
    if setup.step != "B" or not setup.schema.holidays:
        return table
    horizon, reach = setup.horizon, 2 * (setup.horizon + _WEEK)
    longer = panel.head(panel.history + reach)
    shut = _shut(longer, setup.schema.holidays)
    if not shut.any():
        return table

    cells = (longer.offsets[:-1] + panel.history)[:, None] + np.arange(reach)
    if setup.schema.known:
        return table[~shut[cells[:, :horizon]].ravel()]
    steps = np.argsort(shut[cells], axis=1, kind="stable")[:, :horizon]
    stamps = longer.stamps[longer.places[np.take_along_axis(cells, steps, 1).ravel()]]
    weeks_beyond = np.ceil((steps + 1 - horizon) / _WEEK).clip(0).astype(int)
    sources = horizon * np.arange(len(panel))[:, None] + (steps - _WEEK * weeks_beyond).clip(0)
    return table.iloc[sources.ravel()].assign(ds=stamps)


def _shut(panel: Panel, place: str) -> np.ndarray:
    """The cells on holidays that mostly had no values. One that is new goes as the others went."""
    seen = panel.stamps[np.unique(panel.places[np.isfinite(panel.values)])]
    worked = seen.tz_localize(None).to_numpy().astype("datetime64[D]")
    shut, usually = np.zeros(len(panel.stamps), bool), True
    for name, days in holidays_around(place, panel.stamps).items():
        past = days[np.is_busday(days) & (days >= worked.min()) & (days <= worked.max())]
        closed = bool(np.isin(past, worked).mean() <= 0.5) if len(past) else usually
        if name == ANY:
            usually = closed
        elif closed:
            shut |= falls_on(panel.stamps, "B", days)
    return shut[panel.places]
