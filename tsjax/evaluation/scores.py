"""`evaluate`: scores over every window of a held-out part."""

from typing import Any

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.scaling import Scaler
from tsjax.data.series import Series
from tsjax.data.splits import Split
from tsjax.errors import TsjaxError, choose, warn
from tsjax.forecasters.neural.channel_sharing import forecastable
from tsjax.forecasters.neural.scoring import divided
from tsjax.forecasters.neural.windows import Windows
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.history import so_far
from tsjax.pipeline.score import score_windows
from tsjax.probabilistic.levels import Levels, checked_levels
from tsjax.runs.migrations import fitted_on
from tsjax.training.devices import Devices

# A series' mean lies within so many deviations of the run's, and its deviation within this factor.
_ALIKE, _NEARLY_ALL = 2.0, 0.9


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
        scale: Whose training rows standardised them: the `run`'s or, if the series does not
            continue the run's own, that `data`'s.
        values: How many different values were scored.
        columns: The same for each column, in its own units, with `standardised_mse`.
        mse_by_step: The MSE at each horizon step.
        mse_by_period: The MSE in each tenth of the windows, in order of time.
        intervals: For each level, its real `coverage` and its mean standardised `width`.
        baselines: All but the intervals for `last_value` and `seasonal_naive`, if asked for, each
            with the `season` that it repeats. That is 1 where the data has none.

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
    scaler, scale = scale_of(fitted, series, windows)
    # A benchmark's protocol scores the model as it is, without repairs or bounds.
    predictor = fitted.predictor.calibrated if series.split else fitted.predictor
    scores = score_windows(predictor, windows, origins, scaler, levels, baselines)
    if scores["mse"] is None:
        raise TsjaxError(f"The {part} rows of {series.name!r} hold no values to score against.")
    return scores | {"scale": scale}


def scale_of(fitted: Fitted, series: Series, windows: Windows) -> tuple[Scaler, str]:
    """The scale to score on: the `run`'s own, or that of other `data`'s training rows."""
    if fitted_on(fitted.setup, series) or _continues(fitted, windows):
        return windows.scaler, "run"
    return Scaler.fit(windows.panel, windows.ends[0]), "data"


def _continues(fitted: Fitted, windows: Windows) -> bool:
    """Whether it mostly has the values that the run held out or, without their dates, its scale."""
    panel, known = windows.panel, fitted.setup.places(windows.panel) >= 0
    if fitted.record is not None:
        then = fitted.record.among(panel.names)
        now = then.replace(actual=np.nan * then.actual).on(panel).actual
        telling = np.isfinite(now + then.actual) & ((now != 0) | (then.actual != 0))
        if telling.any():
            return bool(np.isclose(now, then.actual, 1e-4)[telling].mean() > 0.5)
    (mean, scale), own = windows.scaler.arrays, Scaler.fit(panel, windows.ends[0]).arrays
    wider = np.maximum(own[1] / scale, scale / own[1])
    alike = np.maximum(np.abs(own[0] - mean) / scale, wider) < _ALIKE
    return bool(known.any() and alike[known].mean() > _NEARLY_ALL)


def panel_to_score(fitted: Fitted, series: Series, every: bool = False) -> Panel:
    """The series that a model concerns, with their inputs, and totals that read no later value."""
    settled = fitted.memory["stamp"].max() if fitted.setup.schema.totals else None
    return forecastable(fitted, so_far(fitted.setup, series, settled), series.name, every=every)


def held_out_windows(fitted: Fitted, series: Series, part: str, parallel: str = "auto") -> Windows:
    """A series split into its parts, unless the model has learned from the part that is wanted."""
    choose("part", part, dict.fromkeys(("test", "validation")))
    setup, panel = fitted.setup, panel_to_score(fitted, series, every=True)
    same = fitted_on(setup, series)
    if same and setup.refit:
        raise TsjaxError(
            "This model has learned from all of these rows, so none is left to score it on. "
            "Fit it without refit, or evaluate it on newer data."
        )
    split = setup.split if same else Split(*series.split) if series.split else None
    windows, split, timeline = divided(setup, panel, series, split, Devices.choose(parallel))
    if split.train < 0 or not len(windows.origins(part, setup.lookback)):
        raise TsjaxError(
            f"{series.name!r} has {len(series):,} rows, too few for a {part} window with a "
            f"lookback of {setup.lookback} and a horizon of {setup.horizon}. Give more rows."
        )
    first = split.origins(part, setup.lookback * setup.by_row, setup.horizon).start
    learned = series.step and str(timeline[first]) <= fitted.learned_until
    if learned and (same or _continues(fitted, windows)):
        warn(
            f"The {part} rows start before {fitted.learned_until}, up to which the model has "
            "learned. If they are the same data, the scores flatter it."
        )
    return windows
