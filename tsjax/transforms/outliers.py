"""Wild values, in the targets and in their inputs. They stay in the data, hidden from models."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.outliers import departures, few, median_at, ranked, winsorized
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, spelt_stamp
from tsjax.features.holidays import ANY, falls_on, holidays_around
from tsjax.notes import Note
from tsjax.transforms.base import Undo, named, noting

# An input's rarity above which it may explain a peak, and above which it may be a typo.
_RARE, _ABSURD = 1.3, 8
_LEAST_FLAGGED = 5  # Steps with the same flags, to tell what those do.
_SHUT = 0.05  # A factor on the usual level.


def outliers(panel: Panel, season: int) -> tuple[Panel, Undo]:
    """Draw wild values in, and hide an absurd input that the target did not follow."""
    parts = [_without_outliers(block, season) for block in panel.blocks()]
    values, typos = (np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))
    notes, inputs = [], panel.inputs
    if len(wild := np.flatnonzero(np.isfinite(panel.values) & (values != panel.values))):
        wild = wild[np.argsort(-np.nan_to_num(abs(values - panel.values)[wild], nan=np.inf))]
        what = f"discounts {counted(len(wild), 'wild value')}"
        notes.append(_note(panel, what, wild, panel.values[wild[0]]))
    if inputs is not None and typos.any():
        rows, cells = np.nonzero(typos)
        columns = listing(np.array(panel.input_names, object)[typos.any(1)], 3)
        what = f"ignores {counted(len(cells), 'wild value')} of {columns}"
        what += " that the target did not follow"
        notes.append(_note(panel, what, cells, inputs[rows[0], cells[0]]))
        inputs = np.where(typos, np.float32("nan"), inputs)
    return panel.replace(values=values, inputs=inputs), noting(*notes)


def _note(panel: Panel, what: str, cells: np.ndarray, first_value: float) -> Note:
    names = named(panel, pd.unique(panel.owners[cells]))[0]
    stamp = spelt_stamp(panel.stamps[panel.places[cells[0]]])
    example = f"{first_value:.6g} in {named(panel, panel.owners[cells[:1]])[1]} at {stamp}"
    return Note(f"The forecast {what}{':' if len(cells) == 1 else ', such as'} {example}.", names)


def _without_outliers(panel: Panel, season: int) -> tuple[np.ndarray, np.ndarray]:
    """The winsorized values, and which cells of the inputs `[inputs, cells]` are typos."""
    rows = () if panel.inputs is None else panel.inputs
    rarities = np.reshape([_rarity(panel, row) for row in rows], (-1, len(panel.values)))
    factors, explained = _effects_of_flags(panel, season, rarities > 0)
    eventful = np.where(explained, 0, rarities).max(0, initial=0) > _RARE
    if panel.holidays and panel.step:
        days = holidays_around(panel.holidays, panel.stamps)[ANY]
        near = [falls_on(panel.stamps, panel.step, days, shift) for shift in range(-7, 8)]
        eventful |= np.any(near, 0)[panel.places]
    net = panel.values / np.where(factors > _SHUT, factors, np.nan)
    measured = departures(panel.replace(values=net), season, eventful)
    # One promotion is not like another: only several times the usual effect is wild.
    level = np.abs(np.nan_to_num(net - measured.size))
    limit = np.where(measured.size > 0, 1.5, 0.4) * level * explained.any(0)
    np.maximum(measured.limit, limit, out=measured.limit)

    typos = (rarities > _ABSURD) & np.isfinite(rarities) & np.isfinite(panel.values)
    if typos.any():  # An input that was really so far out would have moved the target.
        count = panel.total(np.isfinite(panel.values))
        usual = ranked(np.abs(measured.size), panel.owners, few(count))[0]
        typos &= np.abs(measured.size) <= 1.5 * usual[panel.owners]
    wild = np.abs(measured.size) > measured.limit
    return np.where(wild, winsorized(net, measured) * factors, panel.values), typos


def _effects_of_flags(
    panel: Panel, season: int, unusual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factor by which each cell's flags usually move its series, and the flags that it counts.

    A flag is an input that has its usual value on most steps, such as a promotion.

    Args:
        unusual: `[inputs, cells]`, where each input departs from its usual value.
    """
    factors, half = np.ones(len(panel.values)), panel.total(np.isfinite(panel.values)) / 2
    flags = np.zeros_like(unusual)
    rows: Any = () if panel.inputs is None else panel.inputs
    for flag, cells, row in zip(flags, unusual, rows, strict=True):
        low, high = panel.extremes(np.where(cells, row, np.nan))
        flag |= cells & ((panel.total(cells) < half) & (low == high))[panel.owners]
    if not len(flagged := np.flatnonzero(flags.any(0))):
        return factors, flags
    plain = panel.replace(values=np.where(flags.any(0), np.nan, panel.values))
    usual = median_at(plain, [season * cycles for cycles in (-3, -2, -1, 1, 2, 3)])[flagged]
    ratios = pd.Series(panel.values[flagged] / np.where(usual > 0, usual, np.nan))
    alike = ratios.groupby([panel.owners[flagged], *flags[:, flagged]])
    known = (alike.transform("count") >= _LEAST_FLAGGED).to_numpy()
    known = known & ~panel.signed()[panel.owners[flagged]]
    factors[flagged[known]] = alike.transform("median")[known]
    flags[:, flagged[~known]] = False
    return factors, flags


def _rarity(panel: Panel, row: np.ndarray) -> np.ndarray:
    """An input's distance from its median, over the distance that it often has."""
    known = np.isfinite(row) & np.isfinite(panel.values)
    if not known.any():
        return np.zeros(len(row))
    owners, count = panel.owners, panel.total(known).astype(int)
    row = row - panel.extremes(np.where(known, row, np.nan))[0][owners].astype(float)
    median = ranked(row[known], owners[known], count // 2 + 1)[0][owners]
    distance = np.where(known & ~np.isclose(row, median, 1e-6, 0), np.abs(row - median), 0)
    often = ranked(distance, owners, 2 * few(count))[0][owners]
    rarity = np.divide(distance, often, out=np.where(distance > 0, np.inf, 0), where=often > 0)
    # A mark in a column that is otherwise blank is as rare as can be.
    return np.where(known & (count < 2 * few(panel.history))[owners], np.inf, rarity)
