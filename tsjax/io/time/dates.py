"""From a column of written dates to stamps."""

import collections
import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.steps import months_in
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.io.options import Options, option
from tsjax.io.table import Column
from tsjax.io.time import periods
from tsjax.io.time.regularity import gaps_within, middle, regularity
from tsjax.io.time.stamps import NO_TIME, Stamps, from_parts, from_seconds, with_century
from tsjax.io.time.text import Day, Written, parse_stamp

_DAY = np.timedelta64(1, "D")
_NO_DAY = Day(-1, -1, -1, span="")
_SPAN_MONTHS = {"month": 1, "quarter": 3, "half year": 6, "year": 12}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


def from_cells(column: Column, options: Options, intraday: bool = False) -> Stamps:
    """From timestamps or text. With `intraday`, another column divides the days that these give."""
    if pa.types.is_timestamp(column.cells.type):
        index = pd.DatetimeIndex(column.cells.to_pandas()).as_unit("us")
        wall = index.tz_localize(None).to_numpy()
        return Stamps(wall, index.tz and wall - index.tz_convert(None).to_numpy(), index.tz)
    if column.is_text:
        cells = column.with_nulls()
        with contextlib.suppress(pa.ArrowInvalid):  # not plain ISO 8601 throughout
            cells[:20].cast(pa.timestamp("us"))  # a long column fails slowly
            return Stamps(cells.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))
    codes, texts = column.distinct
    written = [parse_stamp(text) or Written(None) for text in texts]
    days = [stamp.day or _NO_DAY for stamp in written]
    seconds = from_seconds(np.array([stamp.seconds for stamp in written]))
    if _lacks_years(days):
        return Stamps(np.full(len(codes), NO_TIME))
    notes: list[str] = []
    skipped = _other_periods(days, options.step, notes)
    days = [_NO_DAY if skip else day for day, skip in zip(days, skipped, strict=True)]
    if any("?" in day.order for day in days):
        order = _settle_order(column, days, seconds, options.dayfirst, intraday, notes)
        midnights = _midnights(days, order, notes)
    else:
        midnights = _settle_periods(column.name, days, options.step, notes)
    offsets = read_offsets(written, ~np.isnat(midnights), notes)
    return Stamps(midnights + seconds, offsets, None, tuple(notes), skipped).take(codes)


def _other_periods(days: list[Day], step: str | None, notes: list[str]) -> np.ndarray:
    """Where years, quarters and months are stacked, all but the commonest or the step's own."""
    spans = [day.span for day in days]
    if "month" in spans and all(1 in day[:3] for day in days if day.span == "day"):
        spans = ["month" if span == "day" else span for span in spans]  # two ways to write a month
    counts = collections.Counter(filter(None, spans))
    if len(counts) < 2:
        return np.zeros(len(days), bool)
    asked = [span for span in counts if step and _SPAN_MONTHS.get(span) == months_in(step)]
    kept = asked[0] if asked else counts.most_common(1)[0][0]
    others = " and ".join(f"{span}s" for span in counts if span != kept)
    notes.append(
        f"The {kept}s are read, and the rows for {others} are skipped; {option('step')} chooses "
        "among them."
    )
    return ~np.isin(spans, [kept, ""])


def read_offsets(written: list[Written], valid: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """The stamps' offsets from UTC, if each has one."""
    seen = {stamp.offset for stamp, kept in zip(written, valid, strict=True) if kept}
    # "13:00-14:00" parses as an offset, but one that follows the time of day.
    trailing = [(-s.offset - s.seconds) % 86400 for s in written if s.offset is not None]
    joined = len(seen) > 2 and len(trailing) > 2 and np.ptp(trailing) <= 60
    if joined or any(stamp.is_range for stamp in written):
        notes.append("Each range of time is stamped with its start.")
    if joined or seen <= {None}:
        return None
    if None in seen:
        notes.append("Only some stamps have an offset from UTC, so it is ignored.")
        return None
    names = ", ".join(map(_zone_name, sorted(offset or 0 for offset in seen)))
    notes.append(f"Stamps stay in the file's own time ({names}).")
    return from_seconds(np.array([stamp.offset or 0 for stamp in written]))


def _zone_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _lacks_years(days: list[Day]) -> bool:
    """Whether "Jan 20", "Jan 21" count days, where "Jan 20", "Feb 20" count months."""
    months = np.array([day.second for day in days if day.order == "my"])
    return len(months) > 2 and bool(np.mean(np.diff(months) == 0) > 0.5)


def _midnights(days: list[Day], order: str, notes: list[str]) -> np.ndarray:
    """With `order` for the days whose text leaves it open."""
    numbers = np.array([day[:3] for day in days]).reshape(-1, 3)
    is_open = np.array(["?" in day.order for day in days], bool)
    year, month, day = np.where(is_open[:, None], numbers[:, _ORDERS[order]], numbers).T
    return from_parts(with_century(year, notes), month, day)


def _settle_periods(name: str, days: list[Day], step: str | None, notes: list[str]) -> np.ndarray:
    """Dates in a certain order, of which a year and a number may be a month or a week."""
    midnights = _midnights(days, "year first", notes)
    orders = np.array([day.order for day in days])
    numbered = np.isin(orders, ["yn", "y0n", "yw"])
    year, number = np.array([day[:2] for day in days]).reshape(-1, 2)[numbered].T
    if "yw" in orders:
        midnights[numbered], _, note = periods.weeks(year, number, name)
    elif numbered.any() and np.isnat(midnights[~numbered]).all():
        reading = periods.year_and_number(year, number, name, step, padded="yn" not in orders)
        midnights[numbered], _, note = reading
    else:
        note = periods.FISCAL_NOTE if "yy" in orders else ""
    notes += [note] * bool(note)
    return midnights


def _settle_order(
    column: Column,
    days: list[Day],
    seconds: np.ndarray,
    dayfirst: bool | None,
    intraday: bool,
    notes: list[str],
) -> str:
    """Dates such as 01/02/2024, whose order only the whole column can show."""
    possible = list(_ORDERS)[: 2 + any(day.order == "???" for day in days)]
    readings = {order: _midnights(days, order, []) for order in possible}
    valid = {order: ~np.isnat(midnights) for order, midnights in readings.items()}
    texts, name = column.distinct[1], quoted(column.name)
    only_day = valid["day first"] & ~valid["month first"]
    only_month = valid["month first"] & ~valid["day first"]
    if dayfirst is not None:
        order, wrong = ("day first", only_month) if dayfirst else ("month first", only_day)
        if wrong.any():
            raise TsjaxError(
                f"{quoted(texts[wrong.argmax()])} in the column {name} is not a date with the "
                f"{order}. Change or leave out {option('dayfirst')}."
            )
        return order

    most = max(map(np.sum, valid.values()))
    stamps = {order: readings[order] + seconds for order in valid if valid[order].sum() == most}
    if "year first" not in stamps and only_day.any() and only_month.any():
        raise TsjaxError(
            f"The column {name} has the day first in {quoted(texts[only_day.argmax()])} and the "
            f"month first in {quoted(texts[only_month.argmax()])}. Write all its dates one way."
        )
    orders, reason = _likeliest(stamps, intraday)
    if not np.array_equal(stamps[orders[0]], stamps[orders[-1]], equal_nan=True):
        example = next(text for text, day in zip(texts, days, strict=True) if "?" in day.order)
        if example.count(".") < 2 or "/" in example:
            raise TsjaxError(
                f"Dates such as {quoted(example)} in the column {name} could have the day or the "
                "month first. Say which with --dayfirst or --monthfirst (dayfirst=True or False "
                "in Python)."
            )
        reason = "as is the custom with points"
    notes.append(f"Dates are read {orders[0]}, {reason}.")
    return orders[0]


def _likeliest(stamps: dict[str, np.ndarray], intraday: bool) -> tuple[list[str], str]:
    """The orders whose stamps follow on about as well as any, and why they are left."""
    gaps = {order: gaps_within(wall[~np.isnat(wall)]) / _DAY for order, wall in stamps.items()}
    reason = "the only order in which all are dates"
    # Year first is the rarest order. Uneven dates that it would spread further are not in it.
    rare, closest = gaps.get("year first", np.zeros(0)), min(map(np.sum, gaps.values()))
    if rare.sum() > closest and regularity(rare) < 0.75:
        del gaps["year first"]
        reason = "the order in which they lie closest together"
    if len(gaps) == 1:
        return list(gaps), reason
    # The share of a grid at the usual step that each order's stamps would fill.
    fills = {
        order: min(middle(days), 1 if intraday else np.inf) / days.mean() if len(days) else 1.0
        for order, days in gaps.items()
    }
    orders = [order for order in fills if fills[order] >= max(fills.values()) / 1.5]
    orders = [order for order in orders if order != "year first"] or orders
    return orders, "the order in which they follow on from each other"
