"""A model's scores beside the baselines', and what they amount to in words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

# Errors this close differ only by rounding.
_TIE = 1e-5


class Entry(NamedTuple):
    """One forecaster's errors. Only `mae_by_column` is in the data's own units."""

    name: str
    mse: float
    mae: float
    mse_by_step: list[float]
    mse_by_column: dict[str, float]
    mae_by_column: dict[str, float]


class Interval(NamedTuple):
    level: float
    coverage: float
    width: float
    calibrated: bool

    @property
    def sentence(self) -> str:
        rough = "" if self.calibrated else " (rough: too little data to calibrate it)"
        return f"The {self.level:g}% interval held {self.coverage:.1%} of the values{rough}."


class Column(NamedTuple):
    """A column's MAE for each entry, and the model's MSE over the better baseline's."""

    name: str
    maes: list[float]
    ratio: float

    @property
    def loses(self) -> bool:
        return self.ratio > 1 + _TIE


@dataclass(frozen=True)
class Scorecard:
    """What `evaluate` found on one `part` of the rows. An unknown score is NaN."""

    part: str
    windows: int
    entries: list[Entry]  # The model, then the baselines.
    intervals: list[Interval]
    columns: list[Column]

    @classmethod
    def of(cls, name: str, scores: dict[str, Any], part: str = "test") -> "Scorecard":
        baselines = scores.get("baselines", {}).items()
        entries = [_entry(name, scores), *(_entry(k.replace("_", " "), v) for k, v in baselines)]
        intervals = [
            Interval(float(level), _number(of["coverage"]), _number(of["width"]), of["calibrated"])
            for level, of in scores.get("intervals", {}).items()
        ]
        columns = [_column(column, entries) for column in scores["columns"]]
        return cls(part, int(scores["windows"]), entries, intervals, columns)

    @property
    def loses(self) -> bool:
        model, *baselines = self.entries
        return any(_worse(model.mse, baseline.mse) for baseline in baselines)

    @property
    def verdict(self) -> str:
        model, *baselines = self.entries
        if not baselines:
            return f"{model.name} was not compared with the baselines."
        best = min(baselines, key=lambda baseline: baseline.mse)
        change = abs(_ratio(model.mse, best.mse) - 1)
        gap = f"{change:.0%}" if change >= 0.1 else f"{change:.1%}"
        if self.loses:
            excess = (
                f"{gap} higher" if change < 10 else f"{figure(model.mse)} to {figure(best.mse)}"
            )
            return f"{model.name} loses to the {best.name} baseline: its MSE is {excess}."
        if not _worse(best.mse, model.mse):
            return f"{model.name} does no better than the {best.name} baseline."
        verdict = f"{model.name} beats both baselines: its MSE is {gap} below that of {best.name}."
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


def _entry(name: str, scores: dict[str, Any]) -> Entry:
    columns = scores["columns"].items()
    return Entry(
        name,
        _number(scores["mse"]),
        _number(scores["mae"]),
        [_number(each) for each in scores["mse_by_step"]],
        {column: _number(of["standardised_mse"]) for column, of in columns},
        {column: _number(of["mae"]) for column, of in columns},
    )


def _column(name: str, entries: list[Entry]) -> Column:
    own, *others = (entry.mse_by_column[name] for entry in entries)
    maes = [entry.mae_by_column[name] for entry in entries]
    return Column(name, maes, _ratio(own, min(others, default=math.nan)))


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _ratio(error: float, reference: float) -> float:
    if reference == 0:
        return 1.0 if error == 0 else math.inf
    return error / reference


def _worse(error: float, reference: float) -> bool:
    """An error that overflowed is worse than any."""
    return not error <= reference * (1 + _TIE)
