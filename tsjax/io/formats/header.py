"""Which of a file's first rows are titles, names, units and data."""

import collections
import enum
import re
from typing import NamedTuple

import numpy as np

from tsjax.data.text import counted, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.crosstabs import first_month
from tsjax.io.columns.numbers import is_number
from tsjax.io.options import Options, option
from tsjax.io.time.text import NUMERIC_DATE, is_stamp

HEAD_ROWS = 400
# The first cell of a row that says something about each column, other than its name.
_ABOUT = re.compile(
    r"(?i)(pre)?units?( of .*)?|(series|data) (type|start|end)|frequency|source.*|.*notes?|"
    r"(collection|release|next) \w+|no\.? obs|currency|scale|multiplier|seasonal.*|last update.*"
)


class Kind(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    TEXT = enum.auto()


class Header(NamedTuple):
    names: list[str]  # empty when the file has none
    body: int  # the first row of data

    def names_for(self, width: int) -> list[str]:
        if not self.names:
            return [f"column {position + 1}" for position in range(width)]
        return (self.names + [""] * width)[:width]


def kind_of(cell: str) -> Kind:
    if cell.lower() in words.MISSING:
        return Kind.EMPTY
    if is_number(cell):
        return Kind.NUMBER
    return Kind.DATE if is_stamp(cell) else Kind.TEXT


def find_header(rows: list[list[str]], options: Options, notes: list[str]) -> Header:
    """`rows` are a file's first. `options.header`, counted from 1, settles the row of names."""
    given = options.header if options.header is not None else _row_of_years(rows)
    kinds = {at: list(map(kind_of, row)) for at, row in enumerate(rows) if any(row)}
    kinds = {at: row for at, row in kinds.items() if at >= (given or 0)}
    usual = _usual_kinds(list(filter(_has_data, kinds.values())))
    if len(kinds) > (given is None) and (options.side_table or (options.inputs and not usual)):
        names_row = _first_full_row(kinds) if given is None else given - 1
        below = [cell for row in rows[names_row + 1 : names_row + 2] for cell in row]
        units = "" in below and all(map(_is_unit, filter(None, below)))
        return _header(rows, names_row, names_row + 1 + units, notes)
    if not usual:
        where = f"below row {given}" if given else "in the file"
        raise TsjaxError(
            f"There are no rows of numbers {where}. If it has some, set {option('separator')} "
            f"or {option('header')}."
        )
    names_row, body = _names_and_body(rows, kinds, usual, given)
    if len(usual) == 1 and names_row >= 0 and not any(map(any, rows[names_row + 1 : body])):
        body = names_row + 1  # In a single column, a blank line is an empty cell.
    return _header(rows, names_row, body, notes)


def _first_full_row(kinds: dict[int, list[Kind]]) -> int:
    """The names of a table that may have no numbers: the first words that nearly span it."""
    filled = {at: len(row) - row.count(Kind.EMPTY) for at, row in kinds.items()}
    full = [at for at, count in filled.items() if count > 0.6 * max(filled.values())] or [0]
    return next((at for at in full[:12] if not _has_data(kinds.get(at, []))), full[0])


def _names_and_body(
    rows: list[list[str]], kinds: dict[int, list[Kind]], usual: dict[int, Kind], given: int | None
) -> tuple[int, int]:
    """The row of names, or -1, and the first row of data."""
    filled = list(kinds)
    fits = {i: _fits(kinds[i], usual) and not _is_numbering(rows[i], i, filled) for i in filled}
    runs = (i for at, i in enumerate(filled) if all(map(fits.get, filled[at : at + 3])))
    run = next(runs, next(filter(fits.get, filled), filled[-1]))
    above = [index for index in filled if index < run and not fits[index]]
    names_row = given - 1 if given is not None else _names_row(rows, above, kinds, usual)
    # A damaged first row still has its numbers, which a row of units has not.
    data = (i for i in filled if i > names_row and (fits[i] or _has_numbers(kinds[i], usual)))
    return names_row, next(data, run)


def _header(rows: list[list[str]], names_row: int, body: int, notes: list[str]) -> Header:
    titles = list(filter(any, rows[: max(names_row, 0)]))
    units = list(filter(any, rows[names_row + 1 : body]))
    if titles:
        notes.append(f"Skipped {_described(titles)} above the header.")
    if names_row < 0:
        skipped = f" Skipped {_described(units)} above the data." if units else ""
        notes.append(f"The file has no header, so the columns are numbered.{skipped}")
        return Header([], body)
    names = [_clean(name) for name in rows[names_row]]
    if names and names[0].startswith("#") and names[0] != "#":
        names[0] = names[0].lstrip("# ")
    if joined := _with_second_level(names, titles[-1:], units[:1]):
        names = joined
        notes.append("The names are joined from two header rows.")
    if units:
        notes.append(f"Skipped {_described(units)} between the header and the data.")
    return Header(names, body)


def _clean(name: str) -> str:
    return re.sub(r"\s*\n\s*", " ", name).strip().strip("\ufeff\u200b")


def _described(rows: list[list[str]]) -> str:
    return f"{counted(len(rows), 'row')} ({quoted(', '.join(filter(None, rows[0])))})"


def _is_unit(cell: str) -> bool:
    return cell.lower() in words.UNITS or bool(re.fullmatch(r"[\[(].*[\])]", cell))


def _has_data(kinds: list[Kind]) -> bool:
    return Kind.NUMBER in kinds or Kind.DATE in kinds


def _usual_kinds(rows: list[list[Kind]]) -> dict[int, Kind]:
    """What each column that is in use holds, judged by the later rows."""
    later = rows[len(rows) // 2 :] if len(rows) > 8 else rows[len(rows) > 1 :]
    counts: dict[int, collections.Counter[Kind]] = collections.defaultdict(collections.Counter)
    for row in later:
        for position, kind in enumerate(row):
            if kind is not Kind.EMPTY:
                counts[position][kind] += 1
    return {position: counts[position].most_common(1)[0][0] for position in sorted(counts)}


def _under(row: list[Kind], usual: dict[int, Kind], kind: Kind) -> list[Kind]:
    """A row's cells in the columns that usually hold `kind`."""
    return [row[at] if at < len(row) else Kind.EMPTY for at in usual if usual[at] is kind]


def _fits(row: list[Kind], usual: dict[int, Kind]) -> bool:
    dates, numbers = _under(row, usual, Kind.DATE), _under(row, usual, Kind.NUMBER)
    if dates:
        return Kind.DATE in dates and (len(row) > 1 or len(usual) == 1)
    strays = numbers.count(Kind.TEXT) + numbers.count(Kind.DATE)
    return Kind.NUMBER in numbers and not strays


def _has_numbers(row: list[Kind], usual: dict[int, Kind]) -> bool:
    numbers = _under(row, usual, Kind.NUMBER)
    return numbers.count(Kind.NUMBER) > len(numbers) / 2


def _is_numbering(row: list[str], index: int, filled: list[int]) -> bool:
    """Whether a top row names its columns 0, 1, 2, or by periods such as 2024 or 202401."""
    cells = [cell for cell in row if cell]
    if index == filled[0] and len(filled) > 1 and cells == list(map(str, range(len(cells)))):
        return len(cells) > 1
    periods = [cell for cell in cells if NUMERIC_DATE.fullmatch(cell)]
    if index not in filled[:12] or len(periods) < max(4, len(cells) / 3):
        return False
    moves = np.diff([int(cell) for cell in periods])
    even = np.mean(moves == np.median(moves))
    steady = np.all(moves == 1) or (len(periods) > 5 and even >= 0.6)
    return bool(steady and abs(np.sign(moves).sum()) == len(moves) and all(map(is_stamp, periods)))


def _row_of_years(rows: list[list[str]]) -> int | None:
    """The row, from 1, whose numbers are years in a run, above rows that each name a month."""
    for number, row in [(n, row) for n, row in enumerate(rows, 1) if any(row)][:12]:
        years = [int(cell) if cell.isdecimal() else 0 for cell in row if is_number(cell)]
        if len(years) > 1 and min(years) > 1700 and set(np.abs(np.diff(years))) == {1}:
            own, *below = (any(map(first_month, cells)) for cells in rows[number - 1 : number + 5])
            if not own and sum(below) > 2:
                return number
    return None


def _names_row(
    rows: list[list[str]], above: list[int], kinds: dict[int, list[Kind]], usual: dict[int, Kind]
) -> int:
    """The row above the data that looks most like its names, or -1."""

    def merit(index: int) -> tuple[float, ...]:
        row = rows[index]
        cells = [row[position] for position in usual if position < len(row) and row[position]]
        units = sum(map(_is_unit, cells))
        overhang = sum(map(bool, row[max(usual) + 1 :]))
        is_data = _has_data(kinds[index]) or any(cell.endswith(":") for cell in cells)
        named_time = any(words.Hints(cell).time for cell in cells[:4])
        attached = all(any(rows[later]) for later in range(index, above[-1]))
        # One cell is a title, unless it heads the only column of values.
        if len(cells) < len(usual) / 2 or (len(usual) > 1 and len(row) == 1):
            return ()
        plain = units <= len(cells) / 2 and not _ABOUT.fullmatch(row[0])
        coded = row[0].lower().endswith(("series id", "cdid", "code"))  # a title says more
        variety = len(set(cells)) - min(overhang, 2)
        return attached, not is_data, plain, len(cells) > 1, named_time, not coded, variety, index

    return max(filter(merit, above), key=merit, default=-1)


def _with_second_level(
    names: list[str], above: list[list[str]], below: list[list[str]]
) -> list[str] | None:
    """Repeated names, told apart by the row above or below, as in a header of two levels."""
    filled = [name for name in names if name]
    if len(set(filled)) == len(filled):
        return None
    for row in above + below:
        if row in above and len(row) > 2 and row[1] and sum(map(bool, row)) > 1:
            # A merged cell is written once, above the first of its columns.
            for place in range(1, len(row)):
                row[place] = row[place] or row[place - 1]
        if len(row) == len(names) and all(row[1:]):
            pairs = zip(row, names, strict=True) if row in above else zip(names, row, strict=True)
            joined = [_clean(" ".join(pair)) for pair in pairs]
            if len(set(joined)) == len(joined):
                return [names[0], *joined[1:]]
    return None
