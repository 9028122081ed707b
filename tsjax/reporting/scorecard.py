"""A model's scores beside the baselines', and what they amount to in words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.text import counted
from tsjax.forecasters.setup import Setup

# Errors this close differ only by rounding.
TIE = 1e-5
# On fewer held-out values, one forecast often beats another by luck.
FEW_VALUES = 30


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

    @property
    def sentence(self) -> str:
        rough = "" if self.calibrated else " (rough: too little data to calibrate it)"
        return f"The {self.level:g}% interval held {self.coverage:.1%} of the values{rough}."


@dataclass(frozen=True)
class Scorecard:
    """What `evaluate` found on one `part` of the rows. An unknown score is NaN.

    Attributes:
        entries: The model, then the baselines.
        columns: For each series, the model's standardised `mse`, its `ratio` to the better
            baseline's, whether it `loses`, and under each entry's place its MAE in its own units.
        values: At most how many different values the windows cover.
        own_ends: The rows are each series' own last values, whatever their dates.
    """

    part: str
    windows: int
    entries: list[Entry]
    intervals: list[Interval]
    columns: pd.DataFrame
    values: int
    own_ends: bool

    @classmethod
    def of(
        cls, name: str, scores: dict[str, Any], part: str = "test", setup: Setup | None = None
    ) -> "Scorecard":
        baselines = dict(scores.get("baselines", {}))
        last, seasonal = (baselines.get(key) for key in ("last_value", "seasonal_naive"))
        if last and seasonal and last["mse_by_step"] == seasonal["mse_by_step"]:
            del baselines["seasonal_naive"]  # Without a season, it is the last value again.
        entries = [_entry(k.replace("_", " "), v) for k, v in baselines.items()]
        entries.insert(0, _entry(name, scores))
        intervals = [
            Interval(float(level), _number(of["coverage"]), _number(of["width"]), of["calibrated"])
            for level, of in scores.get("intervals", {}).items()
        ]
        columns, windows = _columns([scores, *baselines.values()]), int(scores["windows"])
        scored, overlap = max(columns["mse"].count(), 1), len(entries[0].mse_by_step) - 1
        # A ragged window holds one series, and any other holds them all.
        values = (windows if setup and setup.ragged else windows * scored) + overlap * scored
        own_ends = bool(
            setup and setup.own_ends and len(setup.targets) > 1 and part == "validation"
        )
        return cls(part, windows, entries, intervals, columns, int(values), own_ends)

    @property
    def rows(self) -> str:
        """What was scored, to follow "On"."""
        return "each series' own last values" if self.own_ends else f"{self.part} rows"

    @property
    def loses(self) -> bool:
        model, *baselines = self.entries
        return any(_worse(model.mse, baseline.mse) for baseline in baselines)

    @property
    def outcome(self) -> str:
        """The verdict without its figures."""
        if self.values < FEW_VALUES and len(self.entries) > 1:
            few = counted(self.values, "value")
            return f"{self.entries[0].name} was scored on only {few}: too few to judge it."
        return self._verdict(figures=False)

    def errors_on(self, panel: Panel) -> str:
        """The mean absolute errors of the model and the better baseline, in units and percent."""
        places = places_in(panel.names, self.columns.index)
        scored = (places >= 0) & self.columns[0].notna().to_numpy()
        if not scored.any():
            return ""
        maes, places = self.columns.loc[scored, list(range(len(self.entries)))], places[scored]
        stop = panel.observed_span()[1][places]
        span = np.minimum(max(self.values // len(places), 1), stop)
        newest = panel.replace(inputs=None).cut(stop - span, stop, places)
        sizes = pd.Series(np.abs(newest.values)).groupby(newest.owners).mean()
        sizes = sizes.reindex(range(len(places))).to_numpy()
        if len(set(panel.columns[places])) == 1:
            errors, size = maes.mean(), np.nanmean(sizes)
            texts = [amount(e) + (f" ({percentage(e / size)})" if size else "") for e in errors]
        elif (sizes > 0).any():  # Columns have different units, so only shares can be compared.
            errors = maes[sizes > 0].div(sizes[sizes > 0], axis=0).median()
            texts = [percentage(error) for error in errors]
            texts[0] += " in the median column"
        else:
            return ""
        sentence = f"On average it was off by {texts[0]}"
        if len(texts) > 1:
            best = 1 + int(errors[1:].argmin())
            sentence += f", and the {self.entries[best].name} baseline by {texts[best]}"
        return f"{sentence}."

    @property
    def verdict(self) -> str:
        return self._verdict(figures=True)

    def _verdict(self, figures: bool) -> str:
        def sentence(claim: str, mse: str) -> str:
            return f"{claim}: its MSE is {mse}." if figures else f"{claim}."

        model, *baselines = self.entries
        if not baselines:
            return f"{model.name} was not compared with the baselines."
        best = min(baselines, key=lambda baseline: baseline.mse)
        change = abs(_ratio(model.mse, best.mse) - 1)
        gap, few = percentage(change), self.values < FEW_VALUES
        only = f"only {counted(self.values, 'value')}"
        if self.loses:
            excess = (
                f"{gap} higher" if change < 10 else f"{figure(model.mse)} to {figure(best.mse)}"
            )
            verdict = sentence(f"{model.name} loses to the {best.name} baseline", excess)
            return verdict + f" That rests on {only}." * few
        if not _worse(best.mse, model.mse):
            return f"{model.name} does no better than the {best.name} baseline."
        if few:
            return (
                f"{model.name} had a lower MSE than the {best.name} baseline, but on {only}: too "
                "few to say that it is better."
            )
        verdict = sentence(f"{model.name} beats both baselines", f"{gap} below that of {best.name}")
        if len(baselines) == 1:
            verdict = sentence(f"{model.name} beats the {best.name} baseline", f"{gap} lower")
        closest = min(baselines, key=lambda baseline: baseline.mae)
        if _worse(model.mae, closest.mae):
            verdict += f" By MAE it loses to {closest.name}."
        return verdict


def figure(value: float | None) -> str:
    """A score with about four digits that matter."""
    if value is None or math.isnan(value):
        return "-"
    if value and not 1e-3 <= abs(value) < 1e9:
        return f"{value:.2e}"
    return f"{value:,.{4 if abs(value) < 10 else 2 if abs(value) < 1000 else 0}f}"


def amount(value: float) -> str:
    """A quantity in the data's units, with the three digits that a reader keeps."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def percentage(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"


def _entry(name: str, scores: dict[str, Any]) -> Entry:
    by_step = [_number(each) for each in scores["mse_by_step"]]
    return Entry(name, _number(scores["mse"]), _number(scores["mae"]), by_step)


def _columns(scores: list[dict[str, Any]]) -> pd.DataFrame:
    names, fields = list(scores[0]["columns"]), ["standardised_mse", "mae"]
    tables = [
        pd.DataFrame(list(of.values()), list(of), fields, float).reindex(names)
        for of in (each["columns"] for each in scores)
    ]
    errors = pd.concat([table["standardised_mse"] for table in tables], axis=1)
    own, best = errors.iloc[:, 0], errors.iloc[:, 1:].min(axis=1).astype(float)
    ratio = pd.Series(np.where((own == 0) & (best == 0), 1, own / best), names)
    maes: dict[Any, pd.Series] = {place: table["mae"] for place, table in enumerate(tables)}
    return pd.DataFrame({"mse": own, "ratio": ratio, "loses": ratio > 1 + TIE, **maes})


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _ratio(error: float, reference: float) -> float:
    if reference == 0:
        return 1.0 if error == 0 else math.inf
    return error / reference


def _worse(error: float, reference: float) -> bool:
    """An error that overflowed is worse than any."""
    return not error <= reference * (1 + TIE)
