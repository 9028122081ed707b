"""What forecasts beside their values come to: scores, the worst series and the reason to refit."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total
from tsjax.data.text import amount, counted, listing, quoted, spelt_stamp
from tsjax.evaluation import metrics
from tsjax.evaluation.history import History
from tsjax.evaluation.leaderboard import Standings
from tsjax.notes import Note
from tsjax.probabilistic.result import Result

_WORST_SERIES, _LISTED = 100, 3
# A model is judged on each series' newest values: this many, or two seasons.
NEWEST, _LEAST_TO_JUDGE = 50, 20


@dataclass(frozen=True, eq=False)
class Findings:
    """What `monitor` found.

    Attributes:
        history: Of every row that was compared. They have `y`, `forecast`, bands and `anomaly`.
        level: The band that `anomaly` is judged by, if there is any.
        usual: A narrower level, and whether each value lies outside that band.
        last: How many of each series' newest rows are reported. None for all.
        shifts: Where a level moved: `unique_id`, `ds` and `by`.
    """

    history: History
    level: float | None
    usual: tuple[float | None, np.ndarray]
    last: int | None = None
    shifts: tuple[dict[str, Any], ...] = ()

    @functools.cached_property
    def result(self) -> Result:
        """The rows that are reported."""
        return self.history[self._age <= (self.last or np.inf)].result

    @functools.cached_property
    def standings(self) -> Standings:
        """Of those rows, without the totals, which would count their members' errors again."""
        history = self.history[self._scored & (self._age <= (self.last or np.inf))]
        return Standings.beside(history, history.naive.name)

    @functools.cached_property
    def scores(self) -> dict[str, Any]:
        board, rows = self.standings.by_model.set_index("model"), self._rows
        own, panel = board.loc[self.standings.leader], self.history.naive.panel
        scores = {
            "mae": float(own["MAE"]),
            "naive_mae": float(board.loc[self.standings.baseline, "MAE"]),
            "bias": float(own["bias"]),
            "size": float(rows["y"].abs().mean()),
            "coverage": {f"{n:g}": float(own[f"coverage {n:g}"]) for n in self.result.bands},
            "season": self.history.naive.season,
            "same_units": len(set(panel.columns[np.unique(self.history.origins.series)])) == 1,
        }
        if "baseline" in rows:
            scores["baseline_mae"] = _mae(rows, "baseline")
        return scores

    @property
    def adjustments(self) -> str | None:
        """A planner's numbers against the model's own, on the rows where they differ."""
        rows = self._rows
        rows = rows[rows["forecast"] != rows.get("baseline", rows["forecast"])]
        if rows.empty:
            return None
        return (
            f"On {counted(len(rows), 'adjusted value')}, the plan was off by "
            f"{amount(_mae(rows, 'forecast'))} on average, and the model's own forecast by "
            f"{amount(_mae(rows, 'baseline'))}."
        )

    @functools.cached_property
    def worst(self) -> pd.DataFrame:
        """The series with the most error in all, and their scores."""
        errors, rows = self.standings.by_series, self._rows
        flagged = rows["anomaly"].abs().groupby(rows["unique_id"], sort=False)
        # Ids share their units. A wide table's columns need not, so each is scaled by its changes.
        cost = errors["mae" if self.scores["same_units"] else "mase"].fillna(0) * flagged.size()
        table = errors.drop(columns="mase").assign(anomalies=flagged.sum())
        return table.loc[cost.nlargest(_WORST_SERIES).index].reset_index()

    @functools.cached_property
    def stale(self) -> str | None:
        """Only a gap that chance would hardly leave counts, since errors come in runs."""
        newest = self._scored & (self._age <= max(NEWEST, 2 * self.history.naive.season))
        history, count = self.history[newest], int(newest.sum())
        if count < _LEAST_TO_JUDGE:
            return None
        (level, outside), these = self.usual, f"the newest {counted(count, 'value')}"
        expected, missed = 1 - (level or 0) / 100, outside[newest].mean()
        if missed > expected + max(0.2, 4 * np.sqrt(expected * (1 - expected) / count)):
            return f"Its {level:g}% band held only {1 - missed:.0%} of {these}."
        rows = history.result.rows
        both = {"own": rows.get("baseline", rows["forecast"]), "naive": history.by_row()[1]}
        errors = pd.DataFrame(both).sub(rows["y"], axis=0).abs()
        sizes = errors.sum(axis=1).groupby(history.origins.series).transform("mean")
        own, naive = ((errors[name] / sizes).fillna(0) for name in both)
        if (own - naive).mean() > max(0.25 * naive.mean(), 3 * (own - naive).sem()):
            return f"The {history.naive.name} forecast was clearly nearer to {these}."
        return None

    def alarms(self) -> Iterator[Note]:
        """What to look at, as the command prints it and the report lists it."""
        if self.stale:
            yield Note(f"The model has gone stale. {self.stale} Fit it again.", warning=True)
        if shifts := sorted(self.shifts, key=lambda shift: shift["ds"]):
            moves = [
                f"{quoted(shift['unique_id'])} moved {'up' if shift['by'] > 0 else 'down'} by "
                f"{amount(abs(shift['by']))} at {spelt_stamp(shift['ds'])}"
                for shift in shifts[-_LISTED:]
            ]
            title = f"The newest of {len(shifts):,} shifts" if len(shifts) > _LISTED else "Shift"
            moved = dict.fromkeys(shift["unique_id"] for shift in reversed(shifts))
            yield Note(f"{title}: {'; '.join(moves)}.", moved, warning=True)
        if self.level:
            rows = self.result.rows
            sides = rows["anomaly"].value_counts()
            flagged = rows["unique_id"][rows["anomaly"] != 0].value_counts().index
            where = f", in {listing(flagged, _LISTED)}" if len(flagged) else ""
            text = (
                f"Flagged: {sides.get(1, 0):,} above the {self.level:g}% band and "
                f"{sides.get(-1, 0):,} below it{where}. Chance alone would flag about "
                f"{len(rows) * (1 - self.level / 100):,.0f}."
            )
            yield Note(text, flagged)

    def to_table(self) -> pd.DataFrame:
        attrs = {"scores": self.scores, "level": self.level, "shifts": list(self.shifts)}
        return self.result.to_table(**attrs, worst=self.worst.to_dict("records"), stale=self.stale)

    @functools.cached_property
    def _rows(self) -> pd.DataFrame:
        rows = self.standings.result.rows
        return rows[rows["model"] == self.standings.leader]

    @functools.cached_property
    def _age(self) -> np.ndarray:
        """1 for each series' newest row."""
        origins = self.history.origins
        ends = pd.Series(origins.rows + self.history.steps)
        return ends.groupby(origins.series).rank(ascending=False).to_numpy()

    @functools.cached_property
    def _scored(self) -> np.ndarray:
        totals = is_total(self.history.naive.panel)[self.history.origins.series]
        return ~totals | totals.all()


def _mae(rows: pd.DataFrame, column: str) -> float:
    return metrics.mae(rows.assign(forecast=rows[column]))
