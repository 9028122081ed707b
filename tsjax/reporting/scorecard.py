"""A model's scores beside the baselines', and what they amount to in words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.text import amount, percentage
from tsjax.probabilistic.verdict import Verdict


class Entry(NamedTuple):
    """One forecaster's errors, on standardised values."""

    name: str
    mse: float
    mae: float
    mse_by_step: list[float]


class Interval(NamedTuple):
    level: float
    coverage: float
    width: float
    calibrated: bool


class Errors(NamedTuple):
    """The model's and the better baseline's absolute errors, beside the size of the values.

    Attributes:
        by_series: By name: `mae`, `naive_mae` and the values' `size`.
        shares: Those two errors as shares of that size, over all series.
    """

    by_series: pd.DataFrame
    shares: tuple[float, float]
    baseline: str | None


@dataclass(frozen=True)
class Scorecard:
    """What `evaluate` found on one `part` of the rows. An unknown score is NaN.

    Attributes:
        entries: The model, then the baselines.
        maes: A row for each series, with its MAE in its own units under each entry's place.
        values: How many different values the windows cover.
        own_ends: The rows are each series' own last values, whatever their dates.
    """

    part: str
    windows: int
    entries: list[Entry]
    intervals: list[Interval]
    maes: pd.DataFrame
    values: int
    own_ends: bool

    @classmethod
    def of(
        cls, name: str, scores: dict[str, Any], part: str = "test", own_ends: bool = False
    ) -> "Scorecard":
        baselines = dict(scores.get("baselines", {}))
        last, seasonal = (baselines.get(key) for key in ("last_value", "seasonal_naive"))
        if last and seasonal and last["mse_by_step"] == seasonal["mse_by_step"]:
            del baselines["seasonal_naive"]  # Without a season, it is the last value again.
        scored = [(name, scores), *((key.replace("_", " "), of) for key, of in baselines.items())]
        entries = [
            Entry(title, _number(of["mse"]), _number(of["mae"]), [*map(_number, of["mse_by_step"])])
            for title, of in scored
        ]
        intervals = [
            Interval(float(level), _number(of["coverage"]), _number(of["width"]), of["calibrated"])
            for level, of in scores.get("intervals", {}).items()
        ]
        columns = [{key: own["mae"] for key, own in of["columns"].items()} for _, of in scored]
        maes = pd.DataFrame(dict(enumerate(columns)), list(columns[0]), dtype=float)
        windows = int(scores["windows"])
        values = int(scores.get("values", windows + len(entries[0].mse_by_step) - 1))
        return cls(part, windows, entries, intervals, maes, values, own_ends)

    @property
    def board(self) -> pd.DataFrame:
        return pd.DataFrame([entry[:3] for entry in self.entries], columns=["model", "MSE", "MAE"])

    @property
    def rows(self) -> str:
        """What was scored, to follow "On"."""
        return "each series' own last values" if self.own_ends else f"{self.part} rows"

    @property
    def verdict(self) -> str:
        return self._sentences(figures=True)

    @property
    def outcome(self) -> str:
        """The verdict without its figures."""
        return self._sentences(figures=False)

    def errors_on(self, panel: Panel) -> str:
        """`errors` in a sentence."""
        table, shares, baseline = self.errors(panel)
        texts = [percentage(share) if math.isfinite(share) else "" for share in shares]
        if _same_units(panel, table.index):
            errors = map(amount, table[["mae", "naive_mae"]].mean())
            texts = [e + f" ({text})" * bool(text) for e, text in zip(errors, texts, strict=True)]
        elif texts[0]:
            texts[0] += " in the median column"
        else:
            return ""
        against = f", and the {baseline} baseline by {texts[1]}" if baseline else ""
        verdict, (own, naive) = self.by("mse"), shares
        differ = (verdict.wins and own > naive) or (verdict.loses and own < naive)
        why = " The verdict goes by squared errors, in which large misses count for more."
        return f"On average it was off by {texts[0]}{against}.{why if differ else ''}"

    def errors(self, panel: Panel) -> Errors:
        places = places_in(panel.names, self.maes.index)
        scored = (places >= 0) & self.maes[0].notna().to_numpy()
        maes, places = self.maes[scored], places[scored]
        stop = panel.observed_span()[1][places]
        span = np.minimum(max(self.values // max(len(places), 1), 1), stop)
        newest = panel.replace(inputs=None).cut(stop - span, stop, places)
        sizes = pd.Series(np.abs(newest.values)).groupby(newest.owners).mean()
        sizes = sizes.reindex(range(len(places))).set_axis(maes.index)
        if _same_units(panel, maes.index):
            errors = maes.mean()
            shares = errors / (sizes.mean() or np.nan)
        else:  # Only shares can be compared.
            errors = shares = maes.div(sizes.where(sizes > 0), axis=0).median()
        best = 1 + int(errors[1:].fillna(np.inf).argmin()) if len(errors) > 1 else None
        table = pd.DataFrame({"mae": maes[0], "naive_mae": maes.get(best, np.nan), "size": sizes})
        baseline = self.entries[best].name if best else None
        return Errors(table, (shares[0], shares.get(best, np.nan)), baseline)

    def by(self, metric: str) -> Verdict:
        model, *baselines = self.entries
        errors = {f"the {entry.name} baseline": getattr(entry, metric) for entry in baselines}
        return Verdict(model.name, metric.upper(), getattr(model, metric), errors, self.values)

    def _sentences(self, figures: bool) -> str:
        by_mse, by_mae = self.by("mse"), self.by("mae")
        caveat = f" By MAE it loses to {by_mae.baseline}." if by_mse.wins and by_mae.loses else ""
        return by_mse.sentence(figures) + caveat


def _same_units(panel: Panel, names: pd.Index) -> bool:
    return len(set(panel.columns[places_in(panel.names, names)])) == 1


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)
