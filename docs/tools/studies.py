"""Write the manual's tables and figures of the studies from experiments/results/."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from docs.tools import study_figures
from docs.tools.blocks import markdown_table, write_block
from experiments.designs import ABLATIONS, PEMS, PLUGINS, STANDARD, STUDIES
from experiments.published import BACKBONES_ON_ETTH1, BEST
from experiments.results import (
    RESULTS,
    TITLES,
    Row,
    horizons_of,
    mean_error,
    mean_row,
    pems_rows,
    runs,
    usual,
)
from tsjax.comparing.paired import paired_change

_LONG_TERM = (*STANDARD, "exchange", "illness", "electricity", "traffic", "solar")


def blocks() -> Iterator[tuple[str, str, str]]:
    """Each table's page, name and text."""
    by_horizon = [
        _horizon_row(name, horizon) for name in _LONG_TERM for horizon in horizons_of(name)
    ]
    pages: dict[str, dict[str, Iterable[Row]]] = {
        "docs/papers/results.md": {
            "main": map(mean_row, _LONG_TERM),
            "horizons": by_horizon,
            "pems": (row for name in PEMS for row in pems_rows(name)),
        },
        "docs/reference/accuracy.md": {"auto": map(_auto_row, STANDARD)},
        "docs/papers/studies.md": {
            **{name: _ablation(name, models) for name, models in ABLATIONS.items()},
            **{plugin: _plugin_rows(plugin) for plugin in PLUGINS},
            "backbones": _backbone_rows(),
            "wide": _wide_rows(),
            **_analyses(),
        },
    }
    for page, tables in pages.items():
        for name, rows in tables.items():
            yield page, name, markdown_table(filter(_is_measured, rows))


def _is_measured(row: Mapping[str, str]) -> bool:
    """The first column and the horizons label a row, and a column in italics is a paper's."""
    return any(
        row[column] for column in list(row)[1:] if not column.startswith(("*", "Horizon", "Units"))
    )


def _errors(rows: pd.DataFrame) -> str:
    return "".join(f"{row.mse:.3f} / {row.mae:.3f}" for row in rows.query("seed == 0").itertuples())


def _score(model: str, dataset: str, horizon: int, seeds: int) -> str:
    """The test MSE, with its standard deviation if there are several seeds."""
    mse = runs(model, dataset, horizon).query(f"seed < {seeds}")["mse"]
    spread = f" ±{mse.std():.3f}" if len(mse) > 1 else ""
    return f"{mse.mean():.3f}{spread}" if len(mse) else ""


def _change(model: str, base: str, dataset: str, horizon: int, seeds: int) -> str:
    """The change in test MSE from `base`, which is bold if its interval excludes zero."""
    pairs = pd.merge(*(runs(name, dataset, horizon) for name in (base, model)), on="seed")
    pairs = pairs.query(f"seed < {seeds}")
    if pairs.empty:
        return ""
    first, other = (pairs[f"mse_by_period_{side}"].str.split().tolist() for side in "xy")
    change = paired_change(first, other, pairs["windows_x"].min() / horizon)
    assert change is not None
    share = pairs["mse_y"].mean() / pairs["mse_x"].mean() - 1
    text = f"{share:+.1%} ±{100 * change.half_width:.1f}"
    return f"**{text}**" if change.is_clear else text


def _auto_row(dataset: str) -> Row:
    rows, first = runs("auto", dataset), runs("auto", dataset, 96)
    errors = {str(row.horizon): f"{row.mse:.3f}" for row in rows.itertuples()}
    return {"": dataset, **errors, "Mean": mean_error("auto", dataset)} | {
        "*Best published*": f"*{BEST[dataset]:.3f}*",
        "Coverage": " / ".join(
            f"{share:.0%}" for n in (80, 95) for share in first[f"coverage_{n}"]
        ),
    }


def _horizon_row(dataset: str, horizon: int) -> Row:
    titles = TITLES | {"ridge": "Ridge"}
    cells = {t: _errors(runs(usual(m, dataset), dataset, horizon)) for m, t in titles.items()}
    return {"": dataset, "Horizon": str(horizon)} | cells


def _columns(study: str) -> dict[str, tuple[str, int, int]]:
    """By its title, each column's data set, horizon and count of seeds."""
    _, datasets, horizons, seeds = STUDIES[study]
    return {
        f"{dataset}, {horizon}" if len(horizons) > 1 else dataset: (dataset, horizon, seeds)
        for dataset in datasets
        for horizon in horizons
    }


def _ablation(study: str, models: Mapping[str, str]) -> Iterator[Row]:
    (first, base), *others = models.items()
    columns = _columns(study).items()
    yield {"": first} | {title: _score(base, *column) for title, column in columns}
    for label, model in others:
        yield {"": label} | {title: _change(model, base, *column) for title, column in columns}


def _plugin_rows(plugin: str) -> Iterator[Row]:
    for name, (alone, plugged) in PLUGINS[plugin].items():
        row = {"": name}
        for title, column in _columns(plugin).items():
            change = _change(plugged, alone, *column)
            row[title] = change and f"{_score(alone, *column)}, {change}"
        yield row


def _backbone_rows() -> Iterator[Row]:
    models = list(STUDIES["backbones"].models)
    for row in _ablation("backbones", dict(zip(models, models, strict=True))):
        theirs, ours = BACKBONES_ON_ETTH1.get(row[""]), _score(row[""], "ETTh1", 96, 1)
        yield row | {"*ETTh1: published*, and ours": f"*{theirs:.3f}*, {ours}" if theirs else "-"}


def _wide_rows() -> Iterator[Row]:
    trials = pd.read_csv(RESULTS / "wide.csv").pivot(index=["table", "model"], columns="longer")
    for table, models in trials.dropna().groupby("table"):
        row = {"": str(table)}
        for (_, model), trial in models.iterrows():  # type: ignore[misc]
            (few, many), (before, after) = trial["steps"], trial["mse"]
            row[TITLES[model]] = f"{after / before - 1:+.1%} ({few:,.0f} → {many:,.0f})"
        yield row


def _analyses() -> dict[str, list[Row]]:
    def table(name: str, columns: Row) -> list[Row]:
        rows = pd.read_csv(RESULTS / f"{name}.csv").to_dict("records")
        return [{title: text.format(**row) for title, text in columns.items()} for row in rows]

    scored = table("fets_last_batch", {"": "{dataset}", "MSE": "{mse:.3f} on {windows:,} windows"})
    online = {"": "{dataset}", "Left as it is": "{static:.3f}"}
    for way in ("solved", "retrained"):
        online[way.capitalize()] = f"{{{way}:.3f}}, at {{times_{way}}} of {{checks}} checks"
    costs = {"": "{model}", "Lookback": "{lookback}", "Weights": "{weights:,}"}
    costs |= {"MFLOP to forecast a window": "{megaflops:.1f}"}
    titles = ("Leak", "Without it", "With it (not a forecast)")
    solved = "Head solved on the test windows: {dataset}, horizon {horizon}, {units:,} units"
    denoised = "Whole series denoised, targets included: {dataset}, horizon 96, solve-only ACNet"
    leaks = {
        "leak_solved_on_test": (solved, "{solved_on_train:.3f}", "{solved_on_test:.3f}"),
        "leak_denoised_whole": (denoised, "{honest:.3f}", "{mse:.3f}"),
    }
    return {
        "fets-last-batch": [
            {"": every[""], "Every window": every["MSE"], "Last batch of 256 dropped": whole["MSE"]}
            for every, whole in zip(scored[::2], scored[1::2], strict=True)
        ],
        "acnet-online": table("acnet_online", online),
        "costs": [row for row in table("costs", costs) if row.pop("Lookback") == "192"],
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
