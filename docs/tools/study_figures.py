"""The docs' figures, each drawn from the stored rows of the analysis of its name."""

import pandas as pd
from matplotlib.axes import Axes

from docs.tools.blocks import FIGURES
from experiments.designs import looking_back
from experiments.results import RESULTS, recorded
from tsjax.files import write_atomically
from tsjax.reporting.pictures.canvas import (
    FAINT,
    INK,
    MODEL,
    SECOND,
    THIRD,
    Picture,
    set_title,
    tidy,
)


def write_figures() -> None:
    drawings = {
        "fets_information": information,
        "fets_adafe": adafe,
        "timelinear_autocorrelation": autocorrelation,
        "timelinear_shares": shares,
        "acnet_maps": feature_maps,
        "costs": lookbacks,
    }
    for name, draw in drawings.items():
        figure = Picture(figsize=(8, 3.6 if draw is lookbacks else 2.3), layout="constrained")
        draw(figure, pd.read_csv(RESULTS / f"{name}.csv"))
        write_atomically(FIGURES / f"{name}.png", figure.png())


def information(figure: Picture, rows: pd.DataFrame) -> None:
    for axes, (dataset, part) in _panels(figure, rows, "dataset"):
        axes.bar(part["step"], part["nats"], color=MODEL)
        axes.set_xticks([1, 4, 8, 12, 16])
        _label(axes, f"{dataset}: information on the next patch", "step in the patch", "nats")


def adafe(figure: Picture, rows: pd.DataFrame) -> None:
    titles = {"before": "Before AdaFE", "mask": "Its mask (black is kept)", "after": "After AdaFE"}
    for axes, (stage, part) in _panels(figure, rows, "stage"):
        cells = part.drop(columns=["dataset", "stage", "patch"]).to_numpy().T
        if stage == "mask":
            axes.imshow(cells, cmap="Greys", aspect="auto")
        else:
            limit = abs(cells).max()
            image = axes.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
            figure.colorbar(image).ax.tick_params(colors=FAINT, labelsize=8.5)
        _label(axes, titles[stage], "patch", "feature")
        axes.grid(False)


def autocorrelation(figure: Picture, rows: pd.DataFrame) -> None:
    styles = [(MODEL, "-"), (SECOND, "-"), (MODEL, ":"), (SECOND, ":"), (INK, "-")]
    for axes, (unit, part) in _panels(figure, rows, "unit"):
        for (dataset, curve), (color, line) in zip(part.groupby("dataset"), styles, strict=False):
            axes.plot(curve["lag"], curve["correlation"], line, color=color, lw=1, label=dataset)
        hourly = unit == "hours"
        axes.set_xticks(range(0, part["lag"].max() + 1, 24 if hourly else 30))
        means = "hourly" if hourly else "daily"
        _label(axes, f"Autocorrelation of {means} means", f"lag in {unit}")
    _legend(figure)


def shares(figure: Picture, rows: pd.DataFrame) -> None:
    for axes, (channel, part) in _panels(figure, rows, "channel"):
        steps, forecast = part["step"] + 1, part["backbone"] + part["timester"]
        axes.plot(steps, part["target"], color=THIRD, lw=1, label="target")
        axes.plot(steps, part["backbone"], color=MODEL, lw=1, label="backbone's share")
        axes.plot(steps, part["timester"], color=SECOND, lw=1, label="TimeSter's share")
        axes.plot(steps, forecast, color=INK, lw=1.4, label="their sum")
        _label(axes, f"{part['dataset'].iloc[0]}, {channel}", "steps ahead", "normalised")
    _legend(figure)


def feature_maps(figure: Picture, rows: pd.DataFrame) -> None:
    titles = ("Dilation 1", "Dilation 2", "Dilation 5", "Pooled")
    for axes, (index, part) in _panels(figure, rows, "map"):
        axes.plot(part["step"], part["temporal"], color=THIRD, lw=1, label="input map")
        axes.plot(part["step"], part["fixed"], color=SECOND, lw=1, label="added, zero offsets")
        axes.plot(part["step"], part["deformed"], color=MODEL, lw=1, label="added, learned offsets")
        _label(axes, titles[index], "step")
    _legend(figure)


def lookbacks(figure: Picture, rows: pd.DataFrame) -> None:
    runs = recorded().query("horizon == 96 and seed == 0").set_index(["model", "dataset"])["mse"]
    keys = zip(map(looking_back, rows["model"], rows["lookback"]), rows["dataset"], strict=True)
    rows = rows.assign(mse=[runs.get(key) for key in keys])
    titles = {"mse": "Test MSE", "milliseconds": "A gradient, ms", "megabytes": "Its memory, MB"}
    papers = {"fets": MODEL, "timelinear": SECOND, "acnet": INK}
    for axes, (column, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        markers = iter("os^vDx+")
        for model, curve in rows.groupby("model", sort=False):
            style: dict = {"color": papers.get(str(model), FAINT), "lw": 2, "zorder": 3}
            if model not in papers:
                style |= {"lw": 0.7, "marker": next(markers), "ms": 4, "mfc": "none", "zorder": 2}
            axes.plot(curve["lookback"], curve[column], label=model, **style)
        axes.set_xscale("log")
        axes.set_yscale("linear" if column == "mse" else "log")
        axes.set_xticks(curve["lookback"], map(str, curve["lookback"]))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter("{x:g}")
        _label(axes, title, "lookback")
    _legend(figure)


def _panels(figure: Picture, rows: pd.DataFrame, column: str) -> zip:
    groups = rows.groupby(column, sort=False)
    return zip(figure.subplots(1, groups.ngroups, squeeze=False)[0], groups, strict=True)


def _label(axes: Axes, title: str, across: str, up: str = "") -> None:
    tidy(axes)
    set_title(axes, title)
    axes.set_xlabel(across, color=FAINT, fontsize=8.5)
    axes.set_ylabel(up, color=FAINT, fontsize=8.5)


def _legend(figure: Picture) -> None:
    lines, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=5, frameon=False, fontsize=8.5)
