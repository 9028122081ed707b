"""`tsjax monitor`: forecasts beside the values that came, and what to look at first."""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tsjax.cli import startup
from tsjax.cli.destination import add_output_options, beside, check_table_file
from tsjax.cli.own_models import add_own_options, own_models
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes, show
from tsjax.data.text import amount, counted, quoted, spelt_stamp
from tsjax.notes import in_order

if TYPE_CHECKING:
    from tsjax.evaluation.monitoring.findings import Findings

_ALARM = 3  # The exit status.
_LISTED = 3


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
        "--sum-over",
        metavar="PERIOD",
        help="the table's rows are sums over N steps, or over a week, month, quarter or year",
    )
    add(
        "--fail-on",
        nargs="+",
        default=[],
        choices=["anomaly", "shift", "stale"],
        help=f"exit with status {_ALARM} if any of these is found",
    )
    add("--verbose", action="store_true", help="print every note")
    add_output_options(parser, "CSV on standard output")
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
    from tsjax.evaluation.monitoring.monitor import findings_of
    from tsjax.reporting.tables import terminal_csv, write_table

    findings = findings_of(forecasts, series, args.level, args.target, args.last, args.sum_over)
    table, notes = findings.result.rows, in_order([*series.notes, *findings.result.notes])
    say_notes(notes, args.verbose)
    lines = [*findings.alarms(), *_scores(findings)]
    if file is not None:
        write_table(table, file, [*lines, *notes])
        page = None if args.no_report else beside(file, args).page
        if page is not None:
            from tsjax.reporting.report import of_monitoring, write_report

            write_report(of_monitoring(series, findings), page)
        say(f"Wrote {file}" + (f" and {page}" if page else ""))
    for line in lines:
        (say if file is None else show)(line)
    if file is None:
        sys.stdout.write(terminal_csv(table))
    anomaly = table["anomaly"].any() or findings.shifts
    alarms = {"anomaly": anomaly, "shift": findings.shifts, "stale": findings.stale}
    return _ALARM if any(alarms[name] for name in args.fail_on) else 0


def _scores(findings: "Findings") -> Iterator[str]:
    scores, rows = findings.scores, findings.result.rows

    def in_units(value: float) -> str:
        shared = scores["same_units"] and scores["size"]
        return amount(value) + (f" ({value / scores['size']:.1%})" if shared else "")

    count = rows["unique_id"].nunique()
    span = " to ".join(dict.fromkeys(map(spelt_stamp, (rows["ds"].min(), rows["ds"].max()))))
    yield f"{counted(len(rows), 'value')} of {count:,} series, {span}."
    naive, way = findings.standings.baseline.replace("-", " "), ("low", "high")[scores["bias"] > 0]
    against = f", against {in_units(scores['naive_mae'])} for the {naive} forecast"
    if math.isnan(scores["naive_mae"]):  # The file has none of the earlier rows.
        against = ""
    yield (
        f"Error (MAE): {in_units(scores['mae'])}{against}. "
        f"On average it was too {way} by {in_units(abs(scores['bias']))}."
    )
    if findings.adjustments:
        yield findings.adjustments
    if held := [f"{share:.1%} in the {n}% band" for n, share in scores["coverage"].items()]:
        yield f"Coverage: {', '.join(held)}."
    if count > 1:
        worst = findings.worst.head(_LISTED).itertuples()
        errors = ", ".join(f"{quoted(row.unique_id)} (MAE {amount(row.mae)})" for row in worst)
        yield f"Look first at {errors}."
