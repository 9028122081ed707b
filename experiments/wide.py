"""Whether more training pays on tables of hundreds of channels. It is judged on validation.

    python experiments/wide.py TASKS

TASKS is the folder that holds rossmann_daily.csv.gz. The other tables are generated. The errors go
to results/wide.csv, and those that are there already are skipped.
"""

import argparse
import itertools
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from benchmarks.speed_cases.generated import WIDE, generated_series
from benchmarks.speed_cases.jobs import planned_job
from experiments.results import RESULTS
from tsjax.files import write_atomically
from tsjax.forecasters.request import Request
from tsjax.training import loop
from tsjax.training.progress import Progress

FILE = RESULTS / "wide.csv"
# The most steps that each preset takes on a few channels, and how many times more are tried.
_STEPS = {"fets": (1500, 4), "timelinear": (2000, 3), "acnet": (400, 3)}
_SOLVE_ROWS = (120_000, 480_000)


def table_named(name: str, tasks: Path) -> tuple[tsjax.Series, int]:
    """The table and its horizon."""
    if name in WIDE:
        return generated_series(*WIDE[name]), 96
    sales = pd.read_csv(tasks / "rossmann_daily.csv.gz", parse_dates=["ds"])
    shops = sales.pivot(index="ds", columns="unique_id", values="y")
    return tsjax.read(shops.rename(columns=str)), 48


def trial(model: str, longer: bool, series: tsjax.Series, horizon: int) -> dict[str, Any]:
    """The error on the windows that early stopping watches, which no setting changes."""
    job, feed = planned_job(Request(model, horizon=horizon), series)
    most, times = _STEPS[model]
    steps = min(job.recipe.steps, most) * times**longer
    job = replace(job, recipe=replace(job.recipe, steps=steps, solve_rows=_SOLVE_ROWS[longer]))
    trained = loop.train(job, feed, Progress(model, shown=False))
    return {"steps": steps, "mse": loop.Trainer(job, feed).validate(trained.variables)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", type=Path)
    tasks = parser.parse_args().tasks
    rows = pd.read_csv(FILE).to_dict("records") if FILE.exists() else []
    for model, name, longer in itertools.product(_STEPS, (*WIDE, "rossmann"), (False, True)):
        key: dict[Any, Any] = {"model": model, "table": name, "longer": longer}
        if not any(key.items() <= row.items() for row in rows):
            rows.append(key | trial(model, longer, *table_named(name, tasks)))
            write_atomically(FILE, pd.DataFrame(rows).to_csv(index=False, float_format="%.5g"))


if __name__ == "__main__":
    main()
