"""Names and numbers as messages show them. Text from a user's file is made safe."""

import math
import re
import unicodedata
from collections.abc import Iterable

# These reorder the text around them, so they can disguise a name.
_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    r"""Return `text` with its control characters spelt out, for terminals and plot labels.

    >>> print(printable("Côte\n\x1b[31m"))
    Côte\n\x1b[31m
    """
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in text)


def _is_control(char: str) -> bool:
    return char in _DIRECTION_MARKS or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")


def plain_spelling(text: str) -> str:
    """With single ordinary spaces, composed accents and nothing invisible."""
    visible = re.sub("[\0\u200b\u200e\u200f\u2060\ufeff\xad]", "", text)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def quoted(value: object) -> str:
    """A name or a cell as it appears in a message."""
    text = str(value)
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few of `names`, quoted, and how many more there are."""
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spelt_stamp(stamp: object) -> str:
    """A date without its midnight."""
    return str(stamp).removesuffix(" 00:00:00")


def figure(value: float | None) -> str:
    """A score with about four digits that matter."""
    if value is None or math.isnan(value):
        return "-"
    if value and not 1e-3 <= abs(value) < 1e9:
        return f"{value:.2e}"
    return f"{value:,.{4 if abs(value) < 10 else 2 if abs(value) < 1000 else 0}f}"


def amount(value: float) -> str:
    """A quantity in the data's units, with the three digits that a reader keeps."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def percentage(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}"
