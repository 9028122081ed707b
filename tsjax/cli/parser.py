"""The commands and their flags. Nothing here imports JAX or pandas, so `--help` is instant."""

import argparse
from typing import NoReturn

import tsjax
from tsjax.cli import flags
from tsjax.cli.flags import MODEL_NAMES, SEVERAL
from tsjax.errors import TsjaxError

TUNING_MINUTES = 5.0
ALARM = 3  # The exit status that `monitor --fail-on` asks for.
STORIES = {
    "ended": "forecast these ids as zero",
    "ongoing": "take these ids' last zeros or blanks as a pause",
    "closed": "forecast these ids as zero on the weekdays that are nearly always blank",
}
_DATASET = "sample, a benchmark such as weather or ETTh1, or a file"
_EXAMPLES = """examples:
  tsjax train --model fets --dataset sample
  tsjax forecast load.csv --horizon 48 --out next.csv
  tsjax backtest sales.csv --horizon 14 --windows 4 --model auto ets"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TsjaxError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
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


def _train(parser: argparse.ArgumentParser) -> None:
    """Train a model, score it on the test rows and keep the run."""
    _add_model_and_dataset(parser)
    flags.add_model(parser)
    _add_run_folder(parser, "runs/MODEL-DATASET")
    flags.add_training(parser)


def _tune(parser: argparse.ArgumentParser) -> None:
    """Search a model's lookback and settings, and keep the best run."""
    _add_model_and_dataset(parser)
    flags.add_model(parser, f"how long to search (default: {TUNING_MINUTES:g})")
    _add_run_folder(parser, "runs/MODEL-DATASET-tuned")
    flags.add_training(parser, init=False)
    add = parser.add_argument_group("the search").add_argument
    add(
        "--trials", type=int, metavar="N", help="the most trials (default: all that fit the budget)"
    )
    add(
        "--space",
        **SEVERAL,
        type=flags.setting,
        metavar="KEY=VALUES",
        help="what to try for a setting, such as width=32,64 or learning_rate=0.001..0.01",
    )


def _add_model_and_dataset(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="NAME", help=f"{MODEL_NAMES} (default: fets)")
    add("--dataset", required=True, metavar="NAME_OR_FILE", help=_DATASET)


def _add_run_folder(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", help=f"a new folder for the run (default: {default})")
    add("--resume", action="store_true", help="go on with the run in --out, or with the newest")


def _compare(parser: argparse.ArgumentParser) -> None:
    """Train models over data sets, horizons and seeds, and make a table."""
    add = parser.add_argument
    add(
        "--model",
        **SEVERAL,
        required=True,
        help="names, file.py:Name, or variants such as 'fets[width=128]'",
    )
    add("--dataset", **SEVERAL, required=True, metavar="NAME_OR_FILE", help=_DATASET)
    flags.add_model(parser, horizons=True)
    add("--seeds", type=int, default=1, metavar="N", help="how many, from --seed on (default: 1)")
    add(
        "--out",
        default="runs/comparison",
        metavar="DIR",
        help="a folder for the tables and the runs (default: runs/comparison)",
    )
    add("--resume", action="store_true", help="not needed: a repeat runs only what is missing")
    flags.add_training(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    """Score a saved run again, on its own data or on other data."""
    add = parser.add_argument
    add("run", metavar="RUN", help="a run folder")
    add("--dataset", metavar="NAME_OR_FILE", help="the data to score on (default: the run's own)")
    add("--online", action="store_true", help="also replay the test rows with online updates")
    add("--json", action="store_true", help="print JSON in the shape of metrics.json")
    add("--verbose", action="store_true", help="print every note")
    flags.add_own_models(parser)


def _forecast(parser: argparse.ArgumentParser) -> None:
    """Forecast the steps after the end of a file, with intervals."""
    add = parser.add_argument
    add("dataset", metavar="NAME_OR_FILE", help="a file, or a data set's name")
    add("--run", metavar="RUN", help="use this saved run instead of fitting a model")
    add("--save", metavar="RUN", help="keep the model that makes this forecast, in a new folder")
    add("--model", metavar="NAME", help=f"{MODEL_NAMES} (default: auto)")
    flags.add_model(parser)
    add("--future", metavar="FILE", help="the known columns' values on the steps to forecast")
    add(
        "--adjust",
        metavar="FILE",
        help="your changes, as rows of unique_id, start, end, set or add or times, and reason",
    )
    add("--paths", type=int, metavar="N", help="add N joint sample paths, repeatable by --seed")
    add("--explain", action="store_true", help="add the parts that each forecast is the sum of")
    add(
        "--like",
        **SEVERAL,
        metavar="NEW=OLD",
        help="forecast a new id with an old one's shape, scaled to whatever history it has",
    )
    for flag, meaning in STORIES.items():
        add(f"--{flag}", **SEVERAL, metavar="ID", help=meaning)
    add("--verbose", action="store_true", help="print every note, and each training's progress")
    add(
        "--dask",
        nargs="?",
        const="",
        metavar="ADDRESS",
        help="forecast a Parquet folder into another on this Dask cluster, or on one started here",
    )
    flags.add_range(parser)
    flags.add_sums(parser)
    flags.add_output(parser)
    flags.add_hosts(parser.add_argument_group("hosts").add_argument)


def _backtest(parser: argparse.ArgumentParser) -> None:
    """Forecast from several past cutoffs, and score the models."""
    add = parser.add_argument
    add("dataset", metavar="NAME_OR_FILE", help="a file, or a data set's name")
    add("--model", **SEVERAL, metavar="NAME", help=f"{MODEL_NAMES} (default: auto)")
    add("--windows", type=int, default=3, metavar="N", help="how many cutoffs (default: 3)")
    add("--stride", type=int, metavar="N", help="steps between cutoffs (default: the horizon)")
    add("--refit", type=int, default=0, metavar="N", help="refit every N windows (default: never)")
    add(
        "--cutoffs",
        choices=["date", "own-end"],
        default="date",
        help="cut all series at the same dates (the default), or each near its own end",
    )
    add(
        "--season",
        type=int,
        metavar="N",
        help="the cycle for MASE and seasonal naive (default: found)",
    )
    add("--verbose", action="store_true", help="print every note, and each training's progress")
    flags.add_model(parser)
    flags.add_range(parser)
    flags.add_sums(parser)
    flags.add_output(parser, "in a new folder under runs")
    flags.add_hosts(parser.add_argument_group("hosts").add_argument)


def _monitor(parser: argparse.ArgumentParser) -> None:
    """Compare forecasts with what came, and flag anomalies."""
    add = parser.add_argument
    add("dataset", metavar="FILE", help="the data, with its earlier rows and the new ones")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--run", metavar="RUN", help="forecast each newer row with this run, one step ahead")
    either("--forecast", metavar="TABLE", help="score a table that `tsjax forecast` wrote")
    add(
        "--level",
        type=float,
        metavar="PERCENT",
        help="flag values outside this band (default: 99, or the table's widest)",
    )
    add("--target", metavar="COLUMN", help="the column that was forecast (default: found)")
    add("--last", type=int, metavar="N", help="report only each series' newest N rows")
    add(
        "--sum-over",
        metavar="PERIOD",
        help="the table's rows are sums over N steps, or over a week, month, quarter or year",
    )
    add(
        "--fail-on",
        nargs="+",
        default=[],
        choices=["anomaly", "shift", "stale"],
        help=f"exit with status {ALARM} if any of these is found",
    )
    add("--verbose", action="store_true", help="print every note")
    flags.add_output(parser)
    flags.add_own_models(parser)


def _inspect(parser: argparse.ArgumentParser) -> None:
    """Show how a file is read and repaired, and the cycles in it."""
    parser.add_argument("dataset", metavar="NAME_OR_FILE", help="a data set's name or a file")
    parser.add_argument("--json", action="store_true", help="print JSON in place of tables")


def _export(parser: argparse.ArgumentParser) -> None:
    """Write a run's forecast function as a file that needs only JAX."""
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("--out", required=True, metavar="FILE", help="a new file")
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
