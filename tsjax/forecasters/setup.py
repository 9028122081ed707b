"""The record of how a model was fitted, and how it sees data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tsjax.data.names import among, places_in
from tsjax.data.panel import Panel
from tsjax.data.scaling import Scaler
from tsjax.data.schema import Schema
from tsjax.data.series import Series
from tsjax.data.splits import Split
from tsjax.data.steps import same_step
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.features.encoding import Feature
from tsjax.forecasters.sizes import observed_rows
from tsjax.training.recipe import Recipe

# Beyond this many deviations a value's square overflows float32 in a sum.
LARGEST = 1e15


@dataclass(frozen=True)
class Setup:
    """Everything that decides a fit, besides the module. Equal setups give equal weights.

    Attributes:
        columns: The series that the model read, of which it learned `targets`.
        by_row: The series are lined up row by row, as a wide table's columns are. They were
            divided at the same rows, and a forecast needs a whole lookback of each.
        own_ends: Each series' last values were held out, in place of all rows after a date.
        repairs: Wild values and idle zeros are hidden from the model.
        signed: The series that held a negative value.
        zero_floor: The other series are not forecast below zero.
        cold_start: A young series borrows the season of the older ones.
        symmetric_bands: The bands are as wide below the forecast as above it.
        from_last_row: A forecast begins after the last row, even if that is blank.
        gap_season: The season that a long gap repeats, for a model that is not told of gaps.
        init: A digest of the weights that training started from, unless they were fresh.
    """

    name: str
    dataset: str
    data_digest: str
    columns: tuple[str, ...]
    targets: tuple[str, ...]
    step: str | None
    season: int
    split: Split
    scaler: Scaler
    lookback: int
    horizon: int
    calendar: tuple[str, ...] = ()
    preset: str = "fast"
    recipe: Recipe = field(default_factory=Recipe)
    seed: int = 0
    refit: bool = False
    own_optimizer: bool = False
    budget: float | None = None
    schema: Schema = field(default_factory=Schema)
    features: tuple[Feature, ...] = ()
    by_row: bool = False
    own_ends: bool = False
    repairs: bool = False
    signed: tuple[str, ...] = ()
    zero_floor: bool = True
    cold_start: bool = False
    symmetric_bands: bool = False
    from_last_row: bool = False
    init: str | None = None
    gap_season: int = 1

    @property
    def least_rows(self) -> int:
        """The shortest history that it can forecast from."""
        return self.lookback if self.by_row else 1

    def trimmed(self, panel: Panel) -> Panel:
        """Without the blank rows after each series' last value or, `by_row`, after all."""
        return panel.head(observed_rows(panel, each=not self.by_row))

    def check_history(self, series: Series) -> None:
        if len(series) < self.least_rows:
            raise TsjaxError(
                f"The model reads the last {self.lookback} rows, and {series.name!r} has "
                f"{len(series)}. Give more history, or fit a model with a shorter lookback."
            )

    def check_step(self, series: Series) -> None:
        if not same_step(series.step, self.step):
            raise TsjaxError(
                f"The model was fitted on {_spell(self.step)}, but {series.name!r} has "
                f"{_spell(series.step)}. Resample the data, or fit a model to it."
            )

    def matched(self, series: Series) -> Series:
        """The series with this setup's columns in order, if it has them and the same step."""
        self.check_step(series)
        return series if series.columns == self.columns else series.select(self.columns)

    def concerned(self, panel: Panel, title: str) -> np.ndarray:
        """The places of the series that this setup knows, in its order, then of any new ids."""
        known = places_in(panel.names, self.columns)
        known = known[known >= 0]
        columns = self.schema.targets
        if not columns and panel.ids is not None and self.targets == self.columns:
            columns = tuple(pd.unique(panel.columns[known] if len(known) else panel.columns))
        new = np.setdiff1d(np.flatnonzero(among(panel.columns, columns)), known)
        if not len(new) and not set(self.targets) & set(panel.names):
            raise TsjaxError(
                f"{quoted(title)} has no column {listing(columns or self.targets)}. "
                f"Its columns are {listing(panel.names, 30)}."
            )
        return np.concatenate([known, new])

    def places(self, panel: Panel) -> np.ndarray:
        """Each series' place among `columns`, or -1 for one that is new."""
        if panel.names == self.columns:
            return np.arange(len(panel))
        return places_in(self.columns, panel.names)

    def is_target(self, panel: Panel) -> np.ndarray:
        return np.append(among(self.columns, self.targets), True)[self.places(panel)]

    def never_negative(self, panel: Panel) -> np.ndarray:
        """The series that held no negative value, in the fit or now."""
        fitted = np.append(among(self.columns, self.signed), False)
        return ~(fitted[self.places(panel)] | panel.signed()) & self.zero_floor

    def scaler_for(self, panel: Panel, rows: np.ndarray) -> Scaler:
        """The stored scales, and for new series those of their first `rows`."""
        if panel.names == self.columns:
            return self.scaler
        places = self.places(panel)
        own = Scaler.fit(panel, rows, self.scaler.variation).arrays
        mean, scale = np.where(places >= 0, self.scaler.arrays[:, places], own).tolist()
        return Scaler(tuple(mean), tuple(scale), self.scaler.variation)

    def standardised(self, panel: Panel, rows: int, scaler: Scaler | None = None) -> np.ndarray:
        """The newest rows of each series as `[series, rows]`, with NaN where values are missing."""
        scaled = (scaler or self.scaler).standardise(panel.dense(rows).T)
        return scaled.T.clip(-LARGEST, LARGEST).astype(np.float32, order="C")


def _spell(step: str | None) -> str:
    return "undated rows" if step is None else f"a step of {step}"
