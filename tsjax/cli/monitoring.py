"""`tsjax monitor`: forecasts beside the values that came, and what to look at first."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsjax.cli import startup
from tsjax.cli.destination import add_output_options, check_table_file
from tsjax.cli.own_models import add_own_options, own_models
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes, show
from tsjax.data.text import counted, quoted, spelt_stamp

if TYPE_CHECKING:
    import pandas as pd

_ALARM = 3  # The exit status.
_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
        "--fail-on",
        nargs="+",
        default=[],
        choices=["anomaly", "shift", "stale"],
        help=f"exit with status {_ALARM} if any of these is found",
    )
    add_output_options(parser, "CSV on standard output", report=False)
    add_own_options(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    file = None if args.out is None else Path(args.out).expanduser()
    if file is not None:
        check_table_file(file, args)
    from tsjax.cli.source import Source

    source, forecasts = Source.given(args, args.dataset), args.forecast
    if args.run is not None:
        startup.start_jax()
        from tsjax.runs.folder import load
        from tsjax.training.traces import keep_traces

        keep_traces()
        forecasts = load(args.run, model=own_models(args))
        source = source.read_as(Source.recorded(Path(args.run).expanduser()))
        source = source.with_inputs_of(forecasts.setup.schema)
    series = source.open()
    say_notes(series.notes)
    from tsjax.evaluation.monitoring.monitor import monitor
    from tsjax.reporting.tables import terminal_csv, write_table

    table = monitor(forecasts, series, level=args.level, target=args.target, last=args.last)
    say_notes(table.attrs["notes"])
    lines = list(_summary(table))
    if file is not None:
        write_table(table, file, [*filter(None, lines), *series.notes, *table.attrs["notes"]])
        say(f"Wrote {file}")
    for line in lines:
        (say if file is None else show)(line)
    if file is None:
        sys.stdout.write(terminal_csv(table))
    found = {"shift": table.attrs["shifts"], "stale": table.attrs["stale"]}
    found["anomaly"] = table["anomaly"].any() or found["shift"]
    return _ALARM if any(found[name] for name in args.fail_on) else 0


def _summary(table: "pd.DataFrame") -> Iterator[str]:
    import pandas as pd

    from tsjax.cli.summary import board_lines
    from tsjax.reporting.scorecard import amount

    attrs, count = table.attrs, table["unique_id"].nunique()
    span = " to ".join(dict.fromkeys(map(spelt_stamp, (table["ds"].min(), table["ds"].max()))))
    yield f"{counted(len(table), 'value')} of {count:,} series, {span}."
    yield from _scores(attrs["scores"])
    flagged = table["anomaly"].value_counts()
    if attrs["level"]:
        yield (
            f"Flagged: {flagged.get(1, 0):,} above the {attrs['level']:g}% band and "
            f"{flagged.get(-1, 0):,} below it. Chance alone would flag about "
            f"{len(table) * (1 - attrs['level'] / 100):,.0f}."
        )
    for shift in attrs["shifts"][-_LISTED:]:
        way = f"{'up' if shift['by'] > 0 else 'down'} by {amount(abs(shift['by']))}"
        yield f"Shift: {quoted(shift['unique_id'])} moved {way} at {spelt_stamp(shift['ds'])}."
    if len(attrs["shifts"]) > _LISTED:
        yield f"Those are {_LISTED} of {len(attrs['shifts']):,} shifts."
    if attrs["stale"]:
        yield f"The model has gone stale. {attrs['stale']} Fit it again."
    if count > 1:
        yield "The worst series, to look at first:"
        worst = pd.DataFrame(attrs["worst"][:_LISTED])
        yield from board_lines(
            worst.set_axis(["series", "MAE", "naive MAE", "bias", "flagged"], axis=1)
        )


def _scores(scores: dict[str, Any]) -> Iterator[str]:
    from tsjax.reporting.scorecard import amount

    def spelt(value: float) -> str:
        shared = scores["same_units"] and scores["size"]
        return amount(value) + (f" ({value / scores['size']:.1%})" if shared else "")

    naive = "seasonal naive" if scores["season"] > 1 else "naive"
    yield (
        f"Error (MAE): {spelt(scores['mae'])}, against {spelt(scores['naive_mae'])} for the "
        f"{naive} forecast."
    )
    way = "high" if scores["bias"] > 0 else "low"
    yield f"Bias: the forecasts were too {way} by {spelt(abs(scores['bias']))} on average."
    if held := [f"{share:.1%} in the {n}% band" for n, share in scores["coverage"].items()]:
        yield f"Coverage: {', '.join(held)}."
