"""Columns that are read as inputs, and tables that hold nothing else."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data.series import panel_of
from tsjax.errors import TsjaxError
from tsjax.io import read

NAN = np.nan
DAYS = pd.date_range("2024-01-01", periods=40)


@pytest.mark.parametrize(
    ("cells", "values", "labels"),
    [
        ("1.5||-9999|2", [1.5, NAN, -9999, 2], None),
        ("Yes|no|NA|TRUE", [1, 0, NAN, 1], None),
        ("true|false||true", [1, 0, NAN, 1], None),
        ("sun|None||fog", [2, 0, NAN, 1], ("None", "fog", "sun")),
        ("0|0|a|0", [0, 0, 1, 0], ("0", "a")),
        ("|||", [NAN] * 4, None),
    ],
)
def test_numbers_flags_and_categories(read_lines, cells, values, labels):
    rows = [f"2024-01-0{day},{day}.5,{cell}" for day, cell in enumerate(cells.split("|"), 1)]
    series = read_lines("date,y,x", *rows, inputs="x")
    np.testing.assert_array_equal(series.select("x").values[:, 0], values)
    assert panel_of(series).categories.get("x") == labels


def test_an_input_is_never_the_time_an_id_or_dropped():
    inputs = {
        "launch date": DAYS + pd.Timedelta(hours=1),
        "index": range(40),
        "month": DAYS.month,
        "store": ["a"] * 20 + ["b"] * 20,
        "promo_id": np.arange(40) // 3,
    }
    table = pd.DataFrame({**inputs, "when": DAYS, "y": 1.5, "z": 2.5})
    series = read(table, inputs=list(inputs))
    assert series.columns == (*inputs, "y", "z")
    assert list(series.stamps()) == list(DAYS)
    assert read(table, inputs=list(inputs), columns="z").columns == ("z", *inputs)
    with pytest.raises(TsjaxError, match="no column 'cost'"):
        read(table, inputs="cost")
    with pytest.raises(TsjaxError, match="one role"):
        read(table, inputs="store", id="store")


@pytest.mark.parametrize(("how", "first"), [("sum", 3), ("count", 2)])
def test_inputs_are_neither_summed_nor_zero(how, first):
    table = pd.DataFrame(
        {"date": DAYS[[0, 0, 1, 3]], "y": [1, 2, 1, 1], "price": [2, 4, 5, 6], "sky": list("baab")}
    )
    values = read(table, inputs=["price", "sky"], duplicates=how).values
    np.testing.assert_array_equal(values, [[first, 3, 0], [1, 5, 0], [0, NAN, NAN], [1, 6, 1]])


def test_blank_last_rows_carry_the_future_of_each_id(read_lines):
    rows = [f"{s},2024-01-0{d},{d if d < 3 else ''},{d % 2}" for s in "ab" for d in (1, 2, 3, 4)]
    series = read_lines("unique_id,ds,y,promo", *rows, inputs="promo")
    assert series.columns == ("a/y", "a/promo", "b/y", "b/promo")
    np.testing.assert_array_equal(series.values[2:], [[NAN, 1, NAN, 1], [NAN, 0, NAN, 0]])


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("date,x|2024-02-01,3", "x", [3]),
        ("date,y,x|2024-02-01,,sun", "x", [0]),
        ("unique_id,ds,x|DE,2024-02-01,3", "DE", [3]),
        ("store,date,x|7,2024-02-01,3|7,2024-02-02,4", "7", [3, 4]),
        ("store,date,x|7,2024-02-01,3|8,2024-02-01,4", "7 8", [3, 4]),
        ("plot,date,x|7,2024-02-01,3|8,2024-02-01,4", "7 8", [3, 4]),
        ("where,date,x|p,2024-02-01,3|q,2024-03-09,4", "p q", [3, 4]),
        ("store,item,date,x|7,p,2024-02-01,3|7,q,2024-02-01,4", "7/p 7/q", [3, 4]),
    ],
)
def test_a_small_table_of_the_future(read_lines, text, names, values):
    panel = panel_of(read_lines(*text.split("|"), inputs="x", step="D"))
    assert (list(panel.names), panel.values.tolist()) == (names.split(), values)
    assert panel.stamp(np.zeros(len(panel), int))[0] == pd.Timestamp("2024-02-01")


def test_a_table_of_attributes_has_no_time(read_lines):
    panel = panel_of(read_lines("unique_id,size", "p,small", "q,big", inputs="size"))
    assert (panel.names, panel.values.tolist()) == (("p", "q"), [1, 0])
    assert panel.categories == {"size": ("big", "small")}


def test_other_columns_do_not_hide_the_ids_of_a_small_table(read_lines):
    assert read_lines("store,x,z", "7,1,2.5", "8,0,3", inputs="x").columns[::2] == ("7/x", "8/x")
    undated = panel_of(read_lines("unique_id,ds,x", "p,749,1", "q,961,0", inputs="x"))
    assert list(undated.stamps[undated.places]) == [749, 961]
