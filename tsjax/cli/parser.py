"""The commands and their flags. Nothing here imports JAX or pandas, so `--help` is instant."""

import argparse
from typing import NoReturn

import tsjax
from tsjax.cli import flags
from tsjax.cli.flags import Parser, adder
from tsjax.errors import TsjaxError

TUNING_MINUTES = 5.0
ALARM = 3  # The exit status that `monitor --fail-on` asks for.
STORIES = {
    "ended": "forecast these ids as zero",
    "ongoing": "take these ids' last zeros or blanks as a pause",
    "closed": "forecast these ids as zero on the weekdays that are nearly always blank",
}
# The registry has them all, but it imports JAX.
_MODELS = "auto, fets, acnet, timelinear, chronos-2, another that it lists, or module:name"
_DATASET = "sample, a benchmark such as weather or ETTh1, or a file"
_EXAMPLES = """examples:
  tsjax train --model fets --dataset sample
  tsjax forecast load.csv --horizon 48 --out next.csv
  tsjax backtest sales.csv --horizon 14 --windows 4 --model auto ets"""


class _Parser(Parser):
    def error(self, message: str) -> NoReturn:
        raise TsjaxError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


def build_parser() -> Parser:
    # No abbreviations: each would become a promise that no later flag starts the same way.
    parser = _Parser(
        prog="tsjax",
        description="Time-series forecasting in JAX.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tsjax {tsjax.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, add_flags) in _COMMANDS.items():
        purpose = add_flags.__doc__
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add_flags(command)
        if name != "export":
            flags.add_reading(command)
        command.set_defaults(module=f"tsjax.cli.{module}", parser=command)
    return parser


def _train(parser: Parser) -> None:
    """Train a model, score it on the test rows and keep the run."""
    _add_run(parser, "runs/MODEL-DATASET")
    flags.add_model(parser)
    flags.add_training(parser)


def _tune(parser: Parser) -> None:
    """Search a model's lookback and settings, and keep the best run."""
    _add_run(parser, "runs/MODEL-DATASET-tuned")
    flags.add_model(parser, f"to search (default: {TUNING_MINUTES:g})")
    flags.add_training(parser, init=False)
    add = adder(parser.add_argument_group("the search"))
    add("--trials N", "the most trials (default: all that fit the budget)")
    space = "what to try for a setting, such as width=32,64 or learning_rate=0.001..0.01"
    add("--space KEY=VALUES...", space)


def _add_run(parser: Parser, folder: str) -> None:
    add = adder(parser)
    add("--model NAME", f"{_MODELS} (default: fets)")
    add("--dataset NAME_OR_FILE", _DATASET, required=True)
    add("--out DIR", f"a new folder for the run (default: {folder})")
    add("--resume", "go on with the run in --out, or with the newest")


def _compare(parser: Parser) -> None:
    """Train models over data sets, horizons and seeds, and make a table."""
    add, out = adder(parser), "runs/comparison"
    models = "names, file.py:Name, or variants such as 'fets[width=128]'"
    add("--model MODEL...", models, required=True)
    add("--dataset NAME_OR_FILE...", _DATASET, required=True)
    flags.add_model(parser, n="N...")
    add("--seeds N", "how many, from --seed on (default: 1)", default=1)
    add("--out DIR", f"a folder for the tables and the runs (default: {out})", default=out)
    add("--resume", "not needed: a repeat runs only what is missing")
    flags.add_training(parser)


def _evaluate(parser: Parser) -> None:
    """Score a saved run again, on its own data or on other data."""
    add = adder(parser)
    add("run RUN", "a run folder")
    add("--dataset NAME_OR_FILE", "the data to score on (default: the run's own)")
    add("--online", "also replay the test rows with online updates")
    add("--json", "print JSON in the shape of metrics.json")
    add("--verbose", "print every note")
    flags.add_own_models(parser)


def _forecast(parser: Parser) -> None:
    """Forecast the steps after the end of a file, with intervals."""
    add = adder(parser)
    add("--run RUN", "use this saved run instead of fitting a model")
    add("--save RUN", "keep the model that makes this forecast, in a new folder")
    add("--model NAME", f"{_MODELS} (default: auto)")
    _add_forecasting(parser, "CSV on standard output")
    add("--future FILE", "the known columns' values on the steps to forecast")
    changes = "your changes, as rows of unique_id, start, end, set or add or times, and reason"
    add("--adjust FILE", changes)
    add("--paths N", "add N joint sample paths, repeatable by --seed")
    add("--explain", "add the parts that each forecast is the sum of")
    like = "forecast a new id with an old one's shape, scaled to whatever history it has"
    add("--like NEW=OLD...", like)
    for flag, meaning in STORIES.items():
        add(f"--{flag} ID...", meaning)
    dask = "forecast a Parquet folder into another on this Dask cluster, or on one started here"
    add("--dask [ADDRESS]", dask, const="")


def _backtest(parser: Parser) -> None:
    """Forecast from several past cutoffs, and score the models."""
    add = adder(parser)
    add("--model NAME...", f"{_MODELS} (default: auto)")
    add("--windows N", "how many cutoffs (default: 3)", default=3)
    add("--stride N", "steps between cutoffs (default: the horizon)")
    add("--refit N", "train networks again every N windows (default: never)", default=0)
    cutoffs = "cut all series at the same dates (the default), or each near its own end"
    add("--cutoffs date|own-end", cutoffs, default="date")
    add("--season N", "the cycle for MASE and seasonal naive (default: found)")
    _add_forecasting(parser, "in a new folder under runs")


def _add_forecasting(parser: Parser, output: str) -> None:
    add = adder(parser)
    add("dataset NAME_OR_FILE", "a file, or a data set's name")
    flags.add_model(parser)
    flags.add_range(parser)
    flags.add_sums(parser)
    flags.add_output(parser, output)
    add("--verbose", "print every note, and each training's progress")
    flags.add_hosts(parser.add_argument_group("hosts"))


def _monitor(parser: Parser) -> None:
    """Compare forecasts with what came, and flag anomalies."""
    add, either = adder(parser), adder(parser.add_mutually_exclusive_group(required=True))
    add("dataset FILE", "the data, with its earlier rows and the new ones")
    either("--run RUN", "forecast each newer row with this run, one step ahead")
    either("--forecast TABLE", "score a table that `tsjax forecast` wrote")
    add("--level PERCENT", "flag values outside this band (default: 99, or the table's widest)")
    add("--target COLUMN", "the column that was forecast (default: found)")
    add("--last N", "report only each series' newest N rows")
    sums = "the table's rows are sums over N steps, or over a week, month, quarter or year"
    add("--sum-over PERIOD", sums)
    alarm = f"exit with status {ALARM} if any of these is found"
    add("--fail-on anomaly|shift|stale...", alarm, action="store", default=[])
    add("--verbose", "print every note")
    flags.add_output(parser)
    flags.add_own_models(parser)


def _inspect(parser: Parser) -> None:
    """Show how a file is read and repaired, and the cycles in it."""
    add = adder(parser)
    add("dataset NAME_OR_FILE", "a data set's name or a file")
    add("--json", "print JSON in place of tables")


def _export(parser: Parser) -> None:
    """Write a run's forecast function as a file that needs only JAX."""
    add = adder(parser)
    add("run RUN", "a run folder")
    add("--out FILE", "a new file", required=True)
    flags.add_own_models(parser)
    flags.add_range(parser, levels=False)


# The module whose `run` carries each command out, and the function that describes it.
_COMMANDS = {
    "train": ("training", _train),
    "tune": ("tuning", _tune),
    "compare": ("comparing", _compare),
    "evaluate": ("evaluating", _evaluate),
    "forecast": ("forecasting", _forecast),
    "backtest": ("backtesting", _backtest),
    "monitor": ("monitoring", _monitor),
    "inspect": ("inspecting", _inspect),
    "export": ("exporting", _export),
}
