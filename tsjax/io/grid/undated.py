"""Rows without dates: numbered steps, or stamps counted from a given start."""

import numpy as np
import pandas as pd

from tsjax.data.steps import stamps_from
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.io.grid.placing import place_numbers, stride_of
from tsjax.io.options import Options, option
from tsjax.io.table import Column, text_cells
from tsjax.io.time import dates
from tsjax.io.time.stamps import Stamps


def settle_undated(
    stamps: Stamps | None, column: str, series: np.ndarray, options: Options, notes: list[str]
) -> Stamps:
    """Stamps for rows that have none, or only the step numbers in `column`."""
    order = "as they come" if stamps is None else f"by {quoted(column)}"
    if stamps is None:
        stamps = Stamps(pd.Series(series).groupby(series).cumcount().to_numpy(float))
    if options.start is None and options.step is None:
        notes.append(f"There are no dates: the rows are numbered steps, ordered {order}.")
        return stamps
    if options.start is None:
        raise TsjaxError(
            f"A step of {options.step} needs dates, and none were found. Give the first row's with "
            f"{option('start')}, name their column with {option('time')}, or leave out "
            f"{option('step')}."
        )
    if options.step is None:
        raise TsjaxError(
            f"A start needs the time between rows too. Give it with {option('step')}, such as "
            "h or D."
        )
    start = _start(options.start, options)
    if options.step == "B":
        start = pd.offsets.BDay().rollforward(start)
    grid = place_numbers(stamps.wall, stride_of(stamps.wall, series), 1)
    try:
        times = stamps_from(start, np.arange(len(grid.times)), options.step).as_unit("us")
    except (OverflowError, ValueError):
        times = None
    if times is None or times[-1].year > 9999 or not times.is_monotonic_increasing:
        raise TsjaxError(
            f"{len(grid.times):,} steps of {options.step} from {start} pass the year 9999. Check "
            f"{option('step')}."
        )
    notes.append(f"The rows are ordered {order}, and dated from {start} to {times[-1]}.")
    return Stamps(times.to_numpy()[grid.rows])


def _start(text: str, options: Options) -> pd.Timestamp:
    wall = dates.from_cells(Column("--start", text_cells([text])), options).wall[0]
    if np.isnat(wall):
        raise TsjaxError(f"start cannot be {quoted(text)}: give one such as 2024-01-31 13:00.")
    return pd.Timestamp(wall)
