"""The recorded scores, and the rows of the main table that follow from them."""

import functools
from pathlib import Path

import pandas as pd

from experiments.designs import BASELINES, ILLNESS, LONG, PEMS, STUDIES, Study, published
from experiments.published import ACNET_ON_PEMS, MEANS

Row = dict[str, str]

RESULTS = Path(__file__).resolve().parent / "results"
KEY = ["model", "dataset", "horizon", "seed"]
TITLES = {"fets": "FeTS", "timelinear": "TimeLinear", "acnet": "ACNet"}
_BASELINES = {name: name.replace("-", " ").capitalize() for name in BASELINES}


@functools.cache
def recorded() -> pd.DataFrame:
    return pd.read_csv(RESULTS / "runs.csv")


def beside_published(study: Study) -> list[Row]:
    """A study's rows of the main table, which are those that hold the baselines."""
    if not set(BASELINES) <= set(study.models):
        return []
    return [row for d in study.datasets for row in (pems_rows(d) if d in PEMS else [mean_row(d)])]


def runs(model: str, dataset: str, *horizons: int) -> pd.DataFrame:
    """A model's recorded runs, at these horizons or the data set's usual ones."""
    table = recorded()
    table = table[(table["model"] == model) & (table["dataset"] == dataset)]
    return table[table["horizon"].isin(horizons or horizons_of(dataset))]


def mean_error(model: str, dataset: str) -> str:
    """The MSE over all of a data set's usual horizons, if they were all run."""
    mse = runs(model, dataset).query("seed == 0")["mse"]
    return f"{mse.mean():.3f}" if len(mse) == len(horizons_of(dataset)) else ""


def horizons_of(dataset: str) -> tuple[int, ...]:
    if dataset in PEMS:
        return STUDIES["pems"].horizons
    return ILLNESS if dataset == "illness" else LONG


def usual(model: str, dataset: str) -> str:
    """TimeLinear takes its published recipe where there is one."""
    return published() if model == "timelinear" and dataset in MEANS[model] else model


def mean_row(dataset: str) -> Row:
    row = {"": dataset}
    for model, title in (TITLES | _BASELINES).items():
        row[title] = mean_error(usual(model, dataset), dataset)
        if model in TITLES:
            theirs = MEANS[model].get(dataset)
            row[f"*{title}'s paper*"] = f"*{theirs:.3f}*" if theirs else "-"
    return row


def pems_rows(dataset: str) -> list[Row]:
    return [_pems_row(dataset, units) for units in ("", "_in_units")]


def _pems_row(dataset: str, units: str) -> Row:
    row = {"MAE / MAPE / RMSE": dataset, "Units": "the data's" if units else "standardised"}
    for model, title in (TITLES | _BASELINES).items():
        scores = runs(model, dataset)[[name + units for name in ("mae", "mape", "rmse")]]
        row[title] = " / ".join(f"{score:.3f}" for score in scores.mean().dropna())
    theirs = " / ".join(f"{score:.3f}" for score in ACNET_ON_PEMS[dataset])
    return row | {"*ACNet's paper*": "-" if units else f"*{theirs}*"}
