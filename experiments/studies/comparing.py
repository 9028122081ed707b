"""Differences between runs, with their uncertainty, as cells of the docs' tables."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from docs.tools.blocks import write_table
from experiments.runner import Run, results

PAGE, SUMMARY = "docs/studies.md", "docs/results.md"
NOT_RUN = "not run"
SEEDS = (0, 1, 2)
ABLATED = ("ETTh1", "ETTh2")

# Runs by their label. The first is the one that the others are compared with.
Ablation: TypeAlias = Mapping[str, Run]


def paired_change(base: Sequence[float], other: Sequence[float]) -> tuple[float, float]:
    """The relative change in error, and half of its 95% interval, from errors in the same blocks.

    Neighbouring windows share most of their targets, so a test over windows would find every
    difference significant. Blocks several horizons long are nearly independent.
    """
    differences = np.subtract(other, base) / np.mean(base)
    half_width = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return float(differences.mean()), float(half_width)


def with_spread(values: Sequence[float], digits: int = 3) -> str:
    """The mean over seeds and, if there are several, their standard deviation."""
    if len(values) == 0:
        return NOT_RUN
    spread = f" ±{np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else ""
    return f"{np.mean(values):.{digits}f}{spread}"


def seeded(run: Run) -> list[Run]:
    return [dataclasses.replace(run, seed=seed) for seed in SEEDS]


def seed_spread(run: Run) -> str:
    """The standard deviation of the MSE over seeds, as a share of its mean."""
    mse = results(seeded(run)).get("mse", ())
    return f"{np.std(mse, ddof=1) / np.mean(mse):.1%}" if len(mse) > 1 else NOT_RUN


def score(run: Run, base: Run | None = None) -> str:
    """A run's test MSE and its change from `base`, which is bold if its interval excludes zero."""
    row = results([run])
    if row.empty:
        return NOT_RUN
    text = f"{row['mse'].item():.3f}"
    if base is None or base.key == run.key or (reference := results([base])).empty:
        return text
    change, half_width = paired_change(_blocks(reference), _blocks(row))
    note = f"{change:+.1%} ±{100 * half_width:.1f}"
    return f"{text} (**{note}**)" if abs(change) > half_width else f"{text} ({note})"


def on(dataset: str, run: Run) -> Run:
    return dataclasses.replace(run, dataset=dataset)


def changed(run: Run, settings: str) -> Run:
    return dataclasses.replace(run, settings=f"{run.settings} {settings}".strip())


def ablation_runs(ablations: Iterable[Ablation]) -> list[Run]:
    """Every run on the first data set, then on the second."""
    runs = [run for ablation in ablations for run in ablation.values()]
    return [on(dataset, run) for dataset in ABLATED for run in runs]


def write_ablation(name: str, ablation: Ablation, *, spread: bool = False) -> None:
    """A row for each run and a column for each data set; with `spread`, the first run's too."""
    base = next(iter(ablation.values()))
    rows = [
        {"": label} | {each: score(on(each, run), on(each, base)) for each in ABLATED}
        for label, run in ablation.items()
    ]
    if spread:
        spreads = {each: seed_spread(on(each, base)) for each in ABLATED}
        rows.insert(1, {"": "*its spread over seeds*"} | spreads)
    write_measured(name, rows)


def write_measured(name: str, rows: Iterable[Mapping[str, str]], page: str = PAGE) -> None:
    """Write the rows that hold a measurement, with a blank for each run that is missing.

    The first column and the horizons label a row, and a column in italics is a paper's.
    """

    def is_measured(row: Mapping[str, str]) -> bool:
        own = [column for column in list(row)[1:] if not column.startswith(("*", "Horizon"))]
        return any(row[column] not in ("", NOT_RUN) for column in own)

    kept = [
        {column: "" if cell == NOT_RUN else cell for column, cell in row.items()}
        for row in filter(is_measured, rows)
    ]
    write_table(page, name, kept)


def _blocks(row: pd.DataFrame) -> list[float]:
    return [float(mse) for mse in row["mse_by_period"].item().split()]
