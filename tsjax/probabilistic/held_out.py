"""Dated forecasts of rows that a model had not learned from, beside what came."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsjax.data.names import places_in
from tsjax.data.origins import Origins, cutoffs_of, origins_at, turns_of, values_after
from tsjax.data.panel import Panel
from tsjax.probabilistic.forecast import Forecast

_BY_FORECAST = ("series", "cutoffs", "ages", "actual", "mean", "quantiles", "scale")
_REVISION = 0.02  # A share of a value.
_MOST_VALUES, _LEAST_A_SERIES, _MOST_A_SERIES = 2_000_000, 3, 500


@dataclass(frozen=True, eq=False, repr=False)
class HeldOut:
    """The parts of a `Forecast` without its panel, so that a run can keep them.

    Attributes:
        names: The series.
        series: `[forecasts]`, each one's position in `names`.
        cutoffs: `[forecasts]`, the last stamp that each had seen, in ticks.
        ages: `[forecasts]`, the steps from each cutoff to its series' newest value.
        actual: `[forecasts, horizon]`. NaN where a value is missing or has yet to come.
    """

    names: tuple[str, ...]
    series: np.ndarray
    cutoffs: np.ndarray
    ages: np.ndarray
    actual: np.ndarray
    mean: np.ndarray
    levels: Any = None
    quantiles: Any = None
    scale: Any = None

    @classmethod
    def of(cls, forecast: Forecast) -> "HeldOut":
        panel, origins = forecast.panel, forecast.origins
        ages = panel.observed_span()[1][origins.series] - origins.rows
        dated = (panel.names, origins.series, cutoffs_of(panel, origins), ages)
        parts = (forecast.mean, forecast.levels, forecast.quantiles, forecast.scale)
        return cls(*dated, values_after(panel, origins, forecast.horizon), *parts)

    @property
    def horizon(self) -> int:
        return self.mean.shape[1]

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, chosen: Any) -> "HeldOut":
        return self.replace(**{name: part[chosen] for name, part in self.arrays().items()})

    def replace(self, **changes: Any) -> "HeldOut":
        return dataclasses.replace(self, **changes)

    def arrays(self) -> dict[str, np.ndarray]:
        """The parts that have a row for each forecast."""
        return {name: vars(self)[name] for name in _BY_FORECAST if vars(self)[name] is not None}

    def stored(self) -> dict[str, np.ndarray]:
        """All but the names, as a run keeps it."""
        return self.arrays() | ({} if self.levels is None else {"levels": self.levels})

    def among(self, names: tuple[str, ...]) -> "HeldOut":
        """The forecasts of these series."""
        if names == self.names:
            return self
        series = places_in(names, self.names)[self.series]
        return self.replace(names=names, series=series)[series >= 0]

    def on(self, panel: Panel) -> "HeldOut":
        """For the series of a newer panel, with the values that have come since.

        A series whose past has been restated, as a total's is when a member leaves the data, is
        no longer the one that was forecast, and is left out.
        """
        kept = self.among(panel.names)
        origins = origins_at(panel, kept.series, kept.cutoffs)
        inside = (origins.rows > 0) & (cutoffs_of(panel, origins) == kept.cutoffs)
        actual = kept.actual.copy()
        actual[inside] = values_after(panel, origins[inside], self.horizon)
        # Forecasts from before the panel's start have aged as much as their series' others.
        passed = panel.observed_span()[1]
        passed[kept.series[inside]] -= (origins.rows + kept.ages)[inside]
        change = np.abs(actual - kept.actual)
        revised, compared = (
            np.bincount(kept.series, cells.sum(1), len(panel))
            for cells in (change > _REVISION * np.abs(kept.actual), np.isfinite(change))
        )
        restated = (2 * revised > compared)[kept.series]
        return kept.replace(actual=actual, ages=kept.ages + passed[kept.series])[~restated]

    def joined(self, later: "HeldOut") -> "HeldOut":
        """With more forecasts of the same series."""
        more = later.arrays()
        return self.replace(**{k: np.concatenate([v, more[k]]) for k, v in self.arrays().items()})

    def newest(self) -> "HeldOut":
        """As many of each series' newest forecasts as a run should keep."""
        return self[self.newest_places(_MOST_VALUES, _MOST_A_SERIES)]

    def newest_places(self, values: int, most_a_series: int) -> np.ndarray:
        """A mask of the newest forecasts that hold so many values, of some series if need be."""
        size = self.horizon * (2 if self.levels is None else 2 + len(self.levels))
        series, most = np.unique(self.series), max(values // size, 1)
        kept = int(np.clip(most // len(series), _LEAST_A_SERIES, most_a_series))
        order = np.argsort(self.ages, kind="stable")
        turns = turns_of(Origins(self.series[order], order))[np.argsort(order)]
        some = series[:: -(-min(len(self), kept * len(series)) // most)]
        return (turns < kept) & np.isin(self.series, some)

    def covered(self) -> int:
        """How many rows of all series were forecast at least once."""
        order = np.lexsort((self.ages, self.series))
        series, ages = self.series[order], self.ages[order]
        gaps = np.where(np.diff(series, prepend=-1) == 0, np.diff(ages, prepend=0), ages)
        return int(gaps.clip(0, self.horizon).sum())
