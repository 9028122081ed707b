"""What a series' own history rules out, and what it cannot vouch for."""

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.outliers import few
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.transforms.novelty import novelties
from tsjax.transforms.off_season import lull_levels
from tsjax.transforms.repairs import extremes

FLOORED = "The data was never negative, so the forecast stops at zero. --floor none lifts that."
_LEAST_FOR_A_TOTAL, _LEAST_RISES = 30, 10
_MOST_NOVELTY = 3.0
_ROOM_TO_GROW = 1.5


def bounded(found: Forecast, setup: Setup, floor: float | None, cap: float) -> Forecast:
    """A forecast from the end of each series, within the limits. No floor lets the data choose."""
    found = _in_lulls(found, setup) if setup.repairs else found
    panel, mean, quantiles, notes = found.panel, found.mean, found.quantiles, list(found.notes)
    low = np.full(len(panel), -np.inf if floor is None else floor)
    if floor is None:
        lowest = np.minimum(mean, quantiles.min(-1, initial=np.inf)).min(1)
        low[setup.never_negative(panel)] = 0
        notes += [FLOORED] if (lowest < low).any() else []
    if floor is None and setup.repairs:
        least, greatest = extremes(panel, panel.values)
        names, returns, totals = (
            np.array(panel.names, object),
            _has_returns(panel),
            _is_total(panel),
        )
        for which, bound, what in (
            (returns, least, "was seldom negative, so its forecast stops at its lowest value"),
            (totals, greatest, "never fell, so its forecast does not fall either"),
        ):
            low = np.where(which, bound, low)
            if (bitten := which & (lowest < low)).any():
                notes.append(f"{listing(names[bitten], 3)} {what}. --floor none lifts that.")
        mean[totals] = np.maximum.accumulate(mean[totals], 1)
        quantiles[totals] = np.maximum.accumulate(quantiles[totals], 1)
    summed = is_total(panel)[:, None]  # Its limits follow from its members'.
    low, high = (
        np.where(summed, -np.inf, np.minimum(low, cap)[:, None]),
        np.where(summed, np.inf, cap),
    )
    mean, quantiles = mean.clip(low, high), quantiles.clip(low[..., None], high[..., None])
    return found.replace(mean=mean, quantiles=quantiles, notes=tuple(notes))


def widened(found: Forecast, setup: Setup) -> Forecast:
    """With wider bands on the steps whose known inputs are unlike any in the history.

    An input that moves by its whole range again may move the series by as much as it has varied.
    """
    panel = found.panel
    each = [novelty for *_, novelty in novelties(panel, setup.schema)]
    if not each or not (setup.features or setup.repairs):
        return found
    cells = (panel.offsets[:-1] + panel.history)[:, None] + np.arange(found.horizon)
    novelty = np.max(each, 0)[cells].clip(max=_MOST_NOVELTY)[..., None]
    present = np.isfinite(panel.values)
    count = np.maximum(panel.total(present), 1)
    level = panel.total(np.where(present, panel.values, 0)) / count
    squares = panel.total(np.where(present, panel.values - level[panel.owners], 0) ** 2)
    # Effects multiply, so the doubt grows with a forecast that is above the usual level.
    growth = (
        np.abs(found.mean) / np.maximum(np.abs(level), np.sqrt(squares / count) + 1e-300)[:, None]
    )
    doubt = novelty * (np.sqrt(squares / count)[:, None] * growth.clip(1))[..., None]
    more = doubt * normal_quantiles(found.levels)
    # Independent doubts add as squares.
    distance = found.quantiles - found.mean[..., None]
    spread = distance * np.abs(distance) + more * np.abs(more)
    wider = found.mean[..., None] + np.sign(spread) * np.sqrt(np.abs(spread))
    return found.replace(quantiles=np.where(novelty > 0, wider, found.quantiles))


def _in_lulls(found: Forecast, setup: Setup) -> Forecast:
    """Kept in proportion to a level that is far below the usual, and at zero once delisted."""
    panel, notes = found.panel, found.notes
    most = np.full(found.mean.shape, np.inf)
    if not setup.schema.inputs and not setup.schema.holidays:  # One of them may end a lull.
        most = _ROOM_TO_GROW * lull_levels(panel, setup.season, found.horizon)
    # A count of none so far does not rule out one.
    factors = np.exp(0.5 * normal_quantiles(found.levels))
    ceilings = (most + _is_whole(panel)[:, None])[..., None] * factors
    if (bitten := (found.quantiles > 2 * ceilings).any((1, 2))).any():
        notes += (
            f"{listing(np.array(panel.names, object)[bitten], 3)} is out of season or dying on "
            "some steps, where its forecast and bands are kept near its level at such times.",
        )
    delisted = (panel.total(np.abs(panel.values) > 0) == 0) & (panel.total(panel.values == 0) > 7)
    most[delisted], ceilings[delisted] = 0, 0
    mean, quantiles = np.minimum(found.mean, most), np.minimum(found.quantiles, ceilings)
    return found.replace(mean=mean, quantiles=quantiles, notes=notes)


def _is_whole(panel: Panel) -> np.ndarray:
    return panel.total(np.abs(panel.values - panel.values.round()) > 0) == 0


def _has_returns(panel: Panel) -> np.ndarray:
    """The series of whole numbers in which a negative one is rare, as a return among sales is."""
    count, negative = panel.total(np.isfinite(panel.values)), panel.total(panel.values < 0)
    return _is_whole(panel) & (negative > 0) & (negative < np.minimum(few(count), 0.03 * count))


def _is_total(panel: Panel) -> np.ndarray:
    """The series that have often risen and never fallen."""
    cells = np.flatnonzero(np.isfinite(panel.values))
    owners = panel.owners[cells]
    moves = np.sign(np.diff(panel.values[cells], prepend=0)) * (np.diff(owners, prepend=-1) == 0)
    count, rises, falls = (np.bincount(owners, w, len(panel)) for w in (None, moves > 0, moves < 0))
    return (count >= _LEAST_FOR_A_TOTAL) & (rises >= _LEAST_RISES) & (falls == 0)
