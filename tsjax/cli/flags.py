"""The flags that several commands share. `options.py` and `source.py` read them."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

# The registry has them all, but it imports JAX.
MODEL_NAMES = "auto, fets, acnet, timelinear, chronos-2, another that it lists, or module:name"
ROLES = {
    "known": "columns whose future is known, such as promotions",
    "past": "columns that are known only once they have happened",
    "static": "columns that are constant within an id",
}
# A flag that takes several words, and may be repeated.
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key.strip() or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as steps=500, not {text!r}")
    return key.strip(), value.strip()


def add_model(
    parser: argparse.ArgumentParser,
    budget: str = "how long auto may search (default: 3)",
    horizons: bool = False,
) -> None:
    add = parser.add_argument
    meaning = "rows to forecast (default: 96, shrunk to fit)"
    add("--horizon", type=int, metavar="N", help=meaning, **(SEVERAL if horizons else {}))
    add("--lookback", type=int, metavar="N", help="rows that a forecast reads (default: by model)")
    add(
        "--target",
        **SEVERAL,
        metavar="COLUMN",
        help="the columns to forecast (default: all that have no other role)",
    )
    add(
        "--set",
        **SEVERAL,
        type=setting,
        metavar="KEY=VALUE",
        help="change settings of the model or its training, such as steps=500",
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--budget", type=float, metavar="MINUTES", help=budget)
    add(
        "--candidates",
        **SEVERAL,
        metavar="NAME",
        help="more models for auto to weigh: names, or your own as module:name",
    )
    add("--pretrained", action="store_true", help="add Chronos-2 to auto (downloads 478 MB once)")

    add = parser.add_argument_group("inputs").add_argument
    for role, meaning in ROLES.items():
        add(f"--{role}", **SEVERAL, metavar="COLUMN", help=meaning)
    add("--static-file", metavar="FILE", help="a table with a row of attributes for each id")
    add("--holidays", metavar="PLACE", help="a country or region, such as US or DE-BY")


def add_own_models(parser: argparse.ArgumentParser) -> None:
    """For the commands that only open a run."""
    add = parser.add_argument
    add("--model", metavar="MODULE:NAME", help="your own forecaster, if the run was made with one")
    add("--candidates", nargs="+", metavar="MODULE:NAME", help="those that joined the run's auto")


def add_training(parser: argparse.ArgumentParser, init: bool = True) -> None:
    add = parser.add_argument
    if init:
        add("--init", metavar="RUN", help="start from that run's weights, with its model and sizes")
        add(
            "--tensorboard",
            action="store_true",
            help="write TensorBoard's event files with the run",
        )
    add(
        "--preset",
        choices=["fast", "paper"],
        default="fast",
        help="our recipe (the default), or the authors'",
    )
    add(
        "--split",
        nargs="+",
        metavar="SHARE_OR_DATE",
        help="the shares of training, validation and test rows, or the first dates of the last two",
    )
    add("--verbose", action="store_true", help="print every note")

    add = parser.add_argument_group("devices").add_argument
    add(
        "--parallel",
        choices=["auto", "jit", "pmap"],
        default="auto",
        help="how a batch is spread over the devices (default: auto, which is jit)",
    )
    add("--deterministic", action="store_true", help="make GPUs repeat a result bit for bit")
    add_hosts(add)


def add_hosts(add: Callable[..., object]) -> None:
    add("--distributed", action="store_true", help="join other hosts that run the same command")
    add("--coordinator", metavar="HOST:PORT", help="process 0's address, outside pods and Slurm")
    add("--processes", type=int, metavar="N", help="how many processes there are")
    add("--process-id", type=int, metavar="I", help="which of them this is, from 0")


def add_range(parser: argparse.ArgumentParser, levels: bool = True) -> None:
    add = parser.add_argument_group("the forecast's range").add_argument
    if levels:
        add(
            "--level",
            nargs="*",
            type=float,
            default=[80, 95],
            metavar="PERCENT",
            help="the intervals to give (default: 80 95); give no number for no intervals",
        )
    add(
        "--quantiles", nargs="+", type=float, metavar="P", help="quantiles to give, such as 0.1 0.9"
    )
    add(
        "--floor",
        default="auto",
        metavar="X",
        help="the least value, or none (default: 0 for data that was never negative)",
    )
    add("--cap", metavar="X", help="the greatest value, or none")


def add_sums(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("ids and sums").add_argument
    add("--keep-ids", action="store_true", help="add the file's own id columns")
    add(
        "--totals",
        nargs="*",
        metavar="LEVEL",
        help="add the grand total and these levels, such as state state,zone (default: nested)",
    )
    add(
        "--sum-over",
        metavar="PERIOD",
        help="a row for each N steps, or for the horizon, week, month, quarter or year",
    )


def add_output(parser: argparse.ArgumentParser, default: str = "CSV on standard output") -> None:
    add, meaning = parser.add_argument, f"a .csv, .parquet or .xlsx file (default: {default})"
    add("--out", type=lambda text: Path(text).expanduser(), metavar="FILE", help=meaning)
    add("--force", action="store_true", help="replace --out and the files beside it")
    add("--no-report", action="store_true", help="write the table and nothing else")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `tsjax.read`, and `--data-dir`."""
    group = parser.add_argument_group("reading the data", "What is not given is inferred.")
    add = group.add_argument
    add("--data-dir", metavar="DIR", help="folder of benchmark files (default: TSJAX_DATA)")
    time = group.add_mutually_exclusive_group().add_argument
    time("--time", nargs="+", metavar="COLUMN", help="the columns that hold the time")
    time("--undated", dest="time", action="store_const", const=False, help="take rows as they come")
    shape = group.add_mutually_exclusive_group().add_argument
    shape("--id", nargs="+", metavar="COLUMN", help="the columns that tell series apart")
    shape("--wide", dest="id", action="store_const", const=False, help="no column is an id")
    add("--columns", nargs="+", metavar="COLUMN", help="the columns or series to keep")
    add("--step", help="the time between rows, such as 15min, h, D, B, W or MS")
    add("--start", metavar="STAMP", help="the first stamp of undated rows; needs --step")
    order = group.add_mutually_exclusive_group().add_argument
    order("--dayfirst", action="store_true", default=None, help="01/02 is 1 February")
    order("--monthfirst", dest="dayfirst", action="store_false", help="01/02 is 2 January")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add(
        "--missing",
        nargs="*",
        metavar="MARKER",
        help="the values that mean missing; give no value to keep every number as it is",
    )
    merges = ["mean", "sum", "first", "last", "count"]
    add("--duplicates", choices=merges, help="how to merge the rows at one step")
    add("--absent", choices=["missing", "zero"], help="what a step without a row means")
    add("--separator", metavar="CHAR", help="the character between cells, or tab or space")
    add("--header", type=int, metavar="ROW", help="the row of names, from 1; 0 if there is none")
    add("--encoding", help="the text encoding, such as cp1252")
    add("--sheet", help="a workbook's sheet, by name or from 1")
