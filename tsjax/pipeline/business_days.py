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
    horizon, reach = setup.horizon, 2 * (setup.horizon + _WEEK)
    if not (shut := shut_ahead(panel, setup, reach)).any():
        return table
    if setup.schema.known:
        return table[~shut[:, :horizon].ravel()]
    steps, longer = np.argsort(shut, kind="stable")[:, :horizon], panel.head(panel.history + reach)
    stamps = longer.stamps[((longer.first_places + panel.history)[:, None] + steps).ravel()]
    weeks_beyond = np.ceil((steps + 1 - horizon) / _WEEK).clip(0).astype(int)
    sources = horizon * np.arange(len(panel))[:, None] + (steps - _WEEK * weeks_beyond).clip(0)
    return table.iloc[sources.ravel()].assign(ds=stamps)


def shut_ahead(panel: Panel, setup: Setup, steps: int) -> np.ndarray:
    """`[series, steps]`: the business days on holidays that mostly had no values.

    A holiday that the history lacks goes as the others went.
    """
    if setup.step != "B" or not (place := setup.schema.holidays):
        return np.zeros((len(panel), steps), bool)
    rows, panel = panel.history, panel.head(panel.history + steps)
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
    return shut[(panel.first_places + rows)[:, None] + np.arange(steps)]
