"""The flags that say how to read a file, shared by every command that takes one."""

import argparse
from typing import Any

_NAMES = (
    "time", "id", "columns", "step", "dayfirst", "decimal", "missing", "duplicates", "separator",
    "header", "encoding", "sheet", "absent", "start",
)  # fmt: skip


def add_reading_options(parser: argparse.ArgumentParser) -> None:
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
    order("--dayfirst", action="store_const", const=True, help="01/02 is 1 February")
    order(
        "--monthfirst",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="01/02 is 2 January",
    )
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


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords for `tsjax.read`."""
    return {name: getattr(args, name) for name in _NAMES if getattr(args, name) is not None}
