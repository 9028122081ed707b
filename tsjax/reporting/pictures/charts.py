"""One series' chart: what was observed, the forecasts, and their bands and quantiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tsjax.probabilistic.result import Result
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.pictures.canvas import GRID, INK, MODELS, SECOND, label, on_axis
from tsjax.reporting.pictures.selection import Chart

_LEAST_HISTORY = 60
_MOST_BACKTEST_STEPS = 150
_MOST_NAMED = 3


def draw(
    axes: Axes, catalogue: Catalogue, chart: Chart, models: Sequence[str], history: int | None
) -> None:
    """Draw one series. Of several `models`, only the first gets its bands."""
    place, remark = chart
    one, rows = catalogue.panel.take(np.array([place])), catalogue.rows_of(place)
    observed = pd.Series(one.values, stamps := one.stamps[one.places])
    if "cutoff" in rows:
        rows = rows[rows["cutoff"].isin(newest_windows(rows))]
        for cutoff in on_axis(pd.Index(rows["cutoff"].unique()))[-12:]:
            axes.axvline(cutoff, color=GRID, lw=1.2, zorder=0)
    if history is None:
        steps = rows["ds"].nunique()
        history = max(steps // 3, 12) if "cutoff" in rows else max(3 * steps, _LEAST_HISTORY)
    first, stop = int((stamps < rows["ds"].min()).sum()), int((stamps <= rows["ds"].max()).sum())
    draw_line(axes, observed.iloc[max(first - history, 0) : stop], label="observed", zorder=3)
    for rank, (model, colour) in enumerate(zip(models, MODELS, strict=False)):
        own = rows[rows["model"] == model] if "model" in rows else rows
        windows = [part for _, part in own.groupby("cutoff")] if "cutoff" in own else [own]
        for window in windows:
            times, marker = on_axis(pd.Index(window["ds"])), "o" if len(window) <= 12 else ""
            style: Any = {"color": colour, "lw": 1.2 if rank else 1.6, "zorder": 2.9 - rank / 10}
            axes.plot(times, window["forecast"], marker=marker, ms=3, label=model, **style)
            if rank:
                continue
            if "baseline" in window:
                axes.plot(times, window["baseline"], ":", color=SECOND, label="before adjustments")
            _draw_distribution(axes, times, window, colour)
    label(axes, catalogue.labels[place], remark, stamps)


def draw_line(axes: Axes, values: pd.Series, color: str = INK, **style: Any) -> None:
    """A line with gaps, and a dot for each value that has no neighbour."""
    known = np.pad(values.notna().to_numpy(), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        style.update(marker=".", markersize=3, markevery=alone.tolist())
    axes.plot(on_axis(values.index), values.to_numpy(), color=color, lw=1, **style)


def newest_windows(rows: pd.DataFrame) -> list[Any]:
    """The cutoffs of as many windows as a chart has room for, without those that overlap."""
    spans = rows.groupby("cutoff")["ds"].agg(["max", "nunique"])
    cutoffs: list[Any] = []
    steps = 0
    for cutoff, end, count in spans[::-1].itertuples():
        if cutoffs and steps + count > _MOST_BACKTEST_STEPS:
            break
        if not cutoffs or end <= cutoffs[-1]:
            cutoffs.append(cutoff)
            steps += count
    return cutoffs


def _draw_distribution(axes: Axes, times: np.ndarray, rows: pd.DataFrame, colour: str) -> None:
    """Quantiles that mirror each other make a band, and the others a dashed line."""
    result = Result(rows)
    columns = {round(p, 9): name for name, p in reversed(result.probabilities.items())}
    mirrored = {p: round(1 - p, 9) for p in sorted(columns, reverse=True) if p < 0.5}
    bands = {low: high for low, high in mirrored.items() if high in columns}
    names = [
        f"{low:g} to {high:g}"
        if columns[low] in result.quantiles
        else f"{100 * (high - low):.4g}% interval"
        for low, high in bands.items()
    ]
    if len(bands) > _MOST_NAMED:
        names = [f"quantiles from {min(bands):g} to {max(bands.values()):g}"] * len(bands)
    for rank, ((low, high), name) in enumerate(zip(bands.items(), names, strict=True)):
        alpha = 0.2 * 0.6**rank if len(bands) <= _MOST_NAMED else 0.45 / len(bands)
        band = (times, rows[columns[low]], rows[columns[high]])
        shade: Any = {"color": colour, "alpha": alpha, "label": name}
        if len(rows) == 1:
            axes.vlines(*band, lw=8, **shade)
        else:
            axes.fill_between(*band, lw=0, **shade)

    lone = sorted(set(columns) - {*bands, *bands.values()})
    name = f"quantile {', '.join(f'{p:g}' for p in lone)}" if len(lone) <= 4 else "quantiles"
    for p in lone:
        marker = "_" if len(rows) == 1 else ""
        axes.plot(times, rows[columns[p]], "--", color=colour, lw=0.9, marker=marker, label=name)
