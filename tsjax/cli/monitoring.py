"""`tsjax monitor`: forecasts beside the values that came, and what to look at first."""

import argparse
import math
import sys
from collections.abc import Iterator

from tsjax.cli import startup
from tsjax.cli.destination import check_table_file, write_files
from tsjax.cli.parser import ALARM
from tsjax.cli.saved_run import saved_run
from tsjax.cli.source import Source
from tsjax.cli.terminal import say, say_notes, show
from tsjax.data.text import amount, counted, quoted, spelt_stamp
from tsjax.evaluation.monitoring.findings import Findings
from tsjax.evaluation.monitoring.monitor import findings_of
from tsjax.notes import in_order
from tsjax.reporting.subject import Subject
from tsjax.reporting.tables import terminal_csv

_LISTED = 3


def run(args: argparse.Namespace) -> int:
    if args.out is not None:
        check_table_file(args.out, args)
    source, forecasts = Source.given(args, args.dataset), args.forecast
    if args.run is not None:
        startup.start_jax()
        forecasts = saved_run(args)
        source = source.as_for(args.run, forecasts.setup.schema)
    series = source.open()
    findings = findings_of(forecasts, series, args.level, args.target, args.last, args.sum_over)
    table, notes = findings.result.rows, in_order([*series.notes, *findings.result.notes])
    say_notes(notes, args.verbose, "The report" if args.out and not args.no_report else "")
    lines = [*findings.alarms(), *_scores(findings)]
    if args.out is not None:
        write_files(
            args, args.out, table, lines + notes, lambda: Subject.of_monitoring(series, findings)
        )
    for line in lines:
        (say if args.out is None else show)(line)
    if args.out is None:
        sys.stdout.write(terminal_csv(table))
    anomaly = table["anomaly"].any() or findings.shifts
    alarms = {"anomaly": anomaly, "shift": findings.shifts, "stale": findings.stale}
    return ALARM if any(alarms[name] for name in args.fail_on) else 0


def _scores(findings: Findings) -> Iterator[str]:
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
