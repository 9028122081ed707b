"""The parts of one written stamp. What only the whole column can settle is left open."""

import contextlib
import datetime
import functools
import re
from typing import NamedTuple

from tsjax.io import words

NUMERIC_DATE = re.compile(r"(1[89]|20)[0-9]{2}([0-9]{2}){0,2}")
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:(?:[:.h])(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|h)?"
    r" ?(?:(?P<half>[ap])\.?m\b\.?|uhr)?"
)
_CLOCK_ALONE = re.compile(rf"{_CLOCK}(?P<rest>.*)")
_CLOCK_START = re.compile(
    r"(?:^|(?<=[ t_,])|(?<=\d{4}:)|(?<=\d\d-\d\d-))\d{1,2}(?::\d\d|h\d\d| ?[ap]\.?m\b)"
)
_DATE_THEN_CLOCK = re.compile(
    r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ t_]+(\d\d?(?:\.\d\d.*|h|z|[+-].*)?)"
)
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d(?=\D))[ t_:]?(\d\d)(\d\d)?(\d\d)?(z|[+-][\d:]+)?")
_ZONE = re.compile(
    r" ?(?:\(?(?P<name>[a-z]{1,4})\b\)?)?"
    r"(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b)?"
)
_RANGE = re.compile(
    r" (?:-|to|bis|au|/) | ?[\u2013\u2014~] ?|(?<=\d)(?:/|--|_|-)(?=\d{4}-\d\d-\d\d)"
)
_PERIODS = (
    re.compile(r"(?P<year>\d{4})[-/ :_]*(?P<kind>[a-z]+) ?(?P<number>\d\d?)"),
    re.compile(r"(?P<kind>[a-z]+) ?(?P<number>\d\d?)(?:[-/ ,]+|(?<=[qt]\d))(?P<year>\d{4})"),
    re.compile(r"(?P<number>\d)(?P<kind>q)[-/ ]*(?P<year>\d{4})"),
)
_MONTHS_IN = {"q": 3, "t": 3, "qtr": 3, "h": 6, "s": 6}
_WEEKDAY = re.compile(r"(\d{4})[-/ ]?w(\d\d)-?([1-7])")
_YEAR = re.compile(r"fy ?(\d\d|\d{4})|(\d{4})[- ]?(?:m13|annual|year|total)")
_YEARS = re.compile(
    r"(?:fy ?)?(\d{4}) ?[-/\u2013] ?(\d{4})|(?:fy ?|(?=\d{4}\u2013))(\d{4})[-/\u2013](\d\d)"
)


class Day(NamedTuple):
    """Three numbers, and their order as far as the text shows it.

    "ymd" is certain. "??y" has the day and month in either order, "???" the year at either end
    too, and "my" is a month's name with two digits that may be a year. "yw" is a year and a week,
    "yn" a year and any number ("y0n" if padded), and "yy" the first of several years.
    """

    first: int
    second: int
    third: int
    order: str = "ymd"
    span: str = "day"  # the period that the text names


class Written(NamedTuple):
    day: Day | None  # None for a time of day alone
    seconds: float = 0.0
    offset: int | None = None  # seconds east of UTC
    is_range: bool = False


def is_stamp(text: str) -> bool:
    return parse_stamp(text) is not None


def parse_stamp(text: str) -> Written | None:
    """A date, a time of day, both, or the start of a range of them; None for other text."""
    if len(text) > 100:
        return None
    text = text.lower() if text.isascii() else words.folded(text)
    text = " ".join(text.strip("'=\"[]").split())
    stamp = _single(text)
    if stamp is None and len(ends := _RANGE.split(text, maxsplit=1)) == 2:
        start, end = _single(ends[0]), _single(ends[1])
        if start is not None and end is not None:
            return start._replace(is_range=True)
    return stamp


def _single(text: str) -> Written | None:
    if start := _CLOCK_START.search(text):
        before, clock = text[: start.start()], text[start.start() :]
    elif match := _DATE_THEN_CLOCK.fullmatch(text):
        before, clock = match.groups()
    elif match := _COMPACT.fullmatch(text):
        before, hour, minute, second, zone = match.groups("")
        clock = f"{hour}:{minute or '00'}:{second or '00'}{zone}"
    elif day := _day(text):
        return Written(day)
    elif re.fullmatch(r"\d\d?\.\d\d\.\d\d|\d\d?h", text):
        before, clock = "", text
    else:
        return None
    if (time := parse_clock(clock)) is None:
        return None
    seconds, offset, rest = time
    is_range = bool(re.match(r" ?([-/~\u2013\u2014]|to |bis ) ?\w", rest))
    if (day := _day(before)) and (is_range or not re.search(r"\d", rest)):
        return Written(day, seconds, offset, is_range)
    if not before and (is_range or not rest):
        return Written(None, seconds, offset, is_range)
    day = _day(f"{before} {rest}")  # as in "Mon Jan 1 00:00:00 2024"
    return Written(day, seconds, offset) if day else None


@functools.lru_cache(maxsize=1 << 17)
def parse_clock(text: str) -> tuple[float, int | None, str] | None:
    """Seconds since midnight, the offset from UTC, and the text that follows."""
    if (match := _CLOCK_ALONE.match(text)) is None:
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    if hour > 24 or minute > 59 or second >= 61:
        return None
    offset, rest = None, match["rest"]
    zone = _ZONE.match(rest)
    if zone and zone["sign"] and not re.match(r"[-/.:\d]", rest[zone.end() :]):
        size = 3600 * int(zone["hours"]) + 60 * int(zone["minutes"] or 0)
        offset, rest = -size if zone["sign"] == "-" else size, rest[zone.end() :]
    elif zone and zone["name"] in words.ZONE_HOURS:
        offset, rest = 3600 * words.ZONE_HOURS[zone["name"]], rest[zone.end("name") :].lstrip(")")
    return 3600 * hour + 60 * minute + second, offset, rest


@functools.lru_cache(maxsize=1 << 16)
def _day(text: str) -> Day | None:
    text = text.strip(" ,_:-").removesuffix(".")
    if day := _period(text) or _years(text):
        return day
    if re.search(r"[^\w\s,./'()-]", text):
        return None
    text = re.sub(r"^(\d{4}) ?m(?=\d\d?$)", r"\1-", text)
    numbers = re.findall(r"[0-9]+", text)
    names = [word for word in re.findall(r"[^\W\d]+", text) if word not in words.DATE_FILLERS]
    if names:
        month = words.MONTHS.get(names[0]) if len(names) == 1 else None
        return _named_day(month, numbers) if month else None
    if len(numbers) == 1 and not text[0].isdigit():
        return None  # a code such as T1901, not a year after a filler word
    # "10 3.5" is two numbers; a date has one kind of mark between its parts.
    marks = {mark.strip() for mark in re.findall(r"(?<=\d)[^\w]+(?=\d)", text)}
    spaced = marks == {""} and not re.fullmatch(r"\d{4} \d\d \d\d", text)
    return None if spaced or len(marks) > 1 else _numeric_day(numbers)


def _period(text: str) -> Day | None:
    """A quarter, a half year, a week or a day of an ISO week, with its year."""
    if match := _WEEKDAY.fullmatch(text):
        with contextlib.suppress(ValueError):
            return Day(*datetime.date.fromisocalendar(*map(int, match.groups())).timetuple()[:3])
    for match in filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)):
        year, number = int(match["year"]), int(match["number"])
        months = _MONTHS_IN.get(match["kind"])
        if months and len(match["number"]) == 1 and 1 <= number <= 12 // months:
            span = "quarter" if months == 3 else "half year"
            return Day(year, months * (number - 1) + 1, 1, span=span)
        if match["kind"] in ("w", "wk", "kw", "ew", "week") and number <= 54:
            return Day(year, number, 1, "yw", "week")
    return None


def _years(text: str) -> Day | None:
    """A year that is marked as one, or a span of years such as 2023/24."""
    if match := _YEAR.fullmatch(text):
        return Day(int(match[1] or match[2]), 1, 1, span="year")
    if match := _YEARS.fullmatch(text):
        first, last = int(match[1] or match[3]), int(match[2] or match[4])
        later = 0 < (last - first) % (10_000 if match[1] else 100) <= 10
        return Day(first, 1, 1, "yy", "year") if later and 1700 <= first <= 2200 else None
    if re.fullmatch(r"\d\d/\d\d", text) and (int(text[:2]) + 1) % 100 == int(text[3:]):
        return Day(int(text[:2]), 1, 1, "yy", "year")
    return None


def _numeric_day(numbers: list[str]) -> Day | None:
    if len(numbers) == 1 and len(digits := numbers[0]) in (4, 5, 6, 8):
        numbers = list(filter(None, [digits[:4], digits[4:6], digits[6:]]))
    shape = "".join("y" if len(n) == 4 else "n" if len(n) <= 2 else "x" for n in numbers)
    values = [int(number) for number in numbers]
    if shape == "y":
        return Day(values[0], 1, 1, span="year")
    if shape in ("yn", "ny"):
        year, number = values if shape == "yn" else values[::-1]
        other = 1700 <= year <= 2200 and (number <= 53 or number == (year + 1) % 100)
        order = "y0n" if min(map(len, numbers)) == 2 else "yn"
        return Day(year, number, 1, order, "month") if 1 <= number <= 12 or other else None
    if shape == "ynn":
        first, second, third = values
        return Day(first, second, third) if 1 <= second <= 12 and 1 <= third <= 31 else None
    if shape in ("nny", "nnn") and min(values[:2]) <= 12 and 1 <= values[1] <= 31:
        return Day(values[0], values[1], values[2], "??y" if shape == "nny" else "???")
    return None


def _named_day(month: int, numbers: list[str]) -> Day | None:
    lengths, values = [len(number) for number in numbers], [int(number) for number in numbers]
    if lengths == [4]:
        return Day(values[0], month, 1, span="month")
    if lengths == [2]:
        return Day(values[0], month, 1, "my", "month")
    if lengths in ([4, 1], [4, 2]):
        return Day(values[0], month, values[1])
    if len(lengths) == 2 and lengths[0] <= 2 and lengths[1] in (2, 4):
        return Day(values[1], month, values[0])
    return None
