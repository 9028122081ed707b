"""`tsjax forecast`: the steps after the end of a file, as a table, a picture and a report."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from tsjax.cli import folders, startup
from tsjax.cli.destination import check_table_file, write_files
from tsjax.cli.flags import ROLES
from tsjax.cli.options import model_options, picked, table_options
from tsjax.cli.parser import STORIES
from tsjax.cli.saved_run import saved_run
from tsjax.cli.source import Source
from tsjax.cli.summary import worth_sentence
from tsjax.cli.terminal import say, say_notes
from tsjax.data.new_ids import ids_of
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, warn
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.request import Request
from tsjax.importing import resolved
from tsjax.io.adjustments import read_adjustments
from tsjax.io.side_tables import read_future
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.forecast import check_forecast, forecast_result, options_for
from tsjax.pipeline.options import Options
from tsjax.pipeline.plan import plan
from tsjax.pipeline.update import following, history_of
from tsjax.probabilistic.result import Result
from tsjax.reporting.accuracy import coverage_of, too_narrow
from tsjax.reporting.inputs import inputs_of
from tsjax.reporting.metrics import known_scorecard
from tsjax.reporting.subject import Subject
from tsjax.reporting.tables import cut, terminal_csv
from tsjax.runs.fit import fit_plan
from tsjax.runs.folder import save
from tsjax.runs.lock import check_folder, local_folder
from tsjax.training.devices import by_leader
from tsjax.training.progress import without_lines
from tsjax.transforms.analogues import without_new_ids


def run(args: argparse.Namespace) -> None:
    if args.distributed and args.out is None:
        raise TsjaxError("With --distributed, give --out: JAX itself writes to standard output.")
    if args.out is not None:
        check_table_file(args.out, args)
    source, fitted = source_and_run(args)
    series = source.open()
    with explaining_refusals(args, series):
        fitted, asked = model_and_request(args, fitted, series, args.future)
        result = forecast_result(fitted, series, **asked)
    save_if_asked(args, source, fitted)
    by_leader(lambda: _deliver(args, fitted, series, result, asked["future"]))


def source_and_run(args: argparse.Namespace) -> tuple[Source, Fitted | None]:
    """Check the flags, start JAX and open any `--run`, which says how to read the data."""
    if args.save is not None:
        check_folder(local_folder(args.save))
    table_options(args)
    startup.start_jax(args)
    source = Source.given(args, args.dataset)
    if args.run is None:
        return source, None
    fitted = saved_run(args)
    _refuse_conflicts(args, fitted)
    return source.as_for(args.run, fitted.setup.schema), fitted


@contextlib.contextmanager
def explaining_refusals(args: argparse.Namespace, series: Series) -> Iterator[None]:
    """Say how the file was read before an error, since that may be its cause."""
    try:
        yield
    except TsjaxError:
        say_notes(series.notes, args.verbose)
        raise


def model_and_request(
    args: argparse.Namespace,
    fitted: Fitted | None,
    series: Series,
    future: Any,
    check: Callable[[Plan], None] = lambda planned: None,
) -> tuple[Fitted, dict[str, Any]]:
    """The run or a new fit, with the flags' options, and the keywords for `forecast_result`.

    Args:
        check: May refuse a plan before it is fitted.
    """
    asked = table_options(args) | picked(args, "static_file", "paths", "seed", "explain")
    known = fitted.setup.schema.known if fitted else args.known or ()
    asked["future"] = None if future is None else read_future(future, series, known)
    if args.adjust is not None:
        asked["adjust"] = read_adjustments(args.adjust, panel_of(series))
    kept = fitted.options if fitted else Options()
    given = asked.pop("floor"), asked.pop("cap"), _pairs(args.like, series)
    options = options_for(kept, series, *given, **picked(args, *STORIES))
    if fitted is None:
        check(planned := _plan(args, series, asked, dict(options.like)))
        if not args.no_report:
            startup.import_meanwhile("matplotlib.figure")
        with contextlib.nullcontext() if args.verbose else without_lines():
            fitted = fit_plan(planned, parallel="auto", progress=True)
    elif fitted.setup.refit and fitted.record is not None:
        # A run that was made to forecast with follows its errors on any newer rows.
        fitted = following(fitted, history_of(fitted, series))
    return dataclasses.replace(fitted, options=options), asked


def save_if_asked(args: argparse.Namespace, source: Source, fitted: Fitted) -> None:
    if args.save is not None:
        save(fitted, args.save)
        by_leader(lambda: source.record(args.save))
        by_leader(lambda: say(f"Saved the model in {args.save}"))


def _deliver(
    args: argparse.Namespace, fitted: Fitted, series: Series, result: Result, future: Series | None
) -> None:
    where = "" if args.no_report else "The report"
    say_notes([*series.notes, *result.notes, *fitted.notes], args.verbose, where)
    if args.run is not None:
        result = cut(result, series, args.horizon, args.target)
    if card := known_scorecard(fitted, args.run):
        verdict, errors = card.verdict(figures=False), card.errors_on(panel_of(series))
        say(f"On {card.rows}: {verdict} {errors}".strip())
        for text in too_narrow(coverage_of(card, fitted, [*result.bands]) if result.bands else {}):
            warn(text)
    if fitted.input_worth:
        say(worth_sentence(fitted.input_worth))

    def subject() -> Subject:
        inputs = inputs_of(fitted, series, future, result)
        return Subject.of_forecast(fitted, series, result, card, inputs)

    def write(file: Path) -> None:
        notes = [*series.notes, *fitted.notes, *result.notes]
        write_files(args, file, result.to_table(), notes, subject)

    if args.out is not None:
        write(args.out)
        return
    if not args.no_report:  # The files come first, as a reader such as `head` may close the pipe.
        try:
            folder = folders.new_folder(folders.usual_folder("forecast", series.name))
            write(folder / "forecast.csv")
        except TsjaxError as error:
            warn(f"There is no picture or report. {error}")
    sys.stdout.write(terminal_csv(result.rows))


def _pairs(words: list[str] | None, series: Series) -> dict[str, str] | None:
    """`--like`. An id may hold `=` itself, so the old one is looked up."""
    if words is None:
        return None
    pairs: dict[str, str] = {}
    ids = set(ids_of(panel_of(series)))
    for word in words:
        splits = [(word[:i], word[i + 1 :]) for i in range(1, len(word) - 1) if word[i] == "="]
        if not splits:
            raise TsjaxError(f"--like takes NEW=OLD, such as b=a, not {listing([word])}.")
        new, old = next((pair for pair in splits if pair[1] in ids), splits[0])
        if pairs.setdefault(new, old) != old:
            raise TsjaxError(f"--like names {listing([new])} twice. Give it one old id.")
    return pairs


def _plan(
    args: argparse.Namespace, series: Series, asked: dict[str, Any], like: dict[str, str]
) -> Plan:
    """What the forecast would refuse is refused first, and not after a fit of minutes."""
    old, future = series, asked["future"]
    if like:  # New ids have nothing to teach, and perhaps no values.
        old, future = without_new_ids(old, like), future and without_new_ids(future, like)
    totals = args.totals if args.dask is None else None  # A sample has none to learn.
    options = {"future": future, "refit": True, "totals": totals, **model_options(args)}
    planned = plan(Request(resolved(args.model) or "auto", **options), old)
    sums = picked(args, "sum_over", "paths")
    if args.known or args.adjust or any(value is not None for value in sums.values()):
        check_forecast(planned.setup, series, asked["future"], like, asked.get("adjust"), **sums)
    return planned


def _refuse_conflicts(args: argparse.Namespace, fitted: Fitted) -> None:
    setup, remedy = fitted.setup, "Leave that out, or leave out --run to fit a new model."
    model = args.model and args.model.lower().replace("_", "-")
    model = None if ":" in (model or "") else model  # `load` has checked one of the user's own.
    for flag, given, own in (
        ("--model", model, setup.name),
        ("--lookback", args.lookback, setup.lookback),
        ("--seed", None if args.paths else args.seed, setup.seed),
        ("--budget", args.budget, setup.budget),
        ("--holidays", args.holidays, setup.schema.holidays),
    ):
        if given not in (None, own):
            raise TsjaxError(f"{flag} {given} conflicts with the run's, which is {own}. {remedy}")
    for role, names in picked(args, *ROLES).items():
        if names and set(names) != set(columns := getattr(setup.schema, role)):
            own = listing(columns) or "none"
            raise TsjaxError(f"--{role} conflicts with the run's, which are {own}. {remedy}")
    if args.pretrained and all(row["name"] != "chronos-2" for row in fitted.leaderboard):
        raise TsjaxError(f"--pretrained cannot add to a run that is already trained. {remedy}")
    if args.set:
        raise TsjaxError(f"--set cannot change a run that is already trained. {remedy}")
    if args.horizon is not None and not 1 <= args.horizon <= setup.horizon:
        raise TsjaxError(
            f"The run forecasts 1 to {setup.horizon} steps, not --horizon {args.horizon}. {remedy}"
        )
    if args.sum_over is not None and args.horizon not in (None, setup.horizon):
        raise TsjaxError(
            f"--sum-over takes the run's whole horizon, not --horizon {args.horizon}. {remedy}"
        )
    targets = {*setup.targets, *setup.schema.targets}
    if absent := [name for name in args.target or () if name not in targets]:
        raise TsjaxError(
            f"The run forecasts {listing(setup.targets)}, not --target {listing(absent)}. {remedy}"
        )
