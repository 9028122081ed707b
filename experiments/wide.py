"""Whether more training pays on tables of hundreds of channels. It is judged on validation.

    python experiments/wide.py TASKS

TASKS is the folder that holds rossmann_daily.csv.gz. The other tables are generated. The errors go
to results/wide.csv, and those that are there already are skipped.
"""

import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from benchmarks.speed_cases.generated import WIDE, generated_series
from benchmarks.speed_cases.jobs import planned_job
from tsjax.forecasters.request import Request
from tsjax.training import loop
from tsjax.training.progress import Progress

TABLES = (*WIDE, "rossmann")


def table_named(name: str, tasks: Path) -> tuple[tsjax.Series, int]:
    """The table and its horizon."""
    if name in WIDE:
        return generated_series(*WIDE[name]), 96
    sales = pd.read_csv(tasks / "rossmann_daily.csv.gz", parse_dates=["ds"])
    return tsjax.read(
        sales.pivot(index="ds", columns="unique_id", values="y").rename(columns=str)
    ), 48


def trial(model: str, settings: dict[str, Any], series: tsjax.Series, horizon: int) -> dict:
    """The error on the windows that early stopping watches, which no setting changes."""
    job, feed = planned_job(Request(model, horizon=horizon, settings=settings), series)
    started = time.process_time()
    trained = loop.train(job, feed, Progress(model, shown=False))
    seconds = round(time.process_time() - started)
    return {"mse": loop.Trainer(job, feed).validate(trained.variables), "cpu_seconds": seconds}
