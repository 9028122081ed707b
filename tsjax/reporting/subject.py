"""What a report is about. The forecast, the backtest and the monitor each fill in a `Subject`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel
from tsjax.data.series import Series, panel_of
from tsjax.data.steps import DAY, mean_length
from tsjax.evaluation.leaderboard import Standings
from tsjax.evaluation.monitoring.findings import Findings
from tsjax.notes import Note, in_order
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.result import Result
from tsjax.reporting.accuracy import Accuracy
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.earlier import changes, earlier_values
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.wording import Pace, percent, quantity


class Figure(NamedTuple):
    """A number for each series, by its place in the catalogue, and the same as text."""

    name: str
    values: pd.Series
    texts: list[str]


@dataclass(frozen=True, eq=False)
class Subject:
    """All that a report's sections may read.

    Attributes:
        result: None if there was nothing to forecast.
        notes: Any besides those of the series, the fit and the result.
        models: The result's models, with the one that the page is about first.
    """

    kind: Literal["forecast", "backtest", "monitor"]
    series: Series
    result: Result | None
    scores: Scorecard | Standings | None
    notes: Sequence[str] = ()
    models: Sequence[str] = ()
    fitted: Fitted | None = None
    inputs: Inputs | None = None
    input_worth: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_forecast(
        cls,
        fitted: Fitted,
        series: Series,
        result: Result | None,
        card: Scorecard | None,
        inputs: Inputs | None,
        notes: Sequence[str] = (),
    ) -> "Subject":
        caveat = result and fitted.predictor.caveat(list(result.bands))
        notes, worth = [*notes, Note(caveat or "", warning=True)], fitted.input_worth or {}
        return cls("forecast", series, result, card, notes, (), fitted, inputs, worth)

    @classmethod
    def of_backtest(cls, series: Series, standings: Standings) -> "Subject":
        """The page is about the best model, and draws the others beside it."""
        result, leader = standings.result, standings.leader
        models = list(dict.fromkeys([leader, *standings.models]))
        tested = result.replace(rows=result.rows[result.rows["model"].isin(models)])
        worth = result.input_worth.get(leader) or {}
        return cls("backtest", series, tested, standings, models=models, input_worth=worth)

    @classmethod
    def of_monitoring(cls, series: Series, findings: Findings) -> "Subject":
        notes = [*findings.alarms(), findings.adjustments or ""]
        return cls("monitor", series, findings.result, findings.standings, notes)

    @functools.cached_property
    def catalogue(self) -> Catalogue:
        assert self.result is not None
        return Catalogue.of(self.result, self.series).with_total()

    @functools.cached_property
    def rows(self) -> pd.DataFrame:
        """The rows of the model that the page is about, with their series' place as `code`."""
        rows = self.catalogue.rows.assign(code=self.catalogue.codes)
        return rows[rows["model"] == self.models[0]] if self.models else rows

    @functools.cached_property
    def data(self) -> Panel:
        """The series that were forecast, as they were read: without inputs or totals."""
        panel = panel_of(self.series)
        if self.result is None:
            return panel
        places = np.flatnonzero(self.catalogue.find(panel.names) >= 0)
        return panel.take(places) if 0 < len(places) < len(panel) else panel

    @functools.cached_property
    def accuracy(self) -> Accuracy | None:
        if isinstance(self.scores, Standings):
            return Accuracy.of_standings(self.scores, self.catalogue)
        if self.scores is None or self.fitted is None:
            return None
        panel = self.data if self.result is None or self.result.sum_over else self.catalogue.panel
        levels = list(self.result.bands) if self.result else []
        return Accuracy.of_scorecard(self.scores, self.fitted, panel, self.data, levels)

    @functools.cached_property
    def pace(self) -> Pace:
        return Pace.of(self.catalogue.panel if self.result else self.data)

    @functools.cached_property
    def all_notes(self) -> list[Note]:
        """The warnings first. Of the notes on reading, all but the warnings go with the data."""
        reading = [note for note in in_order(self.series.notes) if note.warning]
        others = [note for source in (self.fitted, self.result) if source for note in source.notes]
        doubts = (
            [Note(text, warning=True) for text in self.accuracy.doubts] if self.accuracy else []
        )
        return in_order(filter(None, [*self.notes, *reading, *others, *doubts]))

    @functools.cached_property
    def checks(self) -> dict[Note, list[int]]:
        """The warnings and the notes on particular series, each with the places of its series."""
        checks = {}
        for note in self.all_notes:
            if note.warning or note.series:
                places = self.catalogue.find(note.series).tolist() if self.result else []
                checks[note] = [place for place in places if place >= 0]
        return checks

    @property
    def columns(self) -> set[str]:
        """The data's own columns."""
        return set(panel_of(self.series).columns)

    @functools.cached_property
    def earlier(self) -> dict[str, pd.Series]:
        return earlier_values(self.catalogue) if self.kind == "forecast" else {}

    @functools.cached_property
    def figures(self) -> dict[str, Figure]:
        """What the page says of each series."""
        catalogue, figures = self.catalogue, {}

        def add(key: str, name: str, values: pd.Series, sign: str | None = None) -> None:
            texts = [quantity(v) if sign is None else percent(v, sign) for v in values.tolist()]
            figures[key] = Figure(name, values, texts)

        forecasts = self.rows.groupby("code")["forecast"]
        if self.kind == "forecast" and self._adds_up(forecasts.min()):
            add("sum", "Forecast in all", forecasts.sum())
        add("mean", f"Forecast {self.pace.rate}", forecasts.mean())
        for name, values in self.earlier.items():
            add(name, f"Against {name}", changes(catalogue, values), "+")
        if self.accuracy is not None:
            errors = self.accuracy.by_series.apply(catalogue.aligned)
            size = errors["size"].where(errors["size"] > 0)
            add("mae", f"Miss {self.pace.rate}", errors["mae"])
            add("miss", "Typical miss", errors["mae"] / size, "")
            add("naive", "Simple rule's miss", errors["naive_mae"] / size, "")
            if "bias" in errors:
                add("bias", "Too high (+) or low", errors["bias"] / size, "+")
        if "anomaly" in catalogue.rows:
            flags = catalogue.by_series(catalogue.rows["anomaly"].abs())
            add("flagged", "Values flagged", flags.sum(min_count=1))
        return {key: figure for key, figure in figures.items() if figure.values.notna().any()}

    @functools.cached_property
    def by_size(self) -> np.ndarray:
        """The series' places: any totals level by level, then the others, each largest first."""
        catalogue = self.catalogue
        if not catalogue.same_units:
            return np.arange(len(catalogue))
        return np.lexsort((-self.figures["mean"].values.abs(), catalogue.levels.codes))

    @functools.cached_property
    def by_miss(self) -> np.ndarray:
        """The same from the largest miss down, in percent if units differ. Totals come last."""
        misses = self.figures.get("mae" if self.catalogue.same_units else "miss")
        return self.by_size if misses is None else self.catalogue.ranked(misses.values)

    def _adds_up(self, least: pd.Series) -> bool:
        """Whether the values pass for amounts, such as sales, that can be summed over time."""
        catalogue, step = self.catalogue, self.catalogue.panel.step
        if catalogue.headline is None or least[catalogue.headline] < 0:
            return False
        return len(catalogue) > 1 or (step is not None and mean_length(step) >= DAY)
