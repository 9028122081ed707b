"""Bringing any fitted model up to date with newer rows. Nothing is trained again.

Its bands follow the errors on those rows, and its solved heads are solved again.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.series import Series
from tsjax.data.steps import mean_length
from tsjax.errors import TsjaxError
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.neural.channel_sharing import forecastable, shares_weights
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.neural.window_scaling import restored
from tsjax.pipeline.fitted import Fitted, fields_of
from tsjax.pipeline.history import so_far
from tsjax.pipeline.score import error_sums
from tsjax.probabilistic.scoring import scores
from tsjax.training.heads import has_one_head
from tsjax.training.loop import HISTORY
from tsjax.training.sampling import spread_over

# What a run may remember. A model that is one solved head is little without its rows.
_MOST_CELLS, _MOST_CELLS_FOR_A_HEAD, _MOST_CELLS_A_VALUE = 2_000_000, 20_000_000, 4
_MOST_STEPS_TO_CHECK = 2 * 10**7


def update(fitted: Fitted, rows: Series, *, tolerance: float = 0.05) -> Fitted:
    """Take in new rows without training again. `fitted` is left as it was.

    The model forecasts the new rows as it would have at the time, and its bands follow those
    errors. Solved heads are solved again, and a `Predictor` of your own has its `update` called. A
    model that is one solved head, such as ACNet, is solved again only if its recent error passes
    the validation error by `tolerance`, as in that paper's Algorithm 1.

    Args:
        fitted: From `fit` or `load`.
        rows: What came after the rows that the model has seen: those up to the end of its
            validation part, or of its last update. Dated rows that it has seen are skipped, and
            a gap counts as missing values. Undated rows all count as new. A model with inputs, or
            of a very large panel, needs the earlier rows too.
        tolerance: By what share the recent error may exceed the validation error.

    Returns:
        The updated model. If it is one solved head, its `variables` are a new object if and only
        if the head was solved again.
    """
    check_tolerance(tolerance)
    panel = history_of(fitted, rows)
    panel = forecastable(fitted, panel, rows.name, every=True)
    panel, new = _after_memory(fitted, panel)
    if not new:
        return fitted
    raw, panel = panel, fitted.predictor.seen(panel)
    size = fitted.memory["values"].shape[1] if "values" in fitted.memory else panel.lengths.max()
    recent = newest_rows(panel, size) if "solved" in (fitted.variables or ()) else panel
    updated = followed = fitted.predictor.following(raw, panel)
    if "reference" not in fitted.memory or has_worsened(fitted, recent, new, tolerance):
        updated = followed.learning(recent)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(updated.predictor.variables)):
        raise TsjaxError("The new rows overflow the solve. Check them for absurd values.")
    memory = _renewed(fitted, panel)
    learned = updated.predictor is not followed.predictor
    until = str(panel.newest()) if learned else fitted.learned_until
    return dataclasses.replace(fitted, **fields_of(updated), memory=memory, learned_until=until)


def history_of(fitted: Fitted, series: Series) -> Panel:
    """The series that a model concerns, with their inputs, up to their last values."""
    setup, panel = fitted.setup, so_far(fitted.setup, series)
    if panel.names != setup.columns and not shares_weights(fitted):
        panel = panel.take(np.flatnonzero(setup.places(panel) >= 0))
    return panel if setup.by_row else setup.trimmed(panel)


def following(fitted: Fitted, panel: Panel, learn: bool = False) -> Fitted:
    """The same for a panel that holds the whole history. Without newer rows, nothing changes."""
    places, stop = fitted.setup.places(panel), panel.observed_span()[1]
    newer = ticks_of(panel.stamp(np.maximum(stop, 1) - 1)) > fitted.memory["stamp"][places]
    if not (newer & (places >= 0)).any():
        return fitted
    raw = fitted.setup.trimmed(panel)
    panel = fitted.predictor.seen(raw)
    predictor = fitted.predictor.following(raw, panel)
    predictor = predictor.learning(panel) if learn else predictor
    return dataclasses.replace(fitted, **fields_of(predictor), memory=_renewed(fitted, panel))


def check_tolerance(tolerance: float) -> None:
    if not tolerance >= -1:
        raise TsjaxError(f"The tolerance is a share of the error, such as 0.05, not {tolerance}.")


def has_worsened(fitted: Fitted, panel: Panel, new: int, tolerance: float) -> bool:
    """Judged on the windows that end in the `new` rows, and at least the newest `horizon`."""
    setup, series = fitted.setup, np.flatnonzero(fitted.setup.is_target(panel))
    every = range(setup.horizon, setup.horizon + max(new, setup.horizon))
    back = spread_over(every, max(_MOST_STEPS_TO_CHECK // (len(series) * setup.horizon), 1))
    rows = (panel.lengths[series] - back[:, None]).ravel()
    origins = Origins(np.tile(series, len(back)), rows)[rows >= setup.least_rows]
    if not len(origins):
        return False
    error = scores(error_sums(fitted.predictor.predictor, panel, origins))["mse"]
    return bool(error > (1 + tolerance) * fitted.memory["reference"])


def newest_rows(panel: Panel, rows: int) -> Panel:
    return panel.cut(np.maximum(panel.history - rows, 0), panel.history)


def remembered(predictor: BasePredictor, seen: Panel, history: np.ndarray) -> dict[str, Any]:
    """What an update needs: each series' last `stamp` and, within limits, its newest `values`.

    A model that is one solved head also keeps the `reference` error to compare with.
    """
    setup, memory = predictor.setup, {}
    is_head = isinstance(predictor, Network) and has_one_head(predictor.variables)
    if is_head and np.isfinite(errors := history[:, HISTORY.index("validation_mse")]).any():
        memory["reference"] = np.asarray(np.nanmin(errors), np.float64)
    rows = setup.lookback + 2 * setup.horizon
    if predictor.variables is None or "solved" in predictor.variables:
        rows = setup.split.train if setup.by_row else int(seen.history.max())
    rows = min(rows, _MOST_CELLS_A_VALUE * len(seen.values) // len(seen))
    fits = rows * len(seen) <= (_MOST_CELLS_FOR_A_HEAD if is_head else _MOST_CELLS)
    if fits and not setup.schema.inputs:
        memory["values"] = setup.standardised(seen, rows)
    return memory | {"stamp": ticks_of(seen.stamp(seen.history - 1))}


def _renewed(fitted: Fitted, panel: Panel) -> dict[str, np.ndarray]:
    """The memory of the fit's series, renewed for those that the panel has."""
    setup, places = fitted.setup, fitted.setup.places(panel)
    known, memory = np.flatnonzero(places >= 0), {k: v.copy() for k, v in fitted.memory.items()}
    memory["stamp"][places[known]] = ticks_of(panel.stamp(panel.history - 1))[known]
    if "values" in memory:
        rows, scaler = memory["values"].shape[1], setup.scaler_for(panel, panel.history)
        memory["values"][places[known]] = setup.standardised(panel, rows, scaler)[known]
    return memory


def _after_memory(fitted: Fitted, panel: Panel) -> tuple[Panel, int]:
    """The panel behind the rows that the model remembers, and the most new rows of any series."""
    setup, places = fitted.setup, fitted.setup.places(panel)
    ticks, values = fitted.memory["stamp"][places], fitted.memory.get("values")
    if panel.step is None and values is not None:  # Its rows are numbered on from the last.
        clock = pd.RangeIndex(ticks.min() + 1, (ticks + panel.lengths).max() + 1)
        panel = panel.replace(clocks=(clock,), clock_of=0 * places, starts=ticks - ticks.min())
    size = 0 if values is None else values.shape[1]
    seen = np.where(places < 0, 0, _rows_at(panel, ticks, size + 1))
    if setup.by_row and not panel.aligned:
        seen = panel.lengths - panel.lengths[0] + seen[0]
    new = int((panel.lengths - seen.clip(0)).max())
    if values is None:
        if new > 0 and 2 * seen.max() < min(setup.split.train, 2 * setup.lookback):
            raise TsjaxError(
                f"This {setup.name} does not remember its rows, as it reads inputs, has very many "
                "series or is from an earlier release. Give the earlier rows with the new ones."
            )
        return panel, max(new, 0)

    first = np.where(places < 0, 0, np.minimum(seen - size, 0))
    panel = panel.cut(first, np.maximum(panel.lengths, seen))
    columns = panel.ages + (first - seen + size)[panel.owners]
    absent = (columns >= 0) & (columns < size) & (places >= 0)[panel.owners]
    absent &= np.isnan(panel.values)
    kept = restored(values, *setup.scaler.arrays)
    panel.values[absent] = kept[places[panel.owners[absent]], columns[absent]]
    return panel, max(new, 0)


def _rows_at(panel: Panel, ticks: np.ndarray, longest_gap: int) -> np.ndarray:
    """Each series' rows up to its own tick. That is below zero if it starts after a gap."""
    rows, firsts = np.full(len(panel), -longest_gap), panel.stamp(np.zeros(len(panel), int))
    for tick in np.unique(ticks):
        stamp, mine = tick, ticks == tick
        if isinstance(firsts, pd.DatetimeIndex):
            stamp = pd.Timestamp(int(tick), unit="us", tz=firsts.tz)
            gap = (firsts[mine].min() - stamp) / mean_length(str(panel.step))
            if gap > 10 * longest_gap + 10**4:  # Too long to count out.
                continue
        rows[mine] = np.maximum(panel.rows_at(stamp)[mine], -longest_gap)
    return rows
