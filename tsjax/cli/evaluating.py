"""`tsjax evaluate`: score a saved run. Nothing is written."""

import argparse
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tsjax.cli import startup
from tsjax.cli.own_models import add_own_options, own_models
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say_notes
from tsjax.errors import TsjaxError, TsjaxWarning

if TYPE_CHECKING:
    from tsjax.data.series import Series
    from tsjax.forecasters.setup import Setup

_NAME_THE_DATA = "Pass --dataset with its name or path."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a run folder")
    add("--dataset", metavar="NAME_OR_FILE", help="the data to score on (default: the run's own)")
    add("--online", action="store_true", help="also replay the test rows with online updates")
    add("--json", action="store_true", help="print JSON in the shape of metrics.json")
    add_own_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    started = time.monotonic()
    startup.start_jax()
    from tsjax.cli.summary import show_replay, show_summary
    from tsjax.evaluation.online import replay
    from tsjax.reporting.metrics import as_json, measure
    from tsjax.runs.folder import load

    fitted = load(args.run, model=own_models(args))
    series = _series(args, fitted.setup)
    say_notes(series.notes)
    # First, because most models have no head to update, and are refused.
    online = {"online": replay(fitted, series)} if args.online else {}
    metrics = measure(fitted, series) | online
    metrics["seconds"] = round(time.monotonic() - started, 2)
    if args.json:
        print(as_json(metrics))
        return
    show_summary(fitted, series, metrics)
    if args.online:
        show_replay(metrics["online"])


def _series(args: argparse.Namespace, setup: "Setup") -> "Series":
    from tsjax.cli.source import SOURCE, Source
    from tsjax.datasets.benchmarks import is_benchmark

    recorded = Source.recorded(Path(args.run).expanduser())
    if args.dataset is not None:
        return (
            Source.given(args, args.dataset).read_as(recorded).with_inputs_of(setup.schema).open()
        )

    unknown = TsjaxError(
        f"{args.run} has no readable {SOURCE} to say where its data, {setup.dataset!r}, is. "
        f"{_NAME_THE_DATA}"
    )
    if recorded is None and not is_benchmark(setup.dataset):
        raise unknown
    if recorded is not None and not recorded.exists:
        raise TsjaxError(f"The run's data is no longer at {recorded.dataset}. {_NAME_THE_DATA}")
    dataset = recorded.dataset if recorded else setup.dataset
    series = Source.given(args, dataset).read_as(recorded).with_inputs_of(setup.schema).open()

    if setup.fitted_on(series):
        return series
    if recorded is None:  # A part of the benchmark, or a file that only shares its name.
        raise unknown
    message = f"{dataset} has changed since the run, so the scores will differ from the run's."
    warnings.warn(message, TsjaxWarning, stacklevel=1)
    return series
