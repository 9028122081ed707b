"""Runs of zeros that chance does not explain: before a launch, and at the end of a series."""

from typing import NamedTuple

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.panel import Panel
from tsjax.data.steps import steps_to_be_sure
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import Undo, about
from tsjax.transforms.bounds import is_whole
from tsjax.transforms.doubt import Settled, chance_to_go_on, doubts, or_zero

_LEAST_RUN = 3  # Fewer are outliers.
_A_FEW_PIECES = 12
_FADED = 0.25  # Of the usual level.
# The chance of such a run below which it raises a doubt, and below which it may settle one.
_SUSPECT, _BEYOND_DOUBT = 1e-4, 1e-6
_LAUNCHED = "began with a long run of zeros, taken as the time before a launch."
_DELISTED = (
    "ended in a long run of zeros, taken as delisted and forecast as zero. "
    "If not, give --ongoing ID."
)
_IN_DOUBT = "{has|have} lately been zero, and may be sold out or delisted."


def zero_runs(panel: Panel, season: int, settled: Settled) -> tuple[Panel, Undo]:
    """Hide the zeros before a launch. Those at the end are a delisting, or may be one."""
    parts = zip(*(_runs(block, season) for block in panel.blocks()), strict=True)
    runs, owners = _Runs(*map(np.concatenate, parts)), panel.owners
    ongoing, ended = settled.of(panel, "ongoing"), settled.of(panel, "ended")
    delisted = (runs.evidence > 1) & ~ongoing
    paused = (runs.evidence > 0) & ~delisted
    doubtful = paused & ~ongoing & ~ended
    hidden = (runs.before & runs.launched[owners]) | (~runs.after & delisted[owners])
    hidden |= runs.after & paused[owners]
    seen = panel.replace(values=np.where(hidden, np.nan, panel.values)) if hidden.any() else panel

    def undo(forecast: Forecast) -> Forecast:
        unsold = (panel.total(np.abs(panel.values) > 0) == 0) & (panel.total(panel.values == 0) > 7)
        chance = np.where(doubtful, chance_to_go_on(runs.evidence), 1.0) * ~(delisted | unsold)
        own = ~is_total(panel)
        return or_zero(forecast, chance[forecast.origins.series, None]).noted(
            *about(panel, runs.launched & own, _LAUNCHED),
            *about(panel, delisted & own & ~ended, _DELISTED),
            *doubts(panel, doubtful & own, _IN_DOUBT),
        )

    return seen, undo


class _Runs(NamedTuple):
    """Which cells lie `before` a series' first sale and `after` its last, and what that means.

    Attributes:
        evidence: For each series, its last run of zeros over the length that shows a delisting.
            0 if the run is nothing unusual.
    """

    before: np.ndarray
    after: np.ndarray
    launched: np.ndarray
    evidence: np.ndarray


def _runs(panel: Panel, season: int) -> _Runs:
    zero, owners = panel.values == 0, panel.owners
    first, stop = panel.replace(values=np.where(zero, np.nan, panel.values)).observed_span()
    before, after = panel.ages < first[owners], panel.ages >= stop[owners]
    selling = np.isfinite(panel.values) & ~before & ~after
    chance = (panel.total(zero & selling) + 1) / (panel.total(selling) + 2)
    # A closed season makes long runs too. Those between sales say how long they get.
    sales = np.flatnonzero(selling & ~zero)
    between = np.diff(np.cumsum(zero)[sales], prepend=0) * (np.diff(owners[sales], prepend=-1) == 0)
    longest = np.zeros(len(panel))
    np.maximum.at(longest, owners[sales], between)

    def unlikely(run: np.ndarray, bar: float) -> np.ndarray:
        return (run * np.log(chance) < np.log(bar)) & (chance < 0.5) & (run > 2 * longest)

    lead, tail, long = panel.total(zero & before), panel.total(zero & after), max(season, 7)
    evidence = tail / max(long, steps_to_be_sure(panel.step) - 1)
    evidence = np.where(unlikely(tail, _BEYOND_DOUBT), evidence, evidence.clip(max=1))
    evidence *= unlikely(tail, _SUSPECT) & (tail >= _LEAST_RUN)
    evidence *= (evidence > 1) | (~panel.signed() & _stopped_short(panel, selling, stop))
    for row in () if panel.inputs is None or not evidence.any() else panel.inputs:
        # An input that was never so on a day with sales, such as "shut", may yet change back.
        low, high = panel.extremes(np.where(selling & ~zero, row, np.nan))
        apart = (row < low[owners]) | (row > high[owners])
        evidence *= ~((low == high) & (panel.total(apart & zero & after) > 0.9 * tail))
    # A part that has sold a few pieces once or twice is a slow mover, and no launch.
    slow = (panel.total(selling & ~zero) < _LEAST_RUN) & is_whole(panel)
    slow &= panel.extremes(panel.values)[1] <= _A_FEW_PIECES
    return _Runs(before, after, unlikely(lead, _BEYOND_DOUBT) & (lead > long) & ~slow, evidence)


def _stopped_short(panel: Panel, selling: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Which series were not already fading, as an epidemic does, when they last sold."""
    last = selling & (panel.ages >= (stop - _LEAST_RUN)[panel.owners])
    newest, usual = (
        panel.total(np.where(cells, panel.values, 0)) / np.maximum(panel.total(cells), 1)
        for cells in (last, selling)
    )
    return (newest > _FADED * usual) & ((newest > _LEAST_RUN) | ~is_whole(panel))
