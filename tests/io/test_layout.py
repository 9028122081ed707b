"""A panel written in a random layout and dialect gives back its values, or a refusal."""

import csv
import io
import json
import random

import numpy as np
import pandas as pd
import pytest

from tsjax.data.series import panel_of
from tsjax.errors import TsjaxError
from tsjax.io import read

# Each step's ways to write a stamp; a semicolon parts it into columns.
FORMS = {
    "30min": ["%Y-%m-%d %H:%M", "%d.%m.%Y;%H:%M", "%Y;%m;%d;%H;%M", "%m/%d/%Y %I:%M %p"],
    "D": ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%b %d, %Y", "%Y;%m;%d", "%Y;%j"],
    "W-MON": ["%Y-%m-%d", "%G-W%V", "%G%V", "%G;%V", "%m/%d/%y"],
    "MS": ["%Y-%m", "%Y%m", "%b %Y", "%YM%m", "%Y;%m", "%Y;%B", "%d/%m/%Y"],
    "YS": ["%Y", "FY%Y", "%Y-%m-%d", "%d/%m/%Y"],
}
PARTS = {"%Y": "year", "%G": "year", "%m": "month", "%B": "month", "%d": "day", "%j": "doy"}
PARTS |= {"%V": "week", "%H": "hour", "%M": "minute", "%H:%M": "time"}
IDS = ["T19{:02}", "{}", "20{:02}", "Old Town {}", "A-{}"]


def random_panel(rng):
    """Each series' values by stamp. Some start late, end early, follow on or have gaps."""
    step, form = rng.choice(list(FORMS)), rng.choice(IDS)
    start = pd.Timestamp("1950-01-01" if step == "YS" else "2015-01-01")
    start += pd.Timedelta(days=rng.randrange(2000))
    clock = pd.date_range(start, periods=150, freq=step)
    spans = rng.choice(["same", "ragged", "in turn"])
    scale = 10 ** rng.randrange(1, 7)
    panel = {}
    for at in range(rng.randrange(2, 5)):
        first = {"same": 0, "ragged": rng.randrange(20), "in turn": 30 * at}[spans]
        times = clock[first : first + (rng.randrange(20, 40) if spans == "ragged" else 30)]
        times = times.delete(rng.sample(range(1, len(times) - 1), rng.choice([0, 0, 2])))
        values = [round(rng.uniform(-0.2, 1) * scale, 2) for _ in times]
        panel[form.format(at + 1)] = pd.Series(values, times)
    return panel, step


def table_of(panel, step, rng):
    """Rows under their names: long, wide, or with the dates along the header."""
    layout = rng.choice(["long", "long", "wide", "turned"])
    form = rng.choice([f for f in FORMS[step] if layout != "turned" or ";" not in f])
    parts = form.split(";")
    time = (
        [PARTS.get(part, "date") for part in parts] if parts[1:] else [rng.choice(["ds", "Date"])]
    )
    label = rng.choice(["unique_id", "store", "Item No"])
    if layout == "long":
        rows = [
            [name, *stamp.strftime(form).split(";"), value]
            for name, series in panel.items()
            for stamp, value in series.items()
        ]
        if rng.random() < 0.5:
            rng.shuffle(rows)
        rows = [[label, *time, "y"], *rows]
        return rows if rng.random() < 0.7 else [[*row[1:], row[0]] for row in rows]
    frame = pd.DataFrame(panel)
    rows = [[*stamp.strftime(form).split(";"), *values] for stamp, *values in frame.itertuples()]
    if layout == "wide":
        return [[*time, *panel], *rows[:: rng.choice([1, -1])]]
    return list(zip([label, *panel], *rows, strict=True))


def written(rows, rng):
    if len(rows) > 5 and rng.random() < 0.2:
        records = [
            {name: cell for name, cell in zip(rows[0], row, strict=True) if not pd.isna(cell)}
            for row in rows[1:]
        ]
        return rng.choice([json.dumps(records), "\n".join(map(json.dumps, records))]).encode()
    decimal, blank = rng.choice(".,"), rng.choice(["", "NA", ":"])
    group = rng.choice(["", "", " ", "," if decimal == "." else "."])
    marks = [""] * 5 + rng.choice([[], [], ["*", "#"], [" p", " e"]])

    def text(cell):
        if isinstance(cell, str):
            return cell
        number = f"{cell:,.2f}".translate({ord(","): group, ord("."): decimal})
        return blank if np.isnan(cell) else number + rng.choice(marks)

    file = io.StringIO()
    top = rng.choice([[], [], [["# Made up"], ["# for a test"]], [["Sales"], []]])
    writer = csv.writer(file, delimiter=rng.choice(",;\t|"))
    writer.writerows([*top, *(map(text, row) for row in rows)])
    return file.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("seed", range(150))
def test_a_panel_reads_back_the_same_or_is_refused_with_the_remedy(seed):
    rng = random.Random(seed)
    expected, step = random_panel(rng)
    data = written(table_of(expected, step, rng), rng)
    try:
        series = read(io.BytesIO(data))
    except TsjaxError as error:
        if "--dayfirst" not in str(error):
            raise
        series = read(io.BytesIO(data), dayfirst=step != "30min")
    panel = panel_of(series)
    assert sorted(panel.names) == sorted(expected)
    for at, name in enumerate(panel.names):
        own = (panel.owners == at) & ~np.isnan(panel.values)
        assert list(panel.stamps[panel.places[own]]) == list(expected[name].index)
        assert panel.values[own].tolist() == expected[name].tolist()


@pytest.mark.parametrize("other", ["North", "north.", "\uff4eorth", "northern"])
def test_ids_that_may_be_one_are_kept_apart_and_named(other):
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=9), "y": np.arange(9.0)})
    series = read(pd.DataFrame({"shop": ["north", "south", other]}).merge(days, how="cross"))
    named = [note for note in series.notes if "kept apart" in note and other in note]
    assert (len(series.columns), len(named)) == (3, other != "northern")
