"""`tsjax backtest`: how models would have done, as a leaderboard, a table and a report."""

import argparse
import contextlib
import sys

import pandas as pd

from tsjax.cli import folders, startup
from tsjax.cli.destination import check_table_file, write_files
from tsjax.cli.options import model_options, picked, table_options
from tsjax.cli.source import Source
from tsjax.cli.summary import show_board
from tsjax.cli.terminal import say, say_notes, show
from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.backtest import backtest
from tsjax.evaluation.leaderboard import Standings
from tsjax.importing import resolved
from tsjax.notes import in_order
from tsjax.reporting.subject import Subject
from tsjax.reporting.tables import terminal_csv
from tsjax.training.devices import by_leader
from tsjax.training.progress import without_lines


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        check_table_file(args.out, args)
    if args.horizon is None:
        raise TsjaxError("Say how many steps to forecast from each cutoff, with --horizon N.")
    if args.season is not None and args.season < 1:
        raise TsjaxError(f"--season is a number of steps, at least 1, not {args.season}.")
    series = Source.given(args, args.dataset).open()
    startup.start_jax(args)
    options = picked(args, "windows", "stride", "refit", "cutoffs")
    options |= model_options(args) | table_options(args)
    with contextlib.nullcontext() if args.verbose else without_lines():
        table = backtest(resolved(args.model) or "auto", series, **options)
    by_leader(lambda: _deliver(args, series, table))


def _deliver(args: argparse.Namespace, series: Series, table: pd.DataFrame) -> None:
    standings, file = Standings.of(table, series, args.season), args.out
    notes = in_order([*series.notes, *standings.result.notes])
    say_notes(notes, args.verbose, "" if args.no_report else "The report")
    if file is None and args.no_report:
        say(standings.finding)
        sys.stdout.write(terminal_csv(table))
        return
    if file is None:
        file = folders.new_folder(folders.usual_folder("backtest", series.name)) / "backtest.csv"
    lines = [standings.finding, *notes]
    write_files(args, file, table, lines, lambda: Subject.of_backtest(series, standings))
    show_board(standings.by_model)
    show(standings.finding)
    if (by_level := standings.by_level) is not None:
        own = by_level[by_level["model"] == standings.leader]
        levels = ", ".join(map("{} {:.1%}".format, own["level"], own["WAPE"]))
        show(f"Its WAPE by level: {levels}.")
