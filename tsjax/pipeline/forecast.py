"""`forecast`: the steps after the end of a series, dated, in its units, with quantiles."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import Totals
from tsjax.data.names import among, places_in
from tsjax.data.new_ids import ids_of
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.schema import Names
from tsjax.data.series import Series, panel_of
from tsjax.errors import warn
from tsjax.forecasters.neural.channel_sharing import forecastable
from tsjax.forecasters.setup import Setup
from tsjax.io.adjustments import read_adjustments
from tsjax.pipeline.explain import with_parts
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.history import to_forecast
from tsjax.pipeline.notes import history_notes, input_notes
from tsjax.pipeline.options import Options, check_named
from tsjax.pipeline.sums import Sums
from tsjax.probabilistic.adjusting import LOWEST, adjusted, located
from tsjax.probabilistic.calibration import PROBABILITIES
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import Floor, Levels, quantile_columns
from tsjax.probabilistic.result import Result
from tsjax.probabilistic.sums import alone
from tsjax.transforms.analogues import Like, as_new, checked_like


def forecast(
    fitted: Fitted,
    series: Series,
    *,
    level: Levels = None,
    quantiles: Levels = None,
    future: Any = None,
    static_file: Any = None,
    floor: Floor = "auto",
    cap: float | None = None,
    keep_ids: bool = False,
    totals: Totals = None,
    sum_over: int | str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    explain: bool = False,
    like: Like = None,
    ended: Names = None,
    ongoing: Names = None,
    closed: Names = None,
    adjust: Any = None,
) -> pd.DataFrame:
    """Forecast the `fitted.horizon` steps after each series' end.

    Last rows in which every target is blank are the steps to forecast, and not history.

    Args:
        fitted: From `fit` or `load`.
        series: Data with the model's step and some of its columns, matched by name. A model that
            shares its weights also forecasts ids that it never saw.
        level: Percentages, such as `[80, 95]`, to give intervals for.
        quantiles: Probabilities, such as `[0.1, 0.5, 0.9]`, to give quantiles for.
        future: A file or table with the known inputs' values on the steps to forecast. Without
            it they come from the series' last rows, in which the target is blank.
        static_file: A file or table of attributes, for ids that the fit did not have.
        floor: The least value to forecast. By default 0 for data that was never negative; None
            lifts that.
        cap: The greatest value to forecast. `math.inf` lifts one that the run was saved with.
        keep_ids: Add a long table's own id columns, with their own types.
        totals: Levels to add up to, each as the id columns that it keeps, such as
            `["state", "state,zone"]`. True keeps the first, the first two, and so on. The grand
            total always comes too. By default the levels that the model was fitted with.
        sum_over: A number of steps, `horizon`, `week`, `month`, `quarter` or `year`, for a row
            with the sum of each such period.
        paths: Add so many joint sample paths, as `path-1` and so on.
        seed: For the paths. By default the model's.
        explain: Add `part-level`, `part-season`, `part-holidays` and a part for each input, which
            sum to `forecast`. They describe the model, and prove no cause. For daily or finer
            data, `season-weekday` is the share of `part-season` that is due to the weekday.
        like: For each new id, an old one whose shape it borrows. A new id needs no rows.
        ended: Ids to forecast as zero.
        ongoing: Ids whose last zeros or blanks are only a pause.
        closed: Ids that are zero on the weekdays which are nearly always blank.
        adjust: A planner's changes, as for `Forecast.adjust`. The model's own forecast stays beside
            the result, as `baseline`.

    Returns:
        A long table: `unique_id`, `ds`, `forecast`, then `lo-80`, `hi-80` and so on, then `0.1`
        and so on. `attrs["notes"]` lists what was missing, ignored or limited.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> list(tsjax.forecast(fitted, series, level=[80], quantiles=[0.5]))
    ['unique_id', 'ds', 'forecast', 'lo-80', 'hi-80', '0.5']
    """
    options = options_for(
        fitted.options, series, floor, cap, like, ended=ended, ongoing=ongoing, closed=closed
    )
    return forecast_result(
        dataclasses.replace(fitted, options=options),
        series,
        level=level,
        quantiles=quantiles,
        future=future,
        static_file=static_file,
        keep_ids=keep_ids,
        totals=totals,
        sum_over=sum_over,
        paths=paths,
        seed=seed,
        explain=explain,
        adjust=adjust,
    ).to_table()


def forecast_result(
    fitted: Fitted,
    series: Series,
    *,
    level: Levels = None,
    quantiles: Levels = None,
    future: Any = None,
    static_file: Any = None,
    keep_ids: bool = False,
    totals: Totals = None,
    sum_over: int | str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    explain: bool = False,
    adjust: Any = None,
    only: Collection[str] | None = None,
) -> Result:
    """`forecast` before it becomes a table, with the options that `fitted` holds.

    Args:
        only: The ids to give rows for and to add up. The others still serve as their peers.
    """
    columns, setup, like = quantile_columns(level, quantiles), fitted.setup, fitted.options.like
    seed = setup.seed if seed is None else seed
    panel, sums = _prepared(fitted, series, future, static_file, totals, sum_over, paths, seed)
    adjustments = () if adjust is None else read_adjustments(adjust, panel)
    levels = np.unique([*columns.values(), *[LOWEST, 0.5] * bool(adjustments)])
    chain = sums.chain(fitted)
    predicted = chain.predict(panel, Origins.at_end(panel), levels)
    intervals = {round(abs(200 * probability - 100), 6) for probability in columns.values()} - {0}
    if caveat := chain.caveat(sorted(intervals)):
        warn(caveat)

    shown = as_new(predicted, like)
    if only is not None and not (kept := among(ids_of(panel), list(only))).all():
        shown = alone(shown[kept])
    table, rows = sums.table(adjusted(_rows(shown, setup, sums), adjustments), setup, columns)

    def mean_of(edited: Panel) -> np.ndarray:
        single = chain.replace(joint=False)
        return single.predict(edited, Origins.at_end(edited), np.array([0.5])).mean

    def column_of(mean: np.ndarray) -> pd.Series:
        point = _rows(as_new(Forecast(panel, predicted.origins, mean), like), setup, sums)
        return sums._replace(paths=None).table(point, setup, {})[0]["forecast"]

    if explain:
        table = with_parts(table, predicted, setup, mean_of, column_of)
    notes = [*history_notes(panel, setup), *rows.notes, *input_notes(panel, setup)]
    result = sums.result(table, panel, setup.horizon, keep_ids, notes)
    return result.replace(targets=setup.schema.targets, like=like, adjustments=rows.adjustments)


def options_for(
    kept: Options, series: Series, floor: Floor, cap: Floor, like: Like = None, **stories: Names
) -> Options:
    """A run's options and those that are given now, checked against the data."""
    if kept.like:  # An old id may have left the data since.
        panel = panel_of(series)
        present = set(ids_of(panel)[panel.observed_span()[1] > 0])
        pairs = {new: old for new, old in kept.like.items() if old in present}
        kept = dataclasses.replace(kept, like=pairs)
    if any(names is not None for names in stories.values()):
        check_named(panel_of(series), **stories)
    return kept.updated(floor, cap, like and checked_like(like, panel_of(series)), **stories)


def predict(
    fitted: Fitted,
    series: Series,
    *,
    quantiles: Levels = None,
    future: Any = None,
    static_file: Any = None,
    floor: Floor = "auto",
    cap: float | None = None,
    totals: Totals = None,
) -> Forecast:
    """What `forecast` makes its table from: a `Forecast` of arrays, with a row for each target.

    Args:
        fitted: From `fit` or `load`.
        series: As for `forecast`.
        quantiles: The probabilities to hold. By default 31, from 0.0005 to 0.9995.
        future: As for `forecast`.
        static_file: As for `forecast`.
        floor: As for `forecast`.
        cap: As for `forecast`.
        totals: As for `forecast`.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> tsjax.predict(fitted, series).quantile(0.9).shape
    (5, 24)
    """
    asked = np.array(list(quantile_columns(None, quantiles).values()))
    fitted = dataclasses.replace(fitted, options=options_for(fitted.options, series, floor, cap))
    panel, sums = _prepared(fitted, series, future, static_file, totals, None)
    chain, levels = sums.chain(fitted).replace(joint=True), asked if len(asked) else PROBABILITIES
    predicted = chain.predict(panel, Origins.at_end(panel), levels)
    return sums.rows_of(as_new(predicted, fitted.options.like), fitted.setup)


def _prepared(
    fitted: Fitted, series: Series, future: Any, static_file: Any, totals: Totals, *asked: Any
) -> tuple[Panel, Sums]:
    """The panel to forecast from, and the sums. `asked` are the rest of `Sums.checked`'s."""
    setup = fitted.setup
    totals = setup.schema.totals if totals is None else totals
    panel = to_forecast(setup, series, future, static_file, totals, fitted.options.like)
    panel = forecastable(fitted, panel, series.name)
    setup.check_history(series)
    return panel, Sums.checked(panel, setup.horizon, totals, *asked)


def _rows(predicted: Forecast, setup: Setup, sums: Sums) -> Forecast:
    """The targets or their sums. Plain targets come in the order of their naming, then new ids."""
    rows = sums.rows_of(predicted, setup)
    if sums or predicted.panel.totals:
        return rows
    ranks = places_in(setup.targets, rows.panel.names)[rows.origins.series]
    return rows[np.argsort(np.where(ranks < 0, len(setup.targets), ranks), kind="stable")]


def check_forecast(
    setup: Setup, series: Series, future: Any, like: Like, adjust: Any, sum_over: Any, paths: Any
) -> None:
    """Refuse before a fit what its forecast would: a lacking future, sums, or adjustments."""
    panel, horizon = to_forecast(setup, series, future, None, like=like), setup.horizon
    sums = Sums.checked(panel, horizon, setup.schema.totals, sum_over, paths)
    sums.check_periods(panel, panel.history, horizon)
    if adjust:
        blank = Forecast(panel, Origins.at_end(panel), np.zeros((len(panel), horizon)))
        located(adjust, alone(sums.rows_of(blank, setup)).panel, horizon)
