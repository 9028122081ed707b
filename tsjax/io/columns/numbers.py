"""From cells to floats: decimal and thousands marks, signs, units and words for "missing"."""

import collections
import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.options import Options, option
from tsjax.io.table import Column, Table

_SPACES = " \xa0\u202f\u2009'\u2019"
_SIGNS = "-+\u2212\u2013"
# Footnote marks that cannot be a unit: 202.9#, 6.9 (p), 12[a].
_FOOTNOTE = r"(?:[ \xa0]?(?:[*#†‡§^¹²³⁴]+|\([a-zA-Z]{1,2}\)|\[[a-zA-Z0-9]{1,6}\]))?"
# Those that could: the letters by which statistics offices flag estimates, breaks and the like.
_FLAG = re.compile(r"[bcdefinprsuvz]{1,3}|[EPR]")
# These patterns serve both Python's engine and Arrow's.
_CELL = (
    rf"""^(?:="|')?(?P<open>\(?)(?P<bound>[<>]?) ?(?P<sign>[{_SIGNS}]?)"""
    rf"(?P<currency>(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽]|(?:USD|EUR|GBP|CHF))?)[ \xa0]?(?P<late>[{_SIGNS}]?)"
    rf"(?P<digits>[0-9](?:[0-9.,{_SPACES}]*[0-9])?\.?|[.,][0-9]+)(?P<power>(?:[eE][-+]?[0-9]+)?)"
    r"(?P<unit>(?:[ \xa0]?[a-zA-Z%‰°µ€$£¥][a-zA-Z%°µ²³/.]{0,7})?)(?P<close>[-)]?)"
    rf"""(?P<footnote>{_FOOTNOTE})["']?$"""
)
_WRITTEN_WITH = {
    decimal: (
        rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}})(?:[{decimal}][0-9]*)?$"
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_EITHER_WAY = r"^[1-9][0-9]{0,2}[.,][0-9]{3}$"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_POWERS = {"K": 3, "k": 3, "M": 6, "B": 9, "bn": 9, "T": 12}
_NAMED = {"true": 1.0, "false": 0.0} | {
    sign + word: np.inf for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}


def is_number(cell: str) -> bool:
    if _PLAIN.fullmatch(cell) or cell.lower() in _NAMED:
        return True
    match = re.match(_CELL, cell.translate(_FULL_WIDTH)) if len(cell) < 400 else None
    if match is None or words.folded(match["unit"]).strip(" .") in words.MONTHS:
        return False
    return any(re.match(pattern, match["digits"]) for pattern in _WRITTEN_WITH.values())


@dataclasses.dataclass
class _Written:
    """A column's distinct cells, cut into the parts of a number."""

    column: Column
    codes: np.ndarray
    texts: pa.Array
    parts: dict[str, pa.Array]
    valid: dict[str, np.ndarray]  # for each decimal mark

    @classmethod
    def of(cls, column: Column) -> "_Written":
        encoded = column.cells.dictionary_encode()
        texts = encoded.dictionary
        if _has(texts, "[\uff01-\uff5e]").any():
            texts = pa.array(
                [text.translate(_FULL_WIDTH) for text in texts.to_pylist()], texts.type
            )
        matches = pc.extract_regex(texts, _CELL)
        parts = {
            field.name: pc.fill_null(pc.struct_field(matches, field.name), "")
            for field in matches.type
        }
        matched = _mask(matches.is_valid())
        valid = {mark: matched & _has(parts["digits"], way) for mark, way in _WRITTEN_WITH.items()}
        return cls(column, encoded.indices.to_numpy(), texts, parts, valid)

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves."""
        dot, comma = self.valid["."], self.valid[","]
        return {mark for mark, only in ((".", dot & ~comma), (",", comma & ~dot)) if only.any()}


def read_numbers(table: Table, options: Options, notes: list[str]) -> dict[str, np.ndarray]:
    """The columns that hold numbers. Others are dropped with a note, unless they are inputs."""
    markers = words.MISSING | {marker.lower() for marker in options.missing or ()}
    values: dict[str, np.ndarray] = {}
    marks: set[str] = set()
    written, text = [], []
    for column in table.columns:
        plain = column.plain_numbers()
        if plain is not None and not (column.is_text and _may_be_grouped(column, plain, options)):
            values[column.name] = plain
            if column.is_text and not marks and np.any(plain > np.floor(plain)):
                marks.add(".")
        elif column.is_text:
            written.append(_Written.of(column))
        else:
            text.append(column.name)
    written, text = _without_text(written, text, markers, options.inputs or ())
    marks = marks.union(*(cells.marks() for cells in written))
    repairs: dict[str, list[str]] = collections.defaultdict(list)
    unread: collections.Counter[str] = collections.Counter()
    for cells in written:
        mark = options.decimal or _decimal_mark(cells, marks, table.separator)
        values[cells.column.name] = _convert(cells, mark, options, markers, repairs, unread)
    notes += [f"{repair} in {listing(names)}." for repair, names in repairs.items()]
    if unread:
        count = counted(unread.total(), "cell")
        notes.append(f"Taken as missing: {count} with {listing(unread, 5)} in place of a number.")
    if text := [name for name in text if name not in (options.inputs or ())]:
        notes.append(f"Dropped {counted(len(text), 'column')} without numbers: {listing(text)}.")
    return {column.name: values[column.name] for column in table.columns if column.name in values}


def _mask(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def _has(texts: pa.Array, pattern: str) -> np.ndarray:
    return _mask(pc.match_substring_regex(texts, pattern))


def _may_be_grouped(column: Column, plain: np.ndarray, options: Options) -> bool:
    """Whether the points in these plain numbers could be thousands marks."""
    if not pc.match_substring(column.cells, ".").true_count:
        return False
    if options.decimal is not None:
        return options.decimal == ","
    if np.any(np.abs(plain) >= 1000):
        return False
    pattern = r"^[-+]?([1-9][0-9]{0,2}\.[0-9]{3}|[0-9]*)$"
    return bool(_has(column.cells[:50], pattern).all() and _has(column.cells, pattern).all())


class _Suffixes(NamedTuple):
    powers: np.ndarray  # of ten, for each cell
    known: np.ndarray
    flagged: np.ndarray
    unit: str  # the column's only one


def _suffixes(cells: _Written) -> _Suffixes:
    encoded = cells.parts["unit"].dictionary_encode()
    suffixes, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    # "280 K" throughout is a temperature; beside "1.2 M" it is 280,000.
    scaled = len({suffix.strip() for suffix in suffixes} & set(_POWERS)) > 1
    powers = np.array([_POWERS.get(s.strip() if scaled else s, 0) for s in suffixes], int)
    units = {s.strip() for s, power in zip(suffixes, powers, strict=True) if s and not power}
    # Beside 5k, the b of 2b is no flag.
    flags = {u for u in units if _FLAG.fullmatch(u) and not powers.any()}
    if "" not in suffixes or flags != units:
        flags -= words.UNITS
    units -= flags
    known = np.array([len(units) == 1 or s.strip() not in units for s in suffixes], bool)
    flagged = np.array([s.strip() in flags for s in suffixes], bool)
    unit = units.pop() if len(units) == 1 else ""
    return _Suffixes(powers[codes], known[codes], flagged[codes], unit)


def _without_text(
    written: list[_Written], text: list[str], markers: frozenset[str], inputs: tuple[str, ...]
) -> tuple[list[_Written], list[str]]:
    kept = []
    for cells in written:
        lower = pc.utf8_lower(cells.texts)
        number = (cells.valid["."] | cells.valid[","]) & _suffixes(cells).known
        number |= _mask(pc.is_in(lower, pa.array(list(_NAMED))))
        other = ~number & ~_mask(pc.is_in(lower, pa.array(list(markers))))
        other &= ~_has(lower, "^: ?[a-z]{1,3}$")  # missing, with a flag that says why
        mostly_numbers = number[cells.codes].sum() >= other[cells.codes].sum()
        if cells.column.name in inputs and other.any() and number.sum() < 5:
            mostly_numbers = False  # categories such as 0, a and b
        # A word or two among many numbers is a marker, however often it stands there.
        if mostly_numbers or (other.sum() <= 2 and number.sum() >= 5):
            kept.append(cells)
        else:
            text = [*text, cells.column.name]
    return kept, text


def _decimal_mark(cells: _Written, elsewhere: set[str], separator: str | None) -> str:
    digits = cells.parts["digits"]
    unclear = _has(digits, _EITHER_WAY)
    own = cells.marks()
    if len(own) == 1 or not unclear.any():
        return min(own or {"."})
    example = cells.texts[int(unclear.argmax())].as_py()
    mark, other = ",." if "," in example else ".,"
    if not own:
        if mark == "." and separator in (",", None) and "," not in elsewhere:
            return "."
        if len(elsewhere) == 1:
            return min(elsewhere)
        # 987 beside 1,020: decimals would have been written 987,000.
        if _has(digits, r"^[1-9][0-9]{2}$").any() and (mark == "," or separator == ";"):
            return other
        # Where a comma is the decimal mark, it is not also the separator.
        if separator == "," or (mark == "." and separator != ";"):
            return "."
    raise TsjaxError(
        f"{quoted(example)} in the column {quoted(cells.column.name)} could have a decimal mark or "
        f"a thousands mark. Give the decimal mark, '.' or ',', with {option('decimal')}."
    )


def _convert(
    cells: _Written,
    mark: str,
    options: Options,
    markers: frozenset[str],
    repairs: dict[str, list[str]],
    unread: collections.Counter[str],
) -> np.ndarray:
    parts, other = cells.parts, "," if mark == "." else "."
    powers, known, flagged, unit = _suffixes(cells)
    if options.decimal and cells.marks() == {other}:
        example = cells.texts[int((cells.valid[other] & ~cells.valid[mark]).argmax())]
        raise TsjaxError(
            f"{quoted(example)} in the column {quoted(cells.column.name)} does not have the "
            f"decimal mark '{mark}'. Change or leave out {option('decimal')}."
        )
    valid = (cells.valid["."] | cells.valid[","]) & known
    comma = cells.valid[","] if mark == "," else ~cells.valid["."]
    digits = pc.if_else(
        comma,
        pc.replace_substring(pc.replace_substring_regex(parts["digits"], "[^0-9,]", ""), ",", "."),
        pc.replace_substring_regex(parts["digits"], "[^0-9.]", ""),
    )
    # Scaling in the text is exact: 60.58 * 1000 is not 60580.
    suffix = pa.array(np.char.add("e", powers.astype(str)), digits.type) if powers.any() else None
    power = parts["power"]
    if suffix is not None:
        power = pc.if_else(pc.equal(power, ""), suffix, power)
    joined = pc.binary_join_element_wise(digits, power, pa.scalar("", digits.type))
    numbers = np.array(_mask(pc.if_else(valid, joined, None).cast(pa.float64())))
    bracketed = _has(parts["open"], ".") & _has(parts["close"], r"\)")
    minus = _has(parts["sign"], "[^+]") | _has(parts["late"], "[^+]") | _has(parts["close"], "-")
    numbers[bracketed | minus] *= -1

    counts = np.bincount(cells.codes, minlength=len(numbers))
    for code in np.flatnonzero(~valid):
        text = cells.texts[code].as_py()
        numbers[code] = np.nan if text.lower() in markers else _NAMED.get(text.lower(), np.nan)
        if text and np.isnan(numbers[code]):
            unread[text] += int(counts[code])
    grouped = np.where(comma, _has(parts["digits"], "[^0-9,]"), _has(parts["digits"], "[^0-9.]"))
    for repair, where in {
        "Decimal commas are read": comma & _has(parts["digits"], ","),
        "Thousands marks are removed": grouped,
        "K, M, B and T are read as thousands, millions, billions and trillions": powers > 0,
        f"The suffix {quoted(unit)} is dropped, leaving the number as written,": bool(unit),
        "Footnote marks are dropped": flagged | _has(parts["footnote"], "."),
        "Currency signs are dropped": _has(parts["currency"], "."),
        "Numbers in brackets are negative": bracketed,
        "Bounds such as '<1' are read as the bound itself": _has(parts["bound"], "."),
    }.items():
        if np.any(valid & where):
            repairs[repair].append(cells.column.name)
    return numbers[cells.codes]
