"""A table written in a random dialect reads back equal."""

import bz2
import csv
import gzip
import io
import lzma
import random

import numpy as np
import pandas as pd
import pytest

from tsjax.errors import TsjaxError
from tsjax.io import read

STEPS = ["30s", "10min", "h", "6h", "D", "B", "W-WED", "MS", "ME", "QS-JAN", "QE-DEC", "YE-DEC"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%a, %d-%b-%Y"]
OPEN_DATES = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"]
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.000", "%H:%M:%S+02:00"]
NAMES = ["Température", "load, net", "Größe (kg)", "price", "x 1", "Flow;in"]


def random_table(seed):
    rng = np.random.default_rng(seed)
    step = STEPS[seed % len(STEPS)]
    start = pd.Timestamp("2001-01-13") + pd.DateOffset(months=int(rng.integers(200)))
    times = pd.date_range(start, periods=rng.integers(30, 70), freq=step)
    names = list(rng.permutation(NAMES)[: rng.integers(1, 5)])
    scales = 10.0 ** rng.integers(0, 7, len(names))
    values = (rng.normal(size=(len(times), len(names))) * scales).round(2)
    values[1:-1][rng.random((len(times) - 2, len(names))) < 0.05] = np.nan
    return pd.DataFrame(values, times, names), step


def time_columns(times, choose):
    clock = choose(CLOCKS) if (times != times.normalize()).any() else ""
    settled = times.day.max() > 12
    date = choose(DATES + OPEN_DATES * bool(settled))
    name = choose(["Date", "when", "", "Zeitstempel"])
    layout = choose(["one", "one", "two", "parts", "unix"])
    if layout == "parts":
        parts = ["year", "month", "day", *(["hour", "minute", "second"] if clock else [])]
        return {part.title(): getattr(times, part) for part in parts}
    if layout == "unix":
        return {"timestamp": times.as_unit(choose(["s", "ms"])).asi8}
    if layout == "two" and clock:
        return {name: times.strftime(date), "Time": times.strftime(clock)}
    return {name: times.strftime(f"{date} {clock}".strip())}


def written(frame, seed):
    choose = random.Random(seed).choice
    decimal = choose(".,")
    group = choose(["", "", " ", "'", "," if decimal == "." else "."])
    marker = choose(["", "NA", "n/a", "-", "#N/A", "null"])

    def number(value):
        marks = {ord(","): group, ord("."): decimal}
        return marker if np.isnan(value) else f"{value:,.2f}".translate(marks)

    columns = time_columns(frame.index, choose)
    columns |= {name: [number(value) for value in frame[name]] for name in frame}
    if choose([0, 0, 1]):
        columns["remark"] = [choose(["ok", "", "see log, p. 2", 'a "b"']) for _ in frame.index]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    order = choose([list, reversed, lambda rows: random.Random(seed).sample(rows, len(rows))])
    top = choose([[], [], [["Export of 3 May"], []], [["Site", "North"], ["Height", "12"], []]])
    units = choose([[], [], [["[kW]" if name in frame else "" for name in columns]]])
    bottom = choose([[], [], [[], [""] * len(columns)], [["Source: the plant"]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=choose(",;\t|"),
        lineterminator=choose(["\n", "\r\n", "\r"]),
        quoting=choose([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*top, list(columns), *units, *order(rows), *bottom])
    data = text.getvalue().encode(choose(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    return choose([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(data)


@pytest.mark.parametrize("seed", range(180))
def test_round_trip(seed):
    frame, step = random_table(seed)
    series = read(io.BytesIO(written(frame, seed)))
    assert series.columns == tuple(frame.columns)
    assert series.step == step
    assert list(series.stamps()) == list(frame.index)
    np.testing.assert_array_equal(series.values, frame.to_numpy())
    assert list(series.future(3)) == list(pd.date_range(frame.index[-1], periods=4, freq=step)[1:])


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(seed):
    rng = random.Random(seed)
    data = bytearray(written(random_table(seed)[0], seed))
    for _ in range(rng.choice([1, 5, 40])):
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(4)] = rng.choice([b"", b'"', b",", b"\n", b"9", b"\xff", b"-"])
    try:
        series = read(io.BytesIO(data[: rng.choice([None, rng.randrange(len(data))])]))
    except TsjaxError:
        return
    assert np.isfinite(series.values).any(axis=0).all()
    assert len(series.future(2)) == 2
