"""Made-up hourly data of any shape."""

import numpy as np
import pandas as pd

import tsjax


def generated_series(rows: int, channels: int) -> tsjax.Series:
    """A daily wave and noise in each channel."""
    rng = np.random.default_rng(0)
    values = rng.normal(scale=0.3, size=(rows, channels))
    for channel, phase in enumerate(rng.uniform(0, 24, channels)):
        values[:, channel] += np.sin((np.arange(rows) + phase) * 2 * np.pi / 24)
    times = pd.date_range("2000-01-01", periods=rows, freq="h")
    return tsjax.Series(values, tuple(map(str, range(channels))), times, "h", "generated")
