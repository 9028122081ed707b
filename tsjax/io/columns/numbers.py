"""From cells to floats: decimal and thousands marks, signs, units and words for "missing"."""

import collections
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.names import among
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


def read_numbers(table: Table, options: Options, notes: list[str]) -> dict[str, np.ndarray]:
    """The columns that hold numbers. Others are dropped with a note, unless they are inputs."""
    values: dict[str, np.ndarray] = {}
    marks: set[str] = set()  # The decimal marks that some cell proves.
    written = []
    for column in table.columns:
        plain = column.plain_numbers()
        if plain is not None and not (column.is_text and _may_be_grouped(column, plain, options)):
            values[column.name] = plain
            if column.is_text and "." not in marks and np.any(plain > np.floor(plain)):
                marks.add(".")
        elif column.is_text and (cells := _Written(column, options)).are_numbers():
            written.append(cells)
            marks |= cells.marks
    repairs: dict[str, list[str]] = collections.defaultdict(list)
    unread: collections.Counter[str] = collections.Counter()
    for cells in written:
        mark = cells.decimal_mark(marks, table.separator)
        values[cells.name] = cells.numbers(mark, unread)
        for repair in cells.repairs(mark):
            repairs[repair].append(cells.name)
    notes += [f"{repair} in {listing(names)}." for repair, names in repairs.items()]
    if unread:
        count = counted(unread.total(), "cell")
        notes.append(f"Taken as missing: {count} with {listing(unread, 5)} in place of a number.")
    names = [column.name for column in table.columns]
    if text := [
        name for name in names if name not in values and name not in (options.inputs or ())
    ]:
        notes.append(f"Dropped {counted(len(text), 'column')} without numbers: {listing(text)}.")
    return {name: values[name] for name in names if name in values}


def _has(texts: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(texts, pattern))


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


class _Written:
    """A column's distinct cells, cut into the parts of a number. The arrays are of those cells.

    Attributes:
        fits: For each decimal mark, the cells that can be read with it.
        marks: The decimal marks that some cell proves.
        powers: Of ten, for suffixes such as `k`.
        flagged: The cells whose suffix is a statistics office's flag.
        unit: The column's only unit, or "". Cells with one of several units are not `valid`.
    """

    def __init__(self, column: Column, options: Options) -> None:
        self.name, self.options = column.name, options
        self.markers = words.MISSING | {marker.lower() for marker in options.missing or ()}
        encoded = column.cells.dictionary_encode()
        self.codes, texts = encoded.indices.to_numpy(), encoded.dictionary
        if _has(texts, "[\uff01-\uff5e]").any():
            texts = pa.array([t.translate(_FULL_WIDTH) for t in texts.to_pylist()], texts.type)
        self.texts, matches = texts, pc.extract_regex(texts, _CELL)
        self.parts = {f.name: pc.struct_field(matches, f.name).fill_null("") for f in matches.type}
        self.fits = {
            m: self.has("digits") & self.has("digits", p) for m, p in _WRITTEN_WITH.items()
        }
        self.marks = {m for m, other in (".,", ",.") if np.any(self.fits[m] & ~self.fits[other])}

        codes, suffixes = pd.factorize(np.asarray(self.parts["unit"]))
        bare = np.array([suffix.strip() for suffix in suffixes], object)
        # "280 K" throughout is a temperature; beside "1.2 M" it is 280,000.
        scaled = len(set(bare) & set(_POWERS)) > 1
        powers = np.array([_POWERS.get(s, 0) for s in (bare if scaled else suffixes)], int)
        units = set(bare[powers == 0]) - {""}
        # Beside 5k, the b of 2b is no flag.
        flags = {unit for unit in units if _FLAG.fullmatch(unit) and not powers.any()}
        if "" not in bare or flags != units:
            flags -= words.UNITS
        units -= flags
        self.powers, self.flagged = powers[codes], among(bare, list(flags))[codes]
        self.unit = units.pop() if len(units) == 1 else ""
        self.valid = (self.fits["."] | self.fits[","]) & ~among(bare, list(units))[codes]

    def has(self, part: str, pattern: str = ".") -> np.ndarray:
        return _has(self.parts[part], pattern)

    def are_numbers(self) -> bool:
        lower = pc.utf8_lower(self.texts)
        number = self.valid | np.asarray(pc.is_in(lower, pa.array(list(_NAMED))))
        other = ~number & ~np.asarray(pc.is_in(lower, pa.array(list(self.markers))))
        other &= ~_has(lower, "^: ?[a-z]{1,3}$")  # missing, with a flag that says why
        if self.name in (self.options.inputs or ()) and other.any() and number.sum() < 5:
            return False  # categories such as 0, a and b
        # A word or two among many numbers is a marker, however often it stands there.
        mostly = number[self.codes].sum() >= other[self.codes].sum()
        return mostly or (other.sum() <= 2 and number.sum() >= 5)

    def decimal_mark(self, elsewhere: set[str], separator: str | None) -> str:
        """The given one, or what this column, the other columns or the separator shows."""
        if given := self.options.decimal:
            if self.marks and given not in self.marks:
                example = self.texts[int((self.fits[min(self.marks)] & ~self.fits[given]).argmax())]
                raise TsjaxError(
                    f"{quoted(example)} in the column {quoted(self.name)} does not have the "
                    f"decimal mark '{given}'. Change or leave out {option('decimal')}."
                )
            return given
        unclear = self.has("digits", _EITHER_WAY)
        if len(self.marks) == 1 or not unclear.any():
            return min(self.marks or {"."})
        example = self.texts[int(unclear.argmax())].as_py()
        mark, other = ",." if "," in example else ".,"
        if not self.marks:
            if mark == "." and separator in (",", None) and "," not in elsewhere:
                return "."
            if len(elsewhere) == 1:
                return min(elsewhere)
            # 987 beside 1,020: decimals would have been written 987,000.
            if self.has("digits", r"^[1-9][0-9]{2}$").any() and (mark == "," or separator == ";"):
                return other
            # Where a comma is the decimal mark, it is not also the separator.
            if separator == "," or (mark == "." and separator != ";"):
                return "."
        raise TsjaxError(
            f"{quoted(example)} in the column {quoted(self.name)} could have a decimal mark or "
            f"a thousands mark. Give the decimal mark, '.' or ',', with {option('decimal')}."
        )

    def numbers(self, mark: str, unread: collections.Counter[str]) -> np.ndarray:
        """A float for each row. The words that are taken as missing are counted in `unread`."""
        point, comma = (
            pc.replace_substring_regex(self.parts["digits"], f"[^0-9{m}]", "") for m in ".,"
        )
        digits = pc.if_else(self._with_comma(mark), pc.replace_substring(comma, ",", "."), point)
        power = self.parts["power"]
        if self.powers.any():  # Scaling in the text is exact: 60.58 * 1000 is not 60580.
            suffix = pa.array(np.char.add("e", self.powers.astype(str)), digits.type)
            power = pc.if_else(pc.equal(power, ""), suffix, power)
        joined = pc.binary_join_element_wise(digits, power, pa.scalar("", digits.type))
        numbers = np.array(pc.if_else(self.valid, joined, None).cast(pa.float64()))
        minus = self.has("sign", "[^+]") | self.has("late", "[^+]") | self.has("close", "-")
        numbers[minus | (self.has("open") & self.has("close"))] *= -1

        counts = np.bincount(self.codes, minlength=len(numbers))
        for code in np.flatnonzero(~self.valid):
            word = (text := self.texts[code].as_py()).lower()
            numbers[code] = np.nan if word in self.markers else _NAMED.get(word, np.nan)
            if text and np.isnan(numbers[code]):
                unread[text] += int(counts[code])
        return numbers[self.codes]

    def repairs(self, mark: str) -> list[str]:
        """What a note should say was done to the cells."""
        comma = self._with_comma(mark)
        grouped = np.where(comma, self.has("digits", "[^0-9,]"), self.has("digits", "[^0-9.]"))
        unit = f"The suffix {quoted(self.unit)} is dropped, leaving the number as written,"
        cells = {
            "Decimal commas are read": comma & self.has("digits", ","),
            "Thousands marks are removed": grouped,
            "K, M, B and T are read as thousands, millions, billions and trillions": self.powers
            > 0,
            unit: bool(self.unit),
            "Footnote marks are dropped": self.flagged | self.has("footnote"),
            "Currency signs are dropped": self.has("currency"),
            "Numbers in brackets are negative": self.has("open") & self.has("close", r"\)"),
            "Bounds such as '<1' are read as the bound itself": self.has("bound"),
        }
        return [repair for repair, where in cells.items() if np.any(self.valid & where)]

    def _with_comma(self, mark: str) -> np.ndarray:
        """The cells to read with a decimal comma. One that `mark` does not fit takes the other."""
        return self.fits[","] if mark == "," else ~self.fits["."]
