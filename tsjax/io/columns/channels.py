"""Which columns are values to forecast or inputs, and which only number or date the rows."""

import numpy as np
import pandas as pd

from tsjax.data.text import counted, listing, plain_spelling
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.ids import Rows
from tsjax.io.columns.markers import blank_markers
from tsjax.io.columns.numbers import read_numbers
from tsjax.io.options import COUNT_ADVICE, Options, option
from tsjax.io.table import Column, Table
from tsjax.io.time.regularity import distinct, gaps_within, regularity

_FLAGS = dict.fromkeys(["1", "true", "yes", "y", "ja", "oui", "on"], 1.0)
_FLAGS |= dict.fromkeys(["0", "false", "no", "n", "nein", "non", "off"], 0.0)
Categories = dict[str, tuple[str, ...]]


def find_channels(table: Table, rows: Rows) -> tuple[dict[str, np.ndarray], Categories]:
    """Each column's float for each row, and the labels of the inputs that hold text."""
    options, notes = rows.options, rows.notes
    inputs = options.inputs or ()
    counting = options.duplicates == "count"
    if options.columns or counting:
        kept = dict.fromkeys([*(options.columns or ()), *inputs])
        table = Table(table.named(list(kept)), table.separator)
    counts = {}
    if counting:
        counted_columns = [column for column in table.columns if column.name not in inputs]
        counts = {c.name: np.array(c.with_nulls().is_valid(), float) for c in counted_columns}
        counts = counts or {"rows" if "count" in inputs else "count": np.ones(rows.size)}
        table = table.without(counted_columns)
    numbers = read_numbers(table, options, notes)
    blank_markers(numbers, options, notes)
    categories: Categories = {}
    for column in table.named(inputs):
        if column.name not in numbers:
            numbers[column.name], labels = _read_words(column, options)
            categories |= {column.name: labels} if labels else {}
    targets = {name: column for name, column in numbers.items() if name not in inputs}
    if not counting:
        _keep_worth_forecasting(targets, table, rows)
    names = [c.name for c in table.columns if c.name in targets or c.name in inputs]
    return counts | {name: numbers[name] for name in names}, categories


def _read_words(column: Column, options: Options) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """A column that is not numbers, as 0 and 1 or else as codes into its sorted labels."""
    codes, texts = column.labels
    texts = [plain_spelling(text) for text in texts]
    blank = {"", *(marker.lower() for marker in options.missing or ())}
    if all(text.lower() in _FLAGS or text.lower() in words.MISSING | blank for text in texts):
        return np.array([_FLAGS.get(text.lower(), np.nan) for text in texts])[codes], None
    # "None" and "NA" may well be categories, so only a blank is missing.
    labels = sorted(text for text in texts if text.lower() not in blank)
    code_of = {label: float(code) for code, label in enumerate(labels)}
    return np.array([code_of.get(text, np.nan) for text in texts])[codes], tuple(labels)


def _keep_worth_forecasting(values: dict[str, np.ndarray], table: Table, rows: Rows) -> None:
    options, notes = rows.options, rows.notes

    def drop(names: list[str], why: str) -> None:
        if names:
            notes.append(f"Dropped {counted(len(names), 'column')} {why}: {listing(names)}.")
        for name in names:
            del values[name]

    drop([name for name, column in values.items() if np.isnan(column).all()], "without values")
    wanted = [name for name in options.columns or () if name not in (options.inputs or ())]
    if lost := [name for name in wanted if name not in values]:
        raise TsjaxError(
            f"There are no numbers in {listing(lost)}. Leave it out of {option('columns')}."
        )
    if not values and not options.inputs:
        where = listing(column.name for column in table.columns) or "the table"
        raise TsjaxError(
            f"There are no numbers to forecast in {where}. {COUNT_ADVICE} If there should be "
            f"numbers, check {option('separator')} and {option('header')}."
        )
    if options.columns:
        return
    for why, applies in {
        "that only named the folders": lambda column, *_: column.is_key,
        "that only counted the rows": _is_counter,
        "of identifiers": _is_identifier,
        "that only restated the time": _repeats_time,
    }.items():
        names = [c.name for c in table.named(list(values)) if applies(c, values[c.name], rows)]
        drop(names if len(names) < len(values) else [], why)
    if values and all(c.hints.identifier and c.hints.deal for c in table.named(list(values))):
        raise TsjaxError(
            f"The numbers in {listing(values)} only label the rows. {COUNT_ADVICE} To forecast "
            f"them all the same, name them with {option('columns')}."
        )


def _is_counter(column: Column, values: np.ndarray, rows: Rows) -> bool:
    """Rising by one is not enough, as a real total can: the name or the place must agree."""
    named, leads = column.hints.counter, column.name in rows.leading
    if len(values) < 3 or not (named or leads) or np.any(values != np.round(values)):
        return False
    by_one = max(np.mean(np.abs(np.diff(order)) == 1) for order in (values, np.sort(values)))
    if named:
        return by_one >= 0.8 and len(np.unique(values)) > len(values) / 20 + 2
    return by_one == 1 and values.min() in (0, 1) and np.ptp(values) == len(values) - 1


def _is_identifier(column: Column, values: np.ndarray, rows: Rows) -> bool:
    """Whole numbers named as labels, or that run on through a log as order numbers do."""
    named, stamps, options = column.hints.identifier, rows.stamps, rows.options
    if not (named or options.adds_up) or stamps is None or np.any(values % 1 > 0):
        return False
    if named:  # a constant one is harmless, unless it is summed
        return options.adds_up or len(distinct(values[~np.isnan(values)])) > 1
    # Readings may keep rising, but nothing measured in a log does.
    ticks = stamps.ticks
    in_log = len(distinct(ticks)) < 0.8 * len(ticks) or regularity(gaps_within(ticks)) < 0.5
    if len(values) < 20 or not (in_log or column.hints.deal):
        return False
    moves = np.diff(values)
    moves = moves[moves != 0]
    one_way = len(moves) > len(values) / 5 and abs(np.mean(np.sign(moves))) > 0.98
    return one_way and len(distinct(values)) > 0.98 * len(moves)


def _repeats_time(column: Column, values: np.ndarray, rows: Rows) -> bool:
    """Whether a column only restates the stamps, as their year, hour or Unix time."""
    if (stamps := rows.stamps) is None or not stamps.dated:
        return False
    if not column.hints.time:
        if len(values) < 6 or not 1000 < values[0] < 2500:
            return False
        years = 1970 + stamps.ticks / (365.2425 * 86400e6)
        return bool(np.ptp(years) > 0.4 and np.all(np.abs(values - years) < 0.1))
    part = column.hints.part
    if part in ("year", "quarter", "month", "day", "dayofyear", "hour", "minute", "second"):
        field = getattr(pd.DatetimeIndex(stamps.wall), part.replace("of", "_of_"))
        return np.array_equal(values, field)
    seconds = stamps.instants.astype("datetime64[s]").astype(float)
    years = stamps.wall.astype("datetime64[Y]").astype(float) + 1970
    # 2024.5 and 202407011200 both begin with the year.
    if any(np.all(np.abs(values / 10**power - years - 0.5) < 0.6) for power in range(0, 12, 2)):
        return True
    return any(np.all(np.abs(values / scale - seconds) <= 14 * 3600) for scale in (1, 1e3))
