"""`tsjax tune`: search a model's settings, and leave the best run."""

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsjax.cli import training
from tsjax.cli.model_options import setting
from tsjax.cli.terminal import show
from tsjax.files import write_atomically
from tsjax.importing import resolved

if TYPE_CHECKING:
    from tsjax.cli.source import Source
    from tsjax.data.series import Series

_MINUTES = 5.0
# Flags that do not decide what the best trial learned, or that the command gives in its own way.
_NOT_REPEATED = {"help", "budget", "trials", "space", "out", "resume", "set"}
_NOT_REPEATED |= {"distributed", "coordinator", "processes", "process_id"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    training.add_run_options(parser, f"how long to search (default: {_MINUTES:g})", "-tuned")
    add = parser.add_argument_group("the search").add_argument
    add(
        "--trials", type=int, metavar="N", help="the most trials (default: all that fit the budget)"
    )
    add(
        "--space",
        nargs="+",
        action="extend",
        type=setting,
        metavar="KEY=VALUES",
        help="what to try for a setting, such as width=32,64 or learning_rate=0.001..0.01",
    )


def run(args: argparse.Namespace) -> None:
    training.run_in_folder(args, _tune, "tuned")


def _tune(args: argparse.Namespace, source: "Source", series: "Series", out: str, _: float) -> None:
    from tsjax.reporting.metrics import read_metrics
    from tsjax.training.devices import by_leader
    from tsjax.tuning.search import tune
    from tsjax.tuning.trials import PICTURE, TABLE

    options = training.training_options(args)
    options |= {"budget": _MINUTES if args.budget is None else args.budget, "trials": args.trials}
    options |= {"space": dict(args.space or ()), "out": out, "resume": args.resume}
    tuned, folder = tune(resolved(args.model), series, **options), Path(out).expanduser()

    def conclude() -> None:
        command, errors = _repeating(args, tuned.settings), tuned.trials["validation_mse"]
        best = tuned.trials["error"].idxmin()
        source.record(folder)
        write_atomically(folder / "command.txt", command + "\n")
        training.conclude(tuned.fitted, series, folder, read_metrics(folder) or {})
        show(f"Trials: {folder / TABLE} and {folder / PICTURE}")
        verdict = (
            f"Trial {best} was the best of {len(errors)}, with a validation MSE of "
            f"{errors[best]:.4f} against the default's {errors[0]:.4f}."
        )
        only = "The budget allowed only the default settings. Raise --budget to search."
        show(f"{verdict if len(errors) > 1 else only} To repeat it:")
        show(f"  {command}")

    by_leader(conclude)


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
