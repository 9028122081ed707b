"""Made-up data of any shape."""

import numpy as np
import pandas as pd
from scipy import signal

import tsjax

# The rows, channels and step of the papers' wide data sets.
WIDE = {
    "electricity": (26_304, 321, "h"),
    "traffic": (17_544, 862, "h"),
    "solar": (52_560, 137, "10min"),
}
_KINDS, _FACTORS = 12, 8


def generated_series(rows: int, channels: int, step: str = "h") -> tsjax.Series:
    """Channels with daily and weekly cycles, slow factors that they share, and noise of their own.

    Each channel blends a few kinds of week, so no one linear map suits them all, and the factors
    scale its cycle as well as its level.
    """
    rng = np.random.default_rng(0)
    times = pd.date_range("2016-07-01", periods=rows, freq=step)
    day = pd.Timedelta("1D") // (times[1] - times[0])

    def wandering(count: int, memory: float) -> np.ndarray:
        kept, shocks = np.exp(-1 / memory), rng.standard_normal((rows, count), np.float32)
        return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, axis=0)

    angles = 2 * np.pi * np.arange(rows)[:, None] / day * np.arange(1, 5)
    harmonics = np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(np.arange(1, 5), 2)
    weekday, change = harmonics @ rng.normal(size=(2, 8, _KINDS))
    kinds = np.where(
        np.asarray(times.dayofweek)[:, None] < 5, weekday, (weekday + change) / 2 - 0.5
    )
    cycles = kinds @ rng.dirichlet(np.full(_KINDS, 0.15), channels).T
    shared = wandering(_FACTORS, 10 * day) @ rng.normal(0, _FACTORS**-0.5, (_FACTORS, channels))
    logarithms = 0.3 * cycles + 0.1 * shared + 0.08 * wandering(channels, day / 6)
    values = np.exp(logarithms + rng.normal(3, 1, channels))
    return tsjax.Series(values.round(3), tuple(map(str, range(channels))), times, step, "generated")


def write_benchmark(name: str) -> None:
    """A file in this folder that `load_dataset` takes for `electricity` or `traffic`."""
    series = generated_series(*WIDE[name])
    table = pd.DataFrame(series.values, series.stamps(), list(series.columns))
    table.to_csv(f"{name}.csv", index_label="date")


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
