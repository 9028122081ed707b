"""`tsjax evaluate`: score a saved run. Nothing is written."""

import argparse
import time
from pathlib import Path

from tsjax.cli import startup
from tsjax.cli.saved_run import saved_run
from tsjax.cli.source import SOURCE, Source
from tsjax.cli.summary import show_replay, show_summary
from tsjax.cli.terminal import say_notes
from tsjax.data.series import Series
from tsjax.datasets.benchmarks import is_benchmark
from tsjax.errors import TsjaxError, warn
from tsjax.evaluation.online import replay
from tsjax.forecasters.setup import Setup
from tsjax.io.formats.folders import is_many
from tsjax.reporting.metrics import as_json, measure
from tsjax.runs.migrations import fitted_on

_NAME_THE_DATA = "Pass --dataset with its name or path."


def run(args: argparse.Namespace) -> None:
    startup.start_jax()
    fitted = saved_run(args)
    series = _series(args, fitted.setup)
    say_notes([*series.notes, *fitted.notes], args.verbose)
    # First, because most models have no head to update, and are refused.
    online = {"online": replay(fitted, series)} if args.online else {}
    metrics = measure(fitted, series) | online
    metrics["seconds"] = round(time.monotonic() - args.started, 2)
    if args.json:
        print(as_json(metrics))
        return
    show_summary(fitted, series, metrics)
    if args.online:
        show_replay(metrics["online"])


def _series(args: argparse.Namespace, setup: Setup) -> Series:
    """The data that `--dataset` names, or else the run's own."""
    if args.dataset is not None:
        return Source.given(args, args.dataset).as_for(args.run, setup.schema).open()
    recorded = Source.recorded(args.run)
    dataset = recorded.dataset if recorded else setup.dataset
    if recorded and not (is_benchmark(dataset) or is_many(dataset) or Path(dataset).is_file()):
        raise TsjaxError(f"The run's data is no longer at {dataset}. {_NAME_THE_DATA}")
    if recorded or is_benchmark(dataset):
        series = Source.given(args, dataset).as_for(args.run, setup.schema).open()
        if fitted_on(setup, series):
            return series
        if recorded:  # Otherwise it was a part of the benchmark, or only shared its name.
            warn(f"{dataset} has changed since the run, so the scores will differ from the run's.")
            return series
    raise TsjaxError(
        f"{args.run} has no readable {SOURCE} to say where its data, {dataset!r}, is. "
        f"{_NAME_THE_DATA}"
    )
