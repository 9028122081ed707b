"""The options of `read`, checked, and its limits."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any, Literal

from pandas.tseries.frequencies import to_offset

from tsjax.data.steps import PARTS_OF_MONTH, fixed_length, months_in
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError

MOST_BYTES = 1 << 30
MOST_ROWS = 20_000_000
MOST_CELLS = 150_000_000

COUNT_ADVICE = (
    "To forecast the number of rows, give --duplicates count and a step such as --step D "
    "(duplicates= and step= in Python)."
)

_MERGES = (None, "mean", "sum", "first", "last", "count")
# Spellings that pandas has dropped, and plain words.
_STEP_ALIASES = {
    "H": "h", "T": "min", "S": "s", "d": "D", "w": "W", "M": "MS", "Q": "QS", "Y": "YS", "A": "YS",
    "second": "s", "minute": "min", "hour": "h", "day": "D", "week": "W", "month": "MS",
    "quarter": "QS", "year": "YS",
}  # fmt: skip


@dataclasses.dataclass
class Options:
    """The arguments of `read` in one form each; None leaves the choice to the reader."""

    time: tuple[str, ...] | None = None
    id: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    step: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: tuple[str, ...] | None = None
    duplicates: Literal["mean", "sum", "first", "last", "count"] | None = None
    separator: str | None = None
    header: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    absent: Literal["missing", "zero"] | None = None
    start: str | None = None
    inputs: tuple[str, ...] | None = None
    side_table: bool = False  # Its rows need hold no numbers.
    remembered: tuple[str, ...] = ()  # Those that come from an earlier table, and may not fit.

    @property
    def adds_up(self) -> bool:
        """Whether the rows of a step are summed or counted."""
        return self.duplicates in ("sum", "count")

    @property
    def absent_is_zero(self) -> bool:
        return self.absent == "zero" or (self.absent is None and self.adds_up)

    def given(self) -> dict[str, Any]:
        """The arguments of `read` that give these options, as JSON can hold them."""
        given = {k: v for k in READ_OPTIONS if (v := getattr(self, k)) is not None}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in given.items()}

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        for name in ("time", "id", "columns", "missing", "inputs"):
            given[name] = _words(given.get(name))
        options = cls(**given)
        if options.step is not None:
            options.step = _step(options.step)
        if options.start is not None:
            options.start = str(options.start)
        if both := set(options.inputs or ()) & {*(options.time or ()), *(options.id or ())}:
            raise TsjaxError(
                f"{listing(sorted(both))} cannot be an input as well as the time or an id. Give "
                "it one role."
            )
        if options.separator in ("tab", "\\t", "space"):
            options.separator = " " if options.separator == "space" else "\t"
        separator, header = options.separator or ",", options.header or 0
        for name, valid, expected in (
            ("decimal", options.decimal in (None, ".", ","), "'.' or ','"),
            ("dayfirst", options.dayfirst in (None, True, False), "True or False"),
            ("duplicates", options.duplicates in _MERGES, "mean, sum, first, last or count"),
            ("absent", options.absent in (None, "missing", "zero"), "missing or zero"),
            ("separator", len(separator) == 1 and separator not in '"\r\n', "one character"),
            ("header", isinstance(header, int) and header >= 0, "a row number, or 0 for none"),
            ("encoding", _is_encoding(options.encoding or "utf-8"), "one such as utf-8 or cp1252"),
        ):
            if not valid:
                raise TsjaxError(f"{name} cannot be {quoted(given[name])}: give {expected}.")
        return options


READ_OPTIONS = tuple(field.name for field in dataclasses.fields(Options))[:-2]


def option(name: str) -> str:
    """How a message names an option, for both kinds of user."""
    return f"--{name} ({name}= in Python)"


def check_size(
    rows: int,
    columns: int,
    what: str = "The table",
    remedy: str = "Keep fewer rows or columns, or forecast a Parquet folder with --dask.",
) -> None:
    """Refuse a table before it is allocated."""
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise TsjaxError(
            f"{what} would have {rows:,} rows by {columns:,}; the limits are {MOST_ROWS:,} rows "
            f"and {MOST_CELLS:,} cells. {remedy}"
        )


def _words(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    if value is False:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(str(word).strip() for word in (value if several else [value])))


def _step(step: Any) -> str:
    text = step.strip() if isinstance(step, str) else step
    if isinstance(text, str):
        if text in PARTS_OF_MONTH:
            return text
        unit = text.lstrip("0123456789 ")
        alias = _STEP_ALIASES.get(unit.removesuffix("s") if len(unit) > 3 else unit, unit)
        text = text.removesuffix(unit).strip() + alias
    try:
        with warnings.catch_warnings(action="ignore"):  # about old spellings
            offset = to_offset(text)
        name = offset.freqstr
        known = fixed_length(name) or months_in(name) or name == "B" or name.startswith("SM")
        if known and offset.n > 0 and offset.rule_code != "ns":
            return name
    except (ValueError, TypeError, OverflowError):
        pass
    raise TsjaxError(
        f"step cannot be {quoted(step)}: give a pandas frequency such as 30s, 15min, h, D, "
        "B (business days), W, MS (month starts), ME (month ends), QS or YS."
    )


def _is_encoding(name: str) -> bool:
    try:
        "".encode(name)
    except (LookupError, UnicodeError):
        return False
    return True
