"""A forecast as a distribution. Every band, table and score is made from one."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import level_of
from tsjax.data.origins import Origins, steps_after
from tsjax.data.panel import Panel
from tsjax.data.periods import checked_period
from tsjax.errors import TsjaxError
from tsjax.io.adjustments import read_adjustments
from tsjax.limits import check_paths
from tsjax.probabilistic import sums
from tsjax.probabilistic.adjusting import adjusted
from tsjax.probabilistic.levels import Levels, normal_quantiles, quantile_columns
from tsjax.probabilistic.paths import Draw, mapped

DECILES = np.arange(1, 10) / 10


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The steps after some origins, in the data's own units.

    Attributes:
        panel: The series that were forecast.
        origins: Where each forecast begins in them.
        mean: `[forecasts, horizon]`, the point forecast.
        levels: `[levels]`, the probabilities of `quantiles` in rising order. None for a point
            forecast.
        quantiles: `[forecasts, horizon, levels]`, or None.
        scale: `[forecasts]`, how much each series moved before its origin. The bands of a point
            forecast are in proportion to it. If it is None, tsjax measures it.
        notes: What a user should know about it.
        draw: What makes its `paths`. `tsjax.predict` sets it.
        baseline: After `adjust`, the model's own `mean`. Otherwise None.
        adjustments: The rows that `adjust` was given, as dicts.
    """

    panel: Panel
    origins: Origins
    mean: np.ndarray
    levels: Any = None
    quantiles: Any = None
    scale: Any = None
    notes: tuple[str, ...] = ()
    draw: Draw | None = None
    baseline: Any = None
    adjustments: tuple[dict[str, Any], ...] = ()

    @property
    def horizon(self) -> int:
        """Steps in each forecast."""
        return self.mean.shape[1]

    def replace(self, **changes: Any) -> "Forecast":
        """A copy with some parts changed."""
        return dataclasses.replace(self, **changes)

    def noted(self, *notes: str) -> "Forecast":
        """A copy with more notes."""
        return self.replace(notes=(*self.notes, *notes)) if notes else self

    def clip(self, low: Any, high: Any) -> "Forecast":
        """A copy whose mean and quantiles lie within limits, which broadcast against the mean."""
        limits = np.asarray(low)[..., None], np.asarray(high)[..., None]
        quantiles = None if self.levels is None else self.quantiles.clip(*limits)
        return self.replace(mean=self.mean.clip(low, high), quantiles=quantiles)

    def quantile(self, level: Any) -> np.ndarray:
        """`[forecasts, horizon]` for a probability, with one more axis for a list of them.

        Between and beyond its own levels, quantiles are spaced as a normal distribution's.
        """
        if self.levels is None:
            raise TsjaxError("This is a point forecast. `tsjax.fit` gives its model quantiles.")
        quantiles = interpolated(self.quantiles, self.levels, np.ravel(level))
        return quantiles if np.ndim(level) else quantiles[..., 0]

    def paths(self, count: int, seed: int = 0) -> np.ndarray:
        """`[forecasts, horizon, count]`: possible futures, joint over all steps and series."""
        check_paths(count, self.mean.size)
        paths, done = np.empty((*self.mean.shape, count)), 0
        for block in self._draw()(count, seed):
            paths[..., done : done + block.shape[-1]] = block
            done += block.shape[-1]
        return paths

    def sum(self, *, over: int | str | None = None, by: Any = None) -> "Forecast":
        """The forecast of sums, with their own quantiles and paths.

        Args:
            over: A number of steps, `horizon`, `week`, `month`, `quarter` or `year`.
            by: The id column or columns to keep. With `[]`, all series are added up.
        """
        result = self.replace(draw=self._draw())
        if by is not None:
            result = sums.at_level(result, level_of(by, self.panel))
        if over is not None:
            result = sums.over_periods(result, checked_period(over, self.panel.step, self.horizon))
        return result

    def adjust(self, adjustments: Any) -> "Forecast":
        """The forecast after a planner's changes. Its quantiles, paths and totals move with it.

        Args:
            adjustments: A file, a table or a list of dicts. Each row has `unique_id`, `start`,
                `end`, one of `set`, `add` and `times` for each step between, and perhaps a
                `reason`. A change to a total is shared among its members in proportion.
        """
        return adjusted(self, read_adjustments(adjustments, self.panel))

    def _draw(self) -> Draw:
        if self.draw is None:
            raise TsjaxError("Only a forecast from `tsjax.predict` has paths and sums.")
        return self.draw

    def to_frame(self, level: Levels = None, quantiles: Levels = None) -> pd.DataFrame:
        """A row for each step: `unique_id`, `ds`, `forecast`, and any bands and quantiles.

        Args:
            level: Percentages, such as `[80, 95]`, to give `lo-80`, `hi-80` and so on for.
            quantiles: Probabilities, such as `[0.1, 0.9]`, to give a column for.
        """
        by_id = len(set(self.panel.columns[self.origins.series])) == 1
        table = frame_of(self, quantile_columns(level, quantiles), by_id)
        return table.dropna(subset="forecast", ignore_index=True)

    def __getitem__(self, chosen: Any) -> "Forecast":
        """Some of the forecasts, by their positions or by a mask."""
        names = ("origins", "mean", "quantiles", "scale", "baseline")
        parts = {name: vars(self)[name] for name in names}
        parts = {name: part[chosen] for name, part in parts.items() if part is not None}
        return self.replace(**parts, draw=self.draw and mapped(self.draw, lambda all: all[chosen]))

    def __repr__(self) -> str:
        levels = 0 if self.levels is None else len(self.levels)
        return f"Forecast(forecasts={len(self.origins)}, horizon={self.horizon}, levels={levels})"


def frame_of(forecast: Forecast, columns: dict[str, float], by_id: bool) -> pd.DataFrame:
    """The table, with a column of each of these names for its probability."""
    steps = steps_after(forecast.panel.replace(inputs=None), forecast.origins, forecast.horizon)
    names = steps.ids if by_id and steps.ids is not None else np.array(steps.names, object)
    table = {
        "unique_id": pd.Index(names, dtype=str).repeat(forecast.horizon),
        "ds": steps.stamps[steps.places],
        "forecast": forecast.mean.ravel(),
    }
    if forecast.baseline is not None:
        table["baseline"] = forecast.baseline.ravel()
    return pd.DataFrame(table | {n: forecast.quantile(p).ravel() for n, p in columns.items()})


def interpolated(quantiles: Any, levels: np.ndarray, wanted: np.ndarray) -> Any:
    """The quantiles `[..., wanted]` from those `[..., levels]`, in NumPy or JAX."""
    places = np.abs(np.subtract.outer(wanted, levels)).argmin(1)
    if np.allclose(np.asarray(levels)[places], wanted, rtol=0, atol=1e-7):
        return quantiles[..., places]
    # From the median, so that a level far from zero does not swamp the distances.
    median = quantiles[..., [int(np.abs(np.asarray(levels) - 0.5).argmin())]]
    return median + (quantiles - median) @ shares_of(levels, wanted).astype(quantiles.dtype)


def shares_of(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The linear map `[levels, wanted]` between quantiles. Tails grow from the median."""
    known, z = normal_quantiles(levels), normal_quantiles(wanted)
    units = np.eye(len(known))
    shares = np.array([np.interp(z, known, unit) for unit in units])
    median = np.array([np.interp([0], known, unit) for unit in units])
    edge = np.clip(z, known[0], known[-1])
    beyond = np.divide(z, edge, out=np.ones_like(z), where=z * edge > 0)
    return median + (shares - median) * beyond
