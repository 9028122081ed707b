"""A comparison's scores as two tables: the errors, and each model's change from the first."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.comparing.folder import Run
from tsjax.comparing.paired import Change, paired_change
from tsjax.data.text import counted

_KEY = ["model", "dataset", "horizon", "seed"]
COLUMNS = [*_KEY, "lookback", "mse", "mae", "seconds", "parameters"]
ABSENT = "-"


class Cell(NamedTuple):
    """A figure or a label. `marked` says that it differs clearly from the first model's."""

    text: str
    spread: str = ""
    bold: bool = False
    marked: bool = False


class Table(NamedTuple):
    """Each model has a column for each of `measures`, after those of the data set and horizon.

    Attributes:
        blocks: The rows of each data set.
    """

    caption: str
    models: list[str]
    measures: list[str]
    blocks: list[list[list[Cell]]]
    notes: Sequence[str] = ()


def scores_of(runs: Sequence[Run], metrics: Sequence[dict[str, Any] | None]) -> pd.DataFrame:
    """A row for each run: `COLUMNS`, and what the paired test needs."""
    rows = []
    for run, measured in zip(runs, metrics, strict=True):
        row = {name: getattr(run, name) for name in _KEY}
        if measured:
            test = measured["test"]
            row |= {name: measured[name] for name in ("lookback", "seconds", "parameters")}
            row |= {name: test[name] for name in ("mse", "mae", "windows")}
            row["periods"] = np.array(test["mse_by_period"], float)
            row["tested_on"] = (*measured["split"], test["windows"], len(row["periods"]))
        rows.append(row)
    scores = pd.DataFrame(rows, columns=[*COLUMNS, "windows", "periods", "tested_on"])
    kinds = {"lookback": "Int64", "parameters": "Int64", "mse": float, "mae": float}
    return scores.astype(kinds | {"seconds": float})


def tables_of(scores: pd.DataFrame, notes: Sequence[str]) -> list[Table]:
    models, seeds = list(scores["model"].unique()), scores["seed"].nunique()
    errors, changes, notes = [], [], list(notes)
    for dataset, of_dataset in scores.groupby("dataset", sort=False):
        error_rows, change_rows = [], []
        for place, (horizon, rows) in enumerate(_horizons(of_dataset)):
            labels = [Cell("" if place else str(dataset)), Cell(horizon)]
            runs = [_whole_seeds(rows[rows["model"] == model]) for model in models]
            tests = [None, *(_change(runs[0], other) for other in runs[1:])]
            error_rows.append(labels + _error_cells(runs, tests))
            change_rows.append(labels + [cell for test in tests[1:] for cell in _test_cells(test)])
            if horizon != "Mean":
                notes += _gaps(f"{dataset} at horizon {horizon}", models, runs, seeds)
        lookbacks = [_lookbacks(of_dataset[of_dataset["model"] == model]) for model in models]
        cells = [cell for text in lookbacks for cell in (Cell(text), Cell(""))]
        errors.append([*error_rows, [Cell(""), Cell("Lookback"), *cells]])
        changes.append(change_rows)

    over = f"the mean ± standard deviation over {seeds} seeds" if seeds > 1 else "for one seed"
    caption = f"Test MSE and MAE on standardised values, {over}. The best is bold."
    if len(models) == 1:
        return [Table(caption, models, ["MSE", "MAE"], errors, notes)]
    caption += f" † marks an MSE that differs from that of {models[0]} at p < 0.05."
    test = (
        f"Change in test MSE from {models[0]}, ± its 95% interval, by a paired t-test over periods "
        f"of the test rows{' and over seeds' * (seeds > 1)}."
    )
    return [
        Table(caption, models, ["MSE", "MAE"], errors, notes),
        Table(test, models[1:], ["Change", "p"], changes),
    ]


def _horizons(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from ((str(horizon), part) for horizon, part in rows.groupby("horizon", sort=False))
    if rows["horizon"].nunique() > 1:
        yield "Mean", rows


def _whole_seeds(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the seeds that have finished at every horizon."""
    return rows[~rows["seed"].isin(rows["seed"][rows["mse"].isna()])]


def _tested_alike(first: pd.DataFrame, other: pd.DataFrame) -> bool:
    return set(first["tested_on"]) == set(other["tested_on"])


def _change(first: pd.DataFrame, other: pd.DataFrame) -> Change | None:
    seeds = sorted(set(first["seed"]) & set(other["seed"]))
    if not seeds or not _tested_alike(first, other) or first["periods"].map(len).nunique() > 1:
        return None
    before, after = (
        [np.stack(rows["periods"][rows["seed"] == seed].tolist()).mean(0) for seed in seeds]
        for rows in (first, other)
    )
    # A table of many series has more windows than steps.
    steps = first["tested_on"].map(lambda on: min(on[2] - on[1], on[3]))
    test = paired_change(before, after, (steps / first["horizon"]).min())
    # The periods are not quite equally long, and the change must be that of the table's means.
    was, now = (rows["mse"][rows["seed"].isin(seeds)].mean() for rows in (first, other))
    return test and test._replace(share=now / was - 1)


def _error_cells(runs: list[pd.DataFrame], tests: list[Change | None]) -> list[Cell]:
    columns = []
    for measure in ("mse", "mae"):
        by_seed = [rows.groupby("seed")[measure].mean() for rows in runs]
        best = min((values.mean() for values in by_seed if len(values)), default=1.0)
        digits = _digits(best)
        columns.append([_error_cell(values, digits, f"{best:.{digits}f}") for values in by_seed])
    cells = []
    for mse, mae, test in zip(*columns, tests, strict=True):
        cells += [mse._replace(marked=bool(test and test.is_clear)), mae]
    return cells


def _error_cell(values: pd.Series, digits: int, best: str) -> Cell:
    if values.empty:
        return Cell(ABSENT)
    style = f".{digits}f" if values.mean() < 1e5 else ".2e"
    text, spread = f"{values.mean():{style}}", f"{values.std():{style}}" if len(values) > 1 else ""
    return Cell(text, spread, bold=f"{values.mean():.{digits}f}" == best)


def _digits(best: float) -> int:
    """The papers' three decimals, or as many as leave the best error two digits."""
    return int(np.clip(1 - np.floor(np.log10(best)), 3, 8)) if best > 0 else 3


def _test_cells(test: Change | None) -> list[Cell]:
    if test is None:
        return [Cell(ABSENT), Cell(ABSENT)]
    p = "<0.001" if test.p < 0.001 else f"{test.p:.3f}"
    return [Cell(f"{test.share:+.1%}", f"{100 * test.half_width:.1f}", test.is_clear), Cell(p)]


def _lookbacks(rows: pd.DataFrame) -> str:
    """One figure, or one for each horizon if they differ."""
    used = rows.dropna(subset="lookback").groupby("horizon", sort=False)["lookback"].max()
    return "/".join(map(str, used if used.nunique() > 1 else used[:1])) or ABSENT


def _gaps(where: str, models: list[str], runs: list[pd.DataFrame], seeds: int) -> Iterator[str]:
    for model, rows in zip(models, runs, strict=True):
        if 0 < len(rows) < seeds:
            yield f"On {where}, {model} has only {counted(len(rows), 'seed')}."
        if len(rows) and len(runs[0]) and not _tested_alike(runs[0], rows):
            yield f"On {where}, {model} was scored on other windows than {models[0]}."
