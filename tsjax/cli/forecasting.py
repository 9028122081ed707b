"""`tsjax forecast`: the steps after the end of a file, as a table, a picture and a report."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tsjax.cli import folders, startup
from tsjax.cli.destination import beside, check_table_file
from tsjax.cli.model_options import MODEL_NAMES, add_model_options, model_options
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, TsjaxWarning

if TYPE_CHECKING:
    import pandas as pd

    from tsjax.data.series import Series
    from tsjax.forecasting.fitted import Fitted, Setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", metavar="NAME_OR_FILE", help="a file, or a data set's name")
    add("--run", metavar="RUN", help="use this saved run instead of fitting a model")
    add("--model", metavar="NAME", help=f"{MODEL_NAMES} (default: auto)")
    add_model_options(parser)
    add(
        "--level",
        nargs="*",
        type=float,
        default=[80, 95],
        metavar="PERCENT",
        help="the intervals to give (default: 80 95); alone, none",
    )
    add("--out", metavar="FILE", help="a .csv or .parquet file (default: CSV on standard output)")
    add("--force", action="store_true", help="replace --out, its picture and its report")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        check_table_file(Path(args.out).expanduser(), args.dataset, args.force)
    from tsjax.cli.source import Source

    recorded = None if args.run is None else Source.recorded(Path(args.run).expanduser())
    series = Source.given(args, args.dataset).read_as(recorded).open()
    startup.start_jax()
    from tsjax.forecasting.forecasts import forecast
    from tsjax.forecasting.intervals import checked_levels
    from tsjax.reporting.tables import cut, terminal_csv

    levels = checked_levels(args.level)
    say_notes(series.notes)
    fitted = _fitted(args, series)
    say_notes(fitted.notes)
    table = cut(forecast(fitted, series, level=levels), args.horizon, args.target)

    if args.out is not None:
        _write_files(args, Path(args.out).expanduser(), fitted, series, table)
        return
    # The files come first, since a reader such as `head` may close the pipe.
    try:
        folder = folders.new_folder(folders.usual_folder("forecast", series.name))
        _write_files(args, folder / "forecast.csv", fitted, series, table)
    except TsjaxError as error:
        warnings.warn(f"There is no picture or report. {error}", TsjaxWarning, stacklevel=1)
    sys.stdout.write(terminal_csv(table))


def _fitted(args: argparse.Namespace, series: "Series") -> "Fitted":
    if args.run is None:
        from tsjax.forecasting.fitting import fit

        return fit(args.model or "auto", series, refit=True, **model_options(args))
    from tsjax.forecasting.runs import load

    fitted = load(args.run)
    _refuse_conflicts(args, fitted.setup)
    return fitted


def _refuse_conflicts(args: argparse.Namespace, setup: "Setup") -> None:
    remedy = "Leave that out, or leave out --run to fit a new model."
    model = args.model and args.model.lower().replace("_", "-")
    for flag, given, own in (
        ("--model", model, setup.name),
        ("--lookback", args.lookback, setup.lookback),
        ("--seed", args.seed, setup.seed),
        ("--budget", args.budget, setup.budget),
    ):
        if given not in (None, own):
            raise TsjaxError(f"{flag} {given} conflicts with the run's, which is {own}. {remedy}")
    if args.set:
        raise TsjaxError(f"--set cannot change a run that is already trained. {remedy}")
    if args.horizon is not None and not 1 <= args.horizon <= setup.horizon:
        raise TsjaxError(
            f"The run forecasts 1 to {setup.horizon} steps, not --horizon {args.horizon}. {remedy}"
        )
    if absent := [name for name in args.target or () if name not in setup.targets]:
        raise TsjaxError(
            f"The run forecasts {listing(setup.targets)}, not --target {listing(absent)}. {remedy}"
        )


def _write_files(
    args: argparse.Namespace, file: Path, fitted: "Fitted", series: "Series", table: "pd.DataFrame"
) -> None:
    from tsjax.reporting.metrics import known_scorecard
    from tsjax.reporting.report import write_report
    from tsjax.reporting.tables import write_table

    card = known_scorecard(fitted, None if args.run is None else Path(args.run).expanduser())
    if card is not None:
        say(f"On {card.part} rows: {card.verdict}")
    check_table_file(file, args.dataset, args.force)  # Again, as the fit may have taken minutes.
    files = beside(file, args.dataset, args.force)
    write_table(table, files.table)
    write_report(fitted, series, table, card, files.picture, files.page)
    say(f"Wrote {files.table}, {files.picture} and {files.page}")
