"""`tsjax tune`: search a model's settings, and leave the best run."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from tsjax.cli import training
from tsjax.cli.options import model_options, picked
from tsjax.cli.parser import TUNING_MINUTES
from tsjax.cli.source import Source
from tsjax.cli.terminal import show
from tsjax.data.series import Series
from tsjax.files import write_atomically
from tsjax.importing import resolved
from tsjax.reporting.metrics import read_metrics
from tsjax.training.devices import by_leader
from tsjax.tuning.search import Tuned, tune
from tsjax.tuning.trials import PICTURE, TABLE

# Flags that do not decide what the best trial learned, or that the command gives in its own way.
_NOT_REPEATED = {"help", "budget", "trials", "space", "out", "resume", "set", "verbose"}
_NOT_REPEATED |= {"distributed", "coordinator", "processes", "process_id"}


def run(args: argparse.Namespace) -> None:
    with training.data_and_folder(args, "tuned") as (series, folder):
        options = model_options(args) | picked(args, "trials", "resume")
        options["budget"] = TUNING_MINUTES if args.budget is None else args.budget
        options["space"] = dict(args.space or ())
        tuned = tune(resolved(args.model), series, out=folder, **options)
        by_leader(lambda: _conclude(args, tuned, series, folder))


def _conclude(args: argparse.Namespace, tuned: Tuned, series: Series, folder: Path) -> None:
    command, errors = _repeating(args, tuned.settings), tuned.trials["validation_mse"]
    best = tuned.trials["error"].idxmin()
    Source.given(args, args.dataset).record(folder)
    write_atomically(folder / "command.txt", command + "\n")
    training.conclude(args, tuned.fitted, series, folder, read_metrics(folder) or {})
    show(f"Trials: {folder / TABLE} and {folder / PICTURE}")
    verdict = (
        f"Trial {best} was the best of {len(errors)}, with a validation MSE of "
        f"{errors[best]:.4f} against the default's {errors[0]:.4f}."
    )
    only = "The budget allowed only the default settings. Raise --budget to search."
    show(f"{verdict if len(errors) > 1 else only} To repeat it:")
    show(f"  {command}")


def _repeating(args: argparse.Namespace, settings: dict[str, Any]) -> str:
    """The `tsjax train` command with the same flags and these settings."""
    words = ["tsjax", "train"]
    for action in args.parser._actions:
        value, flag = vars(args).get(action.dest), action.option_strings[0]
        if action.dest in _NOT_REPEATED or (value == action.default and action.dest != "model"):
            continue
        if action.nargs == 0:
            words += [flag] * (value is action.const)
        elif isinstance(value, list):
            words += [flag, *map(str, value)]
        elif not isinstance(value, bool):  # Then a flag without a value has set it.
            words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    pairs = [f"{name}={_spelt(value)}" for name, value in settings.items()]
    return shlex.join(words + ["--set"] * bool(pairs) + pairs)


def _spelt(value: Any) -> str:
    return ",".join(map(str, value)) or "none" if isinstance(value, tuple) else str(value).lower()
