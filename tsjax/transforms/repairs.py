"""Values that a forecast should not learn from. They stay in the data, hidden from models."""

import numpy as np

from tsjax.data.outliers import Departures, departures, few, ranked, tempered
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted
from tsjax.features.holidays import ANY, falls_on, holidays_around


def repaired(panel: Panel, season: int) -> tuple[Panel, list[str]]:
    """The panel without outliers, typos in inputs and zeros from before a launch, and notes.

    A series that has long been at zero keeps only those zeros.
    """
    active, notes = while_active(panel, season)
    parts = [_without_outliers(block, season) for block in active.blocks()]
    values, typos = (np.concatenate(each, -1) for each in zip(*parts, strict=True))
    if len(wild := np.flatnonzero(np.isfinite(active.values) & (values != active.values))):
        cell = wild[np.nan_to_num(np.abs(values - active.values)[wild], nan=np.inf).argmax()]
        notes.append(
            f"The forecast discounts {counted(len(wild), 'wild value')}"
            f"{_example(panel, len(wild), cell, panel.values)}."
        )
    inputs = panel.inputs
    if inputs is not None and typos.any():
        row, cell = np.argwhere(typos)[0]
        columns = listing(np.array(panel.input_names, object)[typos.any(1)], 3)
        notes.append(
            f"The forecast ignores {counted(int(typos.sum()), 'wild value')} of {columns} that "
            f"the target did not follow{_example(panel, typos.sum(), cell, inputs[row])}."
        )
        inputs = np.where(typos, np.float32("nan"), inputs)
    return panel.replace(values=values, inputs=inputs), notes


def while_active(panel: Panel, season: int) -> tuple[Panel, list[str]]:
    """The panel without the zeros before a launch or the sales before a delisting, and notes."""
    idle = [_idle_zeros(block, season) for block in panel.blocks()]
    launched, delisted, hidden = map(np.concatenate, zip(*idle, strict=True))
    notes = [
        f"{listing(np.array(panel.names, object)[which], 3)} {what}."
        for which, what in (
            (launched, "began with a long run of zeros, taken as the time before a launch"),
            (delisted, "ended in a long run of zeros, taken as delisted and forecast as zero"),
        )
        if which.any()
    ]
    return panel.replace(values=np.where(hidden, np.nan, panel.values)) if notes else panel, notes


def extremes(panel: Panel, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series' least and greatest of a value for each cell, or NaN."""
    low, high = (extreme.reduceat(cells, panel.offsets[:-1]) for extreme in (np.fmin, np.fmax))
    return low, high


def _example(panel: Panel, count: int, cell: int, values: np.ndarray) -> str:
    stamp = str(panel.stamps[panel.places[cell]]).removesuffix(" 00:00:00")
    name = quoted(panel.names[panel.owners[cell]])
    return f"{':' if count == 1 else ', such as'} {values[cell]:.6g} in {name} at {stamp}"


def _idle_zeros(panel: Panel, season: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which series begin and end in more zeros than their selling days explain; cells to hide."""
    first, stop = panel.replace(
        values=np.where(panel.values == 0, np.nan, panel.values)
    ).observed_span()
    zero, owners = panel.values == 0, panel.owners
    before, after = panel.ages < first[owners], panel.ages >= stop[owners]
    selling = np.isfinite(panel.values) & ~before & ~after
    count = panel.total(selling)
    chance = (panel.total(zero & selling) + 1) / (count + 2)
    # A closed season makes long runs too. Those between sales say how long they get.
    sales = np.flatnonzero(selling & ~zero)
    between = np.diff(np.cumsum(zero)[sales], prepend=0) * (
        panel.ages[sales] > first[owners[sales]]
    )
    longest = np.zeros(len(panel))
    np.maximum.at(longest, owners[sales], between)

    def idle(cells: np.ndarray) -> np.ndarray:
        run = panel.total(zero & cells)
        unlikely = (run * np.log(chance) < np.log(1e-6)) & (chance < 0.5)
        return unlikely & (run > np.maximum(2 * longest, max(season, 7)))

    launched, delisted = idle(before), idle(after)
    for row in () if panel.inputs is None or not delisted.any() else panel.inputs:
        # An input that was never so on a day with sales, such as "shut", may yet change back.
        low, high = extremes(panel, np.where(selling & ~zero, row, np.nan))
        apart = (row < low[owners]) | (row > high[owners])
        switched = (low == high) & (
            panel.total(apart & zero & after) > 0.9 * panel.total(zero & after)
        )
        delisted &= ~switched
    return launched, delisted, (before & launched[owners]) | (~after & delisted[owners])


def _without_outliers(panel: Panel, season: int) -> tuple[np.ndarray, np.ndarray]:
    """The tempered values, and which cells of the inputs `[inputs, cells]` are typos."""
    rows = () if panel.inputs is None else panel.inputs
    rarities = np.reshape([_rarity(panel, row) for row in rows], (-1, len(panel.values)))
    eventful = rarities.max(0, initial=0) > 1.3
    if panel.holidays and panel.step:
        days = holidays_around(panel.holidays, panel.stamps)[ANY]
        near = [falls_on(panel.stamps, panel.step, days, shift) for shift in range(-7, 8)]
        eventful |= np.any(near, 0)[panel.places]
    found = departures(panel, season, eventful)
    typos = (rarities > 8) & np.isfinite(rarities) & np.isfinite(panel.values)
    if typos.any():  # An input that was really so far out would have moved the target.
        count = panel.total(np.isfinite(panel.values))
        usual = ranked(np.abs(found.size), panel.owners, few(count))[0]
        typos &= np.abs(found.size) <= 1.5 * usual[panel.owners]
    return tempered(panel.values, _on_plain_steps(panel, season, eventful, rarities, found)), typos


def _on_plain_steps(
    panel: Panel, season: int, eventful: np.ndarray, rarities: np.ndarray, found: Departures
) -> Departures:
    """Steps with no flag up are measured among themselves: promotions do not make them rough."""
    half = panel.total(np.isfinite(panel.values)) / 2
    marked = np.zeros(len(panel.values), bool)
    for raised in rarities > 0:
        marked |= raised & (panel.total(raised) < half)[panel.owners]
    marked &= (panel.total(marked) < half)[panel.owners]  # Else too few neighbours are left.
    if not marked.any():
        return found
    unmarked = panel.replace(values=np.where(marked, np.nan, panel.values))
    plain = departures(unmarked, season, eventful)
    return Departures(
        *np.where(np.isfinite(found.limit) & (plain.limit < found.limit), plain, found)
    )


def _rarity(panel: Panel, row: np.ndarray) -> np.ndarray:
    """An input's distance from its median, over the distance that it often has."""
    known = np.isfinite(row) & np.isfinite(panel.values)
    if not known.any():
        return np.zeros(len(row))
    owners, count = panel.owners, panel.total(known).astype(int)
    row = row - extremes(panel, np.where(known, row, np.nan))[0][owners].astype(float)
    median = ranked(row[known], owners[known], count // 2 + 1)[0][owners]
    distance = np.where(known & ~np.isclose(row, median, 1e-6, 0), np.abs(row - median), 0)
    often = ranked(distance, owners, 2 * few(count))[0][owners]
    rarity = np.divide(distance, often, out=np.where(distance > 0, np.inf, 0), where=often > 0)
    # A mark in a column that is otherwise blank is as rare as can be.
    return np.where(known & (count < 2 * few(panel.history))[owners], np.inf, rarity)
