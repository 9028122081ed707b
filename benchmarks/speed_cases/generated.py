"""Made-up data of any shape."""

import numpy as np
import pandas as pd

import tsjax


def generated_series(rows: int, channels: int) -> tsjax.Series:
    """A daily wave and noise in each hourly channel."""
    rng = np.random.default_rng(0)
    values = rng.normal(scale=0.3, size=(rows, channels))
    for channel, phase in enumerate(rng.uniform(0, 24, channels)):
        values[:, channel] += np.sin((np.arange(rows) + phase) * 2 * np.pi / 24)
    times = pd.date_range("2000-01-01", periods=rows, freq="h")
    return tsjax.Series(values, tuple(map(str, range(channels))), times, "h", "generated")


def generated_panel(months: int, series: int, first: int = 0) -> pd.DataFrame:
    """A long table of monthly sales, each with its own size, season, drift and noise.

    The ids are numbered from `first`, which is also the seed.
    """
    rng = np.random.default_rng(first)
    size, swing, phase, drift = rng.normal([6, 0.2, 0, 0.003], [1, 0.1, 2, 0.005], (series, 4)).T
    season = swing * np.sin((np.arange(months)[:, None] + phase) * 2 * np.pi / 12)
    level = size + np.cumsum(rng.normal(drift, 0.02, (months, series)), 0)
    values = np.exp(level + season + rng.normal(0, 0.05, (months, series)))
    table = {
        "unique_id": pd.Index([f"item{i:06}" for i in range(first, first + series)]).repeat(months),
        "ds": np.tile(pd.date_range("2016-01-01", periods=months, freq="MS"), series),
        "y": values.T.ravel().round(2),
    }
    return pd.DataFrame(table)
