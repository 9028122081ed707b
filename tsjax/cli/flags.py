"""The flags that several commands share. `options.py` and `source.py` read them."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROLES = {
    "known": "columns whose future is known, such as promotions",
    "past": "columns that are known only once they have happened",
    "static": "columns that are constant within an id",
}
Parser = argparse.ArgumentParser


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key.strip() or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as steps=500, not {text!r}")
    return key.strip(), value.strip()


_TYPES: dict[str, Any] = {"N": int, "I": int, "ROW": int, "MINUTES": float, "PERCENT": float}
_TYPES |= {"P": float, "KEY=VALUE": _setting, "KEY=VALUES": _setting}


def adder(group: Any) -> Callable[..., None]:
    """A function that adds an argument to a parser or a group, from its usage and its help.

    `--flag` is a switch. `--flag WORD` takes a word of the type that `_TYPES` gives, and
    `--flag a|b` one of these. `WORD...` is one or more, to which a repeat of the flag adds, and
    `[WORD...]` is any number. Further keywords are argparse's, and override these.
    """

    def add(usage: str, meaning: str, **given: Any) -> None:
        name, _, words = usage.partition(" ")
        word = words.strip("[].")
        implied: dict[str, Any] = {"metavar": word, "type": _TYPES.get(word)}
        if not word:
            implied = {"action": "store_true"}
        elif "|" in word:
            implied = {"choices": word.split("|")}
        if words.endswith("..."):
            implied |= {"nargs": "+", "action": "extend"}
        elif words.endswith("]"):
            implied["nargs"] = "*" if "..." in words else "?"
        group.add_argument(name, help=meaning, **implied | given)

    return add


def add_model(parser: Parser, budget: str = "auto may search (default: 3)", n: str = "N") -> None:
    """`budget` says what the minutes are for, and `n` is what `--horizon` takes."""
    add = adder(parser)
    add(f"--horizon {n}", "rows to forecast (default: 96, shrunk to fit)")
    add("--lookback N", "rows that a forecast reads (default: by model)")
    add("--target COLUMN...", "the columns to forecast (default: all that have no other role)")
    add("--set KEY=VALUE...", "change settings of the model or its training, such as steps=500")
    add("--seed N", "the same seed gives the same result (default: 0)")
    add("--budget MINUTES", f"how long {budget}")
    add("--candidates NAME...", "more models for auto to weigh: names, or your own as module:name")
    add("--pretrained", "add Chronos-2 to auto (downloads 478 MB once)")

    add = adder(parser.add_argument_group("inputs"))
    for role, meaning in ROLES.items():
        add(f"--{role} COLUMN...", meaning)
    add("--static-file FILE", "a table with a row of attributes for each id")
    add("--holidays PLACE", "a country or region, such as US or DE-BY")


def add_own_models(parser: Parser) -> None:
    """For the commands that only open a run."""
    add = adder(parser)
    add("--model MODULE:NAME", "your own forecaster, if the run was made with one")
    add("--candidates MODULE:NAME...", "those that joined the run's auto", action="store")


def add_training(parser: Parser, init: bool = True) -> None:
    add = adder(parser)
    if init:
        add("--init RUN", "start from that run's weights, model and sizes; name its inputs again")
        add("--tensorboard", "write TensorBoard's event files with the run")
    add("--preset fast|paper", "our recipe (the default), or the authors'", default="fast")
    split = "the shares of training, validation and test rows, or the first dates of the last two"
    add("--split SHARE_OR_DATE...", split, action="store")
    add("--verbose", "print every note")

    add = adder(devices := parser.add_argument_group("devices"))
    parallel = "how a batch is spread over the devices (default: auto, which is jit)"
    add("--parallel auto|jit|pmap", parallel, default="auto")
    add("--deterministic", "make GPUs repeat a result bit for bit")
    add_hosts(devices)


def add_hosts(group: Any) -> None:
    add = adder(group)
    add("--distributed", "join other hosts that run the same command")
    add("--coordinator HOST:PORT", "process 0's address, outside pods and Slurm")
    add("--processes N", "how many processes there are")
    add("--process-id I", "which of them this is, from 0")


def add_range(parser: Parser, levels: bool = True) -> None:
    add = adder(parser.add_argument_group("the forecast's range"))
    if levels:
        meaning = "the intervals to give (default: 80 95); give no number for no intervals"
        add("--level [PERCENT...]", meaning, default=[80, 95])
    add("--quantiles P...", "quantiles to give, such as 0.1 0.9", action="store")
    floor = "the least value, or none (default: 0 for data that was never negative)"
    add("--floor X", floor, default="auto")
    add("--cap X", "the greatest value, or none")


def add_sums(parser: Parser) -> None:
    add = adder(parser.add_argument_group("ids and sums"))
    add("--keep-ids", "add the file's own id columns")
    totals = "add the grand total and these levels, such as state state,zone (default: nested)"
    add("--totals [LEVEL...]", totals)
    periods = "a row for each N steps, or for the horizon, week, month, quarter or year"
    add("--sum-over PERIOD", periods)


def add_output(parser: Parser, default: str = "CSV on standard output") -> None:
    add, meaning = adder(parser), f"a .csv, .parquet or .xlsx file (default: {default})"
    add("--out FILE", meaning, type=lambda text: Path(text).expanduser())
    add("--force", "replace --out and the files beside it")
    add("--no-report", "write the table and nothing else")


def add_reading(parser: Parser) -> None:
    """Add a flag for each option of `tsjax.read`, and `--data-dir`."""
    group = parser.add_argument_group("reading the data", "What is not given is inferred.")
    add, off = adder(group), {"action": "store_false", "default": None}
    add("--data-dir DIR", "folder of benchmark files (default: TSJAX_DATA)")
    either = adder(group.add_mutually_exclusive_group())
    either("--time COLUMN...", "the columns that hold the time", action="store")
    either("--undated", "take rows as they come", dest="time", **off)
    either = adder(group.add_mutually_exclusive_group())
    either("--id COLUMN...", "the columns that tell series apart", action="store")
    either("--wide", "no column is an id", dest="id", **off)
    add("--columns COLUMN...", "the columns or series to keep", action="store")
    add("--step STEP", "the time between rows, such as 15min, h, D, B, W or MS")
    add("--start STAMP", "the first stamp of undated rows; needs --step")
    either = adder(group.add_mutually_exclusive_group())
    either("--dayfirst", "01/02 is 1 February", default=None)
    either("--monthfirst", "01/02 is 2 January", dest="dayfirst", **off)
    add("--decimal MARK", "the decimal mark: '.' or ','", choices=[".", ","])
    markers = "the values that mean missing; give no value to keep every number as it is"
    add("--missing [MARKER...]", markers)
    add("--duplicates mean|sum|first|last|count", "how to merge the rows at one step")
    add("--absent missing|zero", "what a step without a row means")
    add("--separator CHAR", "the character between cells, or tab or space")
    add("--header ROW", "the row of names, from 1; 0 if there is none")
    add("--encoding ENCODING", "the text encoding, such as cp1252")
    add("--sheet SHEET", "a workbook's sheet, by name or from 1")
