"""Rows that fall on one step, made into one."""

import numpy as np
import pandas as pd

from tsjax.data.text import counted
from tsjax.errors import TsjaxError
from tsjax.io.grid.entries import Entries
from tsjax.io.options import option
from tsjax.io.time.regularity import regularity, spans


def merged(entries: Entries, cells: np.ndarray, size: int) -> np.ndarray:
    """`[columns, size]`: each row's values at its cell. The rows of a cell are in time order."""
    stamps, _, values, categories, options, notes = entries
    table = np.full((len(values), size), np.nan)
    for position, column in enumerate(values.values()):
        table[position, cells] = column
    rows = np.flatnonzero((np.bincount(cells) > 1)[cells])
    if not len(rows):
        return table
    frame = pd.DataFrame(np.column_stack([column[rows] for column in values.values()]))
    keyed = frame.assign(cell=cells[rows], time=stamps.wall[rows], instant=stamps.instants[rows])
    if options.duplicates is None and (copies := keyed.duplicated()).any():
        notes.append(f"Dropped {counted(int(copies.sum()), 'row')} that repeated another exactly.")
        frame, keyed = frame[~copies], keyed[~copies]
    if options.duplicates is options.step is None:
        _check_few_clashes(keyed, len(cells))

    how = "sum" if options.adds_up else options.duplicates or "mean"
    special = dict.fromkeys(options.inputs or (), "mean") | dict.fromkeys(categories, "last")
    ways = np.array([special.get(name, how) for name in values])
    for way in set(ways):
        positions = np.flatnonzero(ways == way)
        groups = frame[positions].groupby(keyed["cell"])
        result = groups.sum(min_count=1) if way == "sum" else groups.agg(way)
        table[np.ix_(positions, result.index)] = result.to_numpy().T
        if way == "sum" and (blank := frame[positions].isna().to_numpy()).any():
            short = blank & ~np.isnan(table[np.ix_(positions, keyed["cell"])].T)
            if short.any():
                notes.append(
                    f"The sums leave out {counted(int(short.sum()), 'missing value')}, the first "
                    f"at {keyed['time'][short.any(axis=1)].iloc[0]}, so some may be too low."
                )
    if (extra := keyed.duplicated("cell")).any():
        hint = "" if options.duplicates else ", which can also sum them"
        notes.append(
            f"Merged {counted(int(extra.sum()), 'row')} with another at the same step, the first "
            f"at {keyed['time'][extra].iloc[0]}, taking the {options.duplicates or how}; see "
            f"{option('duplicates')}{hint}."
        )
    return table


def _check_few_clashes(keyed: pd.DataFrame, rows: int) -> None:
    clashes = keyed.duplicated(["cell", "instant"])
    if clashes.sum() > max(2, 0.25 * rows):
        raise TsjaxError(
            f"{clashes.sum():,} of {rows:,} rows repeat a stamp, such as "
            f"{keyed['time'][clashes].iloc[0]}, with other values. If a column tells the series "
            f"apart, name it with {option('id')}. If one holds the month or the hour, name all "
            f"the time's columns with {option('time')}. If the rows are sales or events, add "
            f"them up with sum or count for {option('duplicates')}; mean averages them."
        )


def unfinished(
    margins: np.ndarray, rows: np.ndarray, groups: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    """Whether each stamp lies in a first or last period that its group covers only in part.

    Shops close at night and at weekends, so a period is unfinished only if its stamps begin later,
    or end earlier, than those of the periods between. `margins` are as in `Grid`.
    """
    frame = pd.DataFrame({"lead": margins[0], "slack": margins[1], "group": groups, "row": rows})
    periods = frame.groupby(["group", "row"])
    least, period = periods.min(), periods.ngroup().to_numpy()
    group, row = (least.index.get_level_values(level).to_numpy() for level in (0, 1))
    first, last = (row == end[group] for end in spans(row, group))
    order = np.lexsort((ticks, period))
    gaps = np.diff(ticks[order])[np.diff(period[order]) == 0]
    if not gaps.any() or (first & last).all():
        return np.zeros(len(rows), bool)
    pause = np.quantile(gaps[gaps > 0], 0.95, method="lower")
    scattered = regularity(gaps[gaps > 0]) < 0.4
    short = np.zeros(len(least), bool)
    lead, slack = least[["lead", "slack"]].to_numpy().T
    for edge, margin, unseen in ((first, lead, lead >= pause), (last, slack, slack > pause)):
        usual, high, most = np.quantile(margin[~edge], [0.5, 0.9, 1], method="higher")
        # Random events leave a long quiet spell now and then; readings never do.
        limit = usual + 3 * (high - usual) if scattered else min(most, 2 * high - usual)
        short |= edge & unseen & (margin > limit)
    return short[period]
