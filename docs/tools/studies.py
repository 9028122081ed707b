"""Write the manual's tables and figures of the studies from experiments/results/."""

import argparse
import functools
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from docs.tools import study_figures
from docs.tools.blocks import markdown_table, write_block
from docs.tools.published import BACKBONES_ON_ETTH1, BEST, MEANS
from experiments import studies
from experiments.studies import HOURLY, RESULTS, STANDARD, STUDIES
from tsjax.comparing.paired import paired_change

Row = dict[str, str]

_PAPERS = {"fets": "FeTS", "timelinear": "TimeLinear", "acnet": "ACNet"}
_BASELINES = {"ridge": "Ridge", "seasonal-naive": "Seasonal naive", "last-value": "Last value"}
_LONG_TERM = (*STANDARD, "exchange", "illness", "electricity", "traffic", "solar")
_recorded = functools.cache(studies.recorded)


def blocks() -> Iterator[tuple[str, str, str]]:
    """Each table's page, name and text."""
    by_horizon = [_horizon_row(name, horizon) for name in _LONG_TERM for horizon in _horizons(name)]
    recipes = {"`fast`": "fets", "`paper`": "fets[preset=paper]"}
    pages: dict[str, dict[str, Iterable[Row]]] = {
        "docs/papers/results.md": {
            "main": map(_mean_row, _LONG_TERM),
            "tuned": map(_tuned_row, studies.TUNED),
            "pems": map(_pems_row, studies.PEMS),
        },
        "docs/reference/accuracy.md": {"auto": map(_auto_row, STANDARD)},
        "docs/papers/studies.md": {
            "horizons": by_horizon,
            "fets-paper": [
                {"Preset": name, "MSE / MAE": _errors(runs(model, "ETTh1", 96).head(1))}
                for name, model in recipes.items()
            ],
            "coverage": map(_coverage_row, (*HOURLY, "ETTm1", "weather")),
            **{name: _ablation(name) for name in studies.ABLATIONS},
            "timelinear-minute": map(_minute_row, studies.MINUTE),
            "acnet-long": map(_long_row, studies.ACNET_LONG),
            "acnet-rivals": map(_rival_row, STUDIES["acnet-rivals"].models),
            **{plugin: _plugin_rows(plugin) for plugin in studies.PLUGINS},
            "backbones": map(_backbone_row, studies.BACKBONES),
            **_analyses(),
        },
    }
    for page, tables in pages.items():
        for name, rows in tables.items():
            yield page, name, markdown_table(filter(_is_measured, rows))


def runs(model: str, dataset: str, *horizons: int) -> pd.DataFrame:
    """A model's recorded runs, at these horizons or the data set's usual ones."""
    table = _recorded()
    table = table[(table["model"] == model) & (table["dataset"] == dataset)]
    return table[table["horizon"].isin(horizons or _horizons(dataset))]


def seed_means(model: str, dataset: str) -> list[float]:
    """The mean MSE over the horizons, for each seed that has them all."""
    seeds = runs(model, dataset).groupby("seed")["mse"]
    return [mse.mean() for _, mse in seeds if len(mse) == len(_horizons(dataset))]


def with_spread(values: Sequence[float]) -> str:
    spread = f" ±{np.std(values, ddof=1):.3f}" if len(values) > 1 else ""
    return f"{np.mean(values):.3f}{spread}" if len(values) else ""


def _is_measured(row: Mapping[str, str]) -> bool:
    """The first column and the horizons label a row, and a column in italics is a paper's."""
    return any(row[column] for column in list(row)[1:] if not column.startswith(("*", "Horizon")))


def _horizons(dataset: str) -> tuple[int, ...]:
    if dataset in studies.PEMS:
        return STUDIES["pems"].horizons
    return studies.ILLNESS if dataset == "illness" else studies.LONG


def _usual(model: str, dataset: str) -> str:
    """TimeLinear takes its published recipe where there is one."""
    return studies.published() if model == "timelinear" and dataset in MEANS[model] else model


def _errors(rows: pd.DataFrame) -> str:
    return f"{with_spread(rows['mse'])} / {rows['mae'].mean():.3f}" if len(rows) else ""


def _first(model: str, dataset: str) -> pd.DataFrame:
    return runs(model, dataset, 96).query("seed == 0")


def _score(model: str, dataset: str, base: str | None = None) -> str:
    """A run's test MSE and its change from `base`, which is bold if its interval excludes zero."""
    row, reference = _first(model, dataset), _first(base or model, dataset)
    text = with_spread(row["mse"])
    if base in (None, model) or row.empty or reference.empty:
        return text
    change = paired_change(*(each["mse_by_period"].item().split() for each in (reference, row)))
    assert change is not None
    note = f"{change.share:+.1%} ±{100 * change.half_width:.1f}"
    return f"{text} (**{note}**)" if change.is_clear else f"{text} ({note})"


def _seed_spread(model: str, dataset: str) -> str:
    mse = runs(model, dataset, 96)["mse"]
    return f"{mse.std() / mse.mean():.1%}" if len(mse) > 1 else ""


def _coverage(rows: pd.DataFrame) -> str:
    return " / ".join(f"{rows[f'coverage_{n}'].mean():.1%}" for n in (80, 95)) if len(rows) else ""


def _mean_row(dataset: str) -> Row:
    row = {"": dataset}
    for model, title in (_PAPERS | _BASELINES).items():
        row[title] = with_spread(seed_means(_usual(model, dataset), dataset))
        if model in _PAPERS:
            theirs = MEANS[model].get(dataset)
            row[f"*{title}'s paper*"] = f"*{theirs:.3f}*" if theirs else "-"
    return row


def _tuned_row(dataset: str) -> Row:
    model = studies.TUNED[dataset]
    settings = dict(re.findall(r"(\w+)=(\w+)", model))
    row = {"": dataset, "Tuned FeTS": with_spread(seed_means(model, dataset))}
    row["*FeTS's paper*"] = f"*{MEANS['fets'][dataset]:.3f}*"
    return row | {name: settings.get(name, "false") for name in ("lookback", "patch", "augment")}


def _pems_row(dataset: str) -> Row:
    row = {"MAE / MAPE / RMSE at horizon 12, in the data's units": dataset}
    for model, title in (_PAPERS | _BASELINES).items():
        rows = runs(model, dataset)
        mae, mape, rmse = (rows[f"{name}_in_units"].mean() for name in ("mae", "mape", "rmse"))
        row[title] = f"{mae:.2f} / {mape:.1%} / {rmse:.2f}" if len(rows) else ""
    return row


def _auto_row(dataset: str) -> Row:
    rows, mean = runs("auto", dataset), with_spread(seed_means("auto", dataset))
    errors = {str(horizon): with_spread(mse) for horizon, mse in rows.groupby("horizon")["mse"]}
    return {"": dataset, **errors, "Mean": mean and f"**{mean}**"} | {
        "*Best published*": f"*{BEST[dataset]:.3f}*",
        "Coverage": _coverage(runs("auto", dataset, 96)),
        "CPU minutes": f"{rows['cpu_seconds'].max() / 60:.1f}" if len(rows) else "",
    }


def _horizon_row(dataset: str, horizon: int) -> Row:
    titles = _PAPERS | {"ridge": "Ridge"}
    cells = {t: _errors(runs(_usual(m, dataset), dataset, horizon)) for m, t in titles.items()}
    return {"": dataset, "Horizon": str(horizon)} | cells


def _coverage_row(dataset: str) -> Row:
    cells = {t: _coverage(runs(_usual(m, dataset), dataset, 96)) for m, t in _PAPERS.items()}
    return {"": dataset} | cells


def _ablation(name: str) -> list[Row]:
    models = studies.ABLATIONS[name]
    base = next(iter(models.values()))
    rows = [{"": label} | {d: _score(m, d, base) for d in HOURLY} for label, m in models.items()]
    if name in _PAPERS:
        rows.insert(1, {"": "*its spread over seeds*"} | {d: _seed_spread(base, d) for d in HOURLY})
    return rows


def _minute_row(dataset: str) -> Row:
    hour, minute = studies.MINUTE[dataset]
    return {
        "": dataset,
        "`hour`": _score(hour, dataset),
        "`minute,hour`": _score(minute, dataset, hour),
        "Spread over seeds": _seed_spread(studies.published(), dataset),
    }


def _long_row(label: str) -> Row:
    model, row = studies.ACNET_LONG[label], {"": label}
    for dataset in STUDIES["acnet-long"].datasets:
        validation = _first(model, dataset)["validation_mse"]
        row[f"{dataset}, validation"] = "".join(f"{mse:.3f}" for mse in validation)
        row[f"{dataset}, test"] = _score(model, dataset, "acnet")
    return row


def _rival_row(model: str) -> Row:
    return {"": model} | {d: _score(model, d, "acnet") for d in STUDIES["acnet-rivals"].datasets}


def _plugin_rows(plugin: str) -> Iterator[Row]:
    for model in studies.PLUGINS[plugin]:
        row = {"": model}
        for dataset in STUDIES["plugins"].datasets:
            scores = _score(model, dataset), _score(f"{model}[{plugin}=true]", dataset, model)
            row[dataset] = " → ".join(scores) if all(scores) else ""
        yield row


def _backbone_row(model: str) -> Row:
    horizons, published = BACKBONES_ON_ETTH1[model]
    mse = runs(model, "ETTh1", *horizons)["mse"]
    row = {"": model, "Horizons": ", ".join(map(str, horizons)), "*Published*": f"*{published}*"}
    ours = {"tsjax": f"{mse.mean():.3f}", "Difference": f"{mse.mean() / published - 1:+.1%}"}
    return row | ours if len(mse) == len(horizons) else row


def _analyses() -> dict[str, list[Row]]:
    def table(name: str, columns: Row) -> list[Row]:
        rows = pd.read_csv(RESULTS / f"{name}.csv").to_dict("records")
        return [{title: text.format(**row) for title, text in columns.items()} for row in rows]

    scored = table("fets_last_batch", {"": "{dataset}", "MSE": "{mse:.3f} on {windows:,} windows"})
    online = [
        {
            "": row.dataset,
            "Static": f"{row.static:.3f}",
            "Online": f"{row.online:.3f} ({row.online / row.static - 1:+.1%})",
            "Solved again": f"at {row.updates} of {row.checks} checks",
        }
        for row in pd.read_csv(RESULTS / "acnet_online.csv").itertuples()
    ]
    costs = {"": "{model}", "Lookback": "{lookback}", "Weights": "{weights:,}"}
    costs |= {"Trained by gradient": "{trained:,}", "MFLOP a window": "{megaflops:.2f}"}
    titles = ("Leak", "Without it", "With it (not a forecast)")
    solved = "Head solved on the test windows: {dataset}, horizon {horizon}, {units:,} units"
    denoised = "Whole series denoised, targets included: {dataset}, horizon 96, solve-only ACNet"
    leaks = {
        "leak_solved_on_test": (solved, "{solved_on_train:.3f}", "{solved_on_test:.3f}"),
        "leak_denoised_whole": (denoised, _score("acnet[steps=0]", "ETTh2"), "{mse:.3f}"),
    }
    return {
        "fets-last-batch": [
            {"": every[""], "Every window": every["MSE"], "Last batch of 256 dropped": whole["MSE"]}
            for every, whole in zip(scored[::2], scored[1::2], strict=True)
        ],
        "acnet-online": online,
        "costs": table("costs", costs | {"µs a window": "{microseconds:.0f}"}),
        "leaks": [
            row
            for name, texts in leaks.items()
            for row in table(name, dict(zip(titles, texts, strict=True)))
        ],
    }


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    for block in blocks():
        write_block(*block)
    study_figures.write_figures()
