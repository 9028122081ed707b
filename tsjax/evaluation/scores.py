"""`evaluate`: scores over every window of a held-out part."""

from typing import Any

import numpy as np

from tsjax.data.hierarchy import with_totals
from tsjax.data.schema import with_inputs
from tsjax.data.series import Series, panel_of
from tsjax.data.splits import Split, ends_by_date, split_dates, split_rows
from tsjax.errors import TsjaxError, choose, warn
from tsjax.forecasters.neural.channel_sharing import forecastable
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.sizes import observed_rows
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.score import score_windows
from tsjax.probabilistic.levels import Levels, checked_levels
from tsjax.training.devices import Devices


def evaluate(
    fitted: Fitted,
    series: Series,
    *,
    part: str = "test",
    level: Levels = (80, 95),
    baselines: bool = True,
    parallel: str = "auto",
) -> dict[str, Any]:
    """Score every window of the `test` or the `validation` part. Missing targets do not count.

    Args:
        fitted: From `fit` or `load`.
        series: Data with the model's columns and step.
        part: `test` or `validation`.
        level: Percentages whose intervals are checked.
        baselines: Also score the last value and the seasonal naive forecast.
        parallel: As for `fit`.

    Returns:
        A dict that is ready for JSON.
        mse, mae, rmse, mape, windows: On standardised values. MAPE is a fraction, not a percentage.
        columns: The same for each column, in its own units, with `standardised_mse`.
        mse_by_step: The MSE at each horizon step.
        mse_by_period: The MSE in each tenth of the windows, in order of time.
        intervals: For each level, its real `coverage` and its mean standardised `width`.
        baselines: All but the intervals for `last_value` and `seasonal_naive`, if asked for.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("ridge", series, lookback=48, horizon=12, progress=False)
    >>> scores = tsjax.evaluate(fitted, series)
    >>> scores["mse"] < scores["baselines"]["last_value"]["mse"]
    True
    """
    levels = checked_levels(level)
    windows = held_out_windows(fitted, series, part, parallel)
    origins = windows.origins(part, fitted.lookback)
    scores = score_windows(fitted.predictor.calibrated, windows, origins, levels, baselines)
    if scores["mse"] is None:
        raise TsjaxError(f"The {part} rows of {series.name!r} hold no values to score against.")
    return scores


def held_out_windows(fitted: Fitted, series: Series, part: str, parallel: str = "auto") -> Windows:
    """A series split into its parts, unless the model has learned from the part that is wanted."""
    choose("part", part, dict.fromkeys(("test", "validation")))
    setup = fitted.setup
    setup.check_step(series)
    same = setup.fitted_on(series)
    if same and setup.refit:
        raise TsjaxError(
            "This model has learned from all of these rows, so none is left to score it on. "
            "Fit it without refit, or evaluate it on newer data."
        )
    whole = panel_of(series)
    panel = with_inputs(whole, setup.schema, setup.concerned(whole, series.name))
    panel = with_totals(panel, setup.schema, setup.is_target(panel))
    panel = forecastable(fitted, panel, series.name, every=True)
    split = setup.split if same else Split(*series.split) if series.split else None
    if setup.ragged or panel.aligned:
        panel = panel.head(observed_rows(panel, setup.ragged))
        timeline = panel.timeline()
    else:
        timeline = series.stamps()
        warn(
            "The series end at different dates, and this model splits them by row. It may have "
            "learned from one series during another's test rows: fit it again, or use backtest."
        )
    if setup.ragged:
        split = split or split_dates(panel, timeline, setup.horizon)
        ends = ends_by_date(panel, timeline, split)
    else:
        split = split or split_rows(len(timeline), setup.horizon)
        ends = np.minimum(split, len(timeline))[:, None].repeat(len(panel), 1)
    windows = Windows.of(setup, panel, ends, Devices.choose(parallel))
    if split.train < 0 or not len(windows.origins(part, setup.lookback)):
        raise TsjaxError(
            f"{series.name!r} has {len(series):,} rows, too few for a {part} window with a "
            f"lookback of {setup.lookback} and a horizon of {setup.horizon}. Give more rows."
        )
    first = split.origins(part, 0 if setup.ragged else setup.lookback, setup.horizon).start
    if series.step and str(timeline[first]) <= fitted.learned_until:
        warn(
            f"The {part} rows start before {fitted.learned_until}, up to which the model has "
            "learned. If they are the same data, the scores flatter it."
        )
    return windows
