"""`tsjax backtest`: how models would have done, as a leaderboard, a table and a report."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tsjax.cli import folders, startup
from tsjax.cli.destination import add_output_options, beside, check_table_file
from tsjax.cli.forecast_options import add_distribution_options, distribution_options
from tsjax.cli.host_options import add_host_options, host_options
from tsjax.cli.model_options import MODEL_NAMES, add_model_options, model_options
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes, show
from tsjax.errors import TsjaxError
from tsjax.importing import resolved
from tsjax.notes import in_order

if TYPE_CHECKING:
    import pandas as pd

    from tsjax.data.series import Series


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", metavar="NAME_OR_FILE", help="a file, or a data set's name")
    add(
        "--model", nargs="+", action="extend", metavar="NAME", help=f"{MODEL_NAMES} (default: auto)"
    )
    add("--windows", type=int, default=3, metavar="N", help="how many cutoffs (default: 3)")
    add("--stride", type=int, metavar="N", help="steps between cutoffs (default: the horizon)")
    add(
        "--refit",
        type=int,
        default=0,
        metavar="N",
        help="fit again every N windows (default: never)",
    )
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
    add_model_options(parser)
    add_distribution_options(parser)
    add_output_options(parser, "in a new folder under runs")
    add_host_options(parser.add_argument_group("hosts").add_argument)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    hosts = host_options(args)
    file = None if args.out is None else Path(args.out).expanduser()
    if file is not None:
        check_table_file(file, args)
    if args.horizon is None:
        raise TsjaxError("Say how many steps to forecast from each cutoff, with --horizon N.")
    if args.season is not None and args.season < 1:
        raise TsjaxError(f"--season is a number of steps, at least 1, not {args.season}.")
    from tsjax.cli.source import Source

    series = Source.given(args, args.dataset).open()
    startup.start_jax(hosts)
    from tsjax.evaluation.backtest import backtest
    from tsjax.training.devices import by_leader
    from tsjax.training.progress import without_lines

    options = {name: vars(args)[name] for name in ("windows", "stride", "refit", "cutoffs")}
    options |= model_options(args) | distribution_options(args)
    with contextlib.nullcontext() if args.verbose else without_lines():
        table = backtest(resolved(args.model) or "auto", series, **options)
    by_leader(lambda: _deliver(args, file, series, table))


def _deliver(
    args: argparse.Namespace, file: Path | None, series: "Series", table: "pd.DataFrame"
) -> None:
    from tsjax.evaluation.leaderboard import Standings
    from tsjax.probabilistic.result import Result
    from tsjax.reporting.standings import board_lines
    from tsjax.reporting.tables import terminal_csv, write_table

    result = Result.of(table)
    notes = in_order([*series.notes, *result.notes])
    say_notes(notes, args.verbose)
    standings = Standings.of(result, series, args.season)
    verdict = f"{standings.verdict} {standings.about_baseline}"

    if file is None and args.no_report:
        say(verdict)
        sys.stdout.write(terminal_csv(table))
        return
    if file is None:
        file = folders.new_folder(folders.usual_folder("backtest", series.name)) / "backtest.csv"
    check_table_file(file, args)  # Again, as the fits may have taken minutes.
    write_table(table, file, [verdict, *notes])
    if args.no_report:
        say(f"Wrote {file}")
    else:
        from tsjax.reporting.report import of_backtest, write_report

        files = beside(file, args)
        write_report(of_backtest(series, standings), files.page, files.picture)
        say(f"Wrote {files.table}, {files.picture} and {files.page}")
    for line in board_lines(standings.by_model):
        show(line)
    show(verdict)
    if (by_level := standings.by_level) is not None:
        own = by_level[by_level["model"] == standings.leader]
        levels = ", ".join(map("{} {:.1%}".format, own["level"], own["WAPE"]))
        show(f"Its WAPE by level: {levels}.")
