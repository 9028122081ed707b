"""The three models and the baselines on the benchmarks, beside the papers' figures.

Electricity, traffic, solar and the PEMS sets run only when they are named with --datasets.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.runner import Run, main, results
from experiments.studies.comparing import NOT_RUN, SUMMARY, seeded, with_spread, write_measured
from experiments.studies.published import MEANS

MODELS = {"fets": "FeTS", "timelinear": "TimeLinear", "acnet": "ACNet"}
BASELINES = {"ridge": "Ridge", "seasonal-naive": "Seasonal naive", "last-value": "Last value"}
STANDARD = ("ETTh1", "ETTh2", "ETTm1", "ETTm2", "weather")
LONG_TERM = (*STANDARD, "exchange", "illness", "electricity", "traffic", "solar")
PEMS = ("PEMS03", "PEMS04", "PEMS07", "PEMS08")
PAPER_RECIPE = Run("fets", "ETTh1", 96, "paper", keep=True)
# For each data set, the best on validation at horizon 336 of a few lookbacks and recipes.
_SHORT = "steps=1000 validations=4 train_scorer=false"
TUNED = {
    "ETTm1": f"lookback=1440 patch=96 stride=48 augment=true {_SHORT}",
    "ETTm2": f"lookback=720 patch=48 stride=24 augment=true {_SHORT}",
    "weather": f"lookback=720 patch=48 stride=24 {_SHORT}",
}


def horizons(dataset: str) -> tuple[int, ...]:
    if dataset in PEMS:
        return (12,)
    return (24, 36, 48, 60) if dataset == "illness" else (96, 192, 336, 720)


def runs_of(model: str, dataset: str, *only: int) -> list[Run]:
    """A model's runs on a data set, at every horizon or at those given."""
    published = model == "timelinear" and dataset in MEANS[model]
    runs = [
        Run(model, dataset, horizon, "paper" if published else "fast")
        for horizon in only or horizons(dataset)
    ]
    if model == "timelinear" or (model in MODELS and dataset.startswith("ETTh")):
        return [each for run in runs for each in seeded(run)]
    return runs


def tuned_runs(dataset: str) -> list[Run]:
    return [Run("fets", dataset, each, settings=TUNED[dataset]) for each in horizons(dataset)]


_GRID = [run for each in LONG_TERM + PEMS for m in MODELS | BASELINES for run in runs_of(m, each)]
_GRID += [run for dataset in TUNED for run in tuned_runs(dataset)]
# Every cell is filled before any gets a second seed, and the longest run comes last.
RUNS = [*sorted(_GRID, key=lambda run: run.seed), PAPER_RECIPE]


def write() -> None:
    write_measured("main", map(_mean_row, LONG_TERM), SUMMARY)
    done = [each for each in TUNED if seed_means(tuned_runs(each), "mse")]
    write_measured("tuned", map(_tuned_row, done), SUMMARY)
    rows = [_horizon_row(d, horizon) for d in LONG_TERM for horizon in horizons(d)]
    write_measured("horizons", rows)
    recipes = [
        {"Preset": f"`{run.preset}`", "MSE / MAE": _both_errors([run])}
        for run in (Run("fets", "ETTh1"), PAPER_RECIPE)
    ]
    write_measured("fets-paper", recipes)
    write_measured("pems", map(_pems_row, PEMS), SUMMARY)
    write_measured("coverage", map(_coverage_row, ("ETTh1", "ETTh2", "ETTm1", "weather")))


def seed_means(runs: list[Run], metric: str) -> list[float]:
    """The mean over the horizons, for each seed that has them all."""
    wanted = len({run.horizon for run in runs})
    return [rows[metric].mean() for _, rows in results(runs).groupby("seed") if len(rows) == wanted]


def _mean_row(dataset: str) -> dict[str, str]:
    row = {"": dataset}
    for model, title in (MODELS | BASELINES).items():
        row[title] = with_spread(seed_means(runs_of(model, dataset), "mse"))
        if model in MODELS:
            theirs = MEANS[model].get(dataset)
            row[f"*{title}'s paper*"] = f"*{theirs:.3f}*" if theirs else "-"
    return row


def _tuned_row(dataset: str) -> dict[str, str]:
    runs, settings = tuned_runs(dataset), dict(pair.split("=") for pair in TUNED[dataset].split())
    row = {"": dataset, "Tuned FeTS": with_spread(seed_means(runs, "mse"))}
    row["*FeTS's paper*"] = f"*{MEANS['fets'][dataset]:.3f}*"
    return row | {name: settings.get(name, "false") for name in ("lookback", "patch", "augment")}


def _horizon_row(dataset: str, horizon: int) -> dict[str, str]:
    titles = MODELS | {"ridge": BASELINES["ridge"]}
    cells = {title: _both_errors(runs_of(m, dataset, horizon)) for m, title in titles.items()}
    return {"": dataset, "Horizon": str(horizon)} | cells


def _both_errors(runs: list[Run]) -> str:
    done = results(runs)
    if done.empty:
        return NOT_RUN
    return f"{with_spread(done['mse'])} / {done['mae'].mean():.3f}"


def _pems_row(dataset: str) -> dict[str, str]:
    def cell(model: str) -> str:
        done = results(runs_of(model, dataset))
        if done.empty:
            return NOT_RUN
        mae, mape, rmse = (done[f"{name}_in_units"].mean() for name in ("mae", "mape", "rmse"))
        return f"{mae:.2f} / {mape:.1%} / {rmse:.2f}"

    cells = {title: cell(model) for model, title in (MODELS | BASELINES).items()}
    return {"MAE / MAPE / RMSE at horizon 12, in the data's units": dataset} | cells


def _coverage_row(dataset: str) -> dict[str, str]:
    def cell(model: str) -> str:
        done = results(runs_of(model, dataset, 96))
        if done.empty:
            return NOT_RUN
        return " / ".join(f"{done[f'coverage_{level}'].mean():.1%}" for level in (80, 95))

    return {"": dataset} | {title: cell(model) for model, title in MODELS.items()}


if __name__ == "__main__":
    main(__doc__, RUNS, write)
