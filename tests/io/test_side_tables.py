"""The tables beside the data are read as the data is."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tsjax.data.series import panel_of
from tsjax.errors import TsjaxError
from tsjax.io import read, read_table
from tsjax.io.side_tables import read_attributes

SHOPS = pd.DataFrame(
    {"shop code": ["007", "Köln", "s2"], "area": [np.nan, 1.5, 20.25], "kind": ["a", "None", "b"]}
)
SALES = pd.DataFrame(
    {"shop": SHOPS["shop code"].repeat(2), "date": ["2024-01-01", "2024-01-02"] * 3, "y": 1.0}
)


def saved(table, top="", encoding="utf-8", **spelling):
    return io.BytesIO((top + table.to_csv(index=False, **spelling)).encode(encoding))


@pytest.mark.parametrize(
    "source",
    [
        SHOPS,
        SHOPS.set_index("shop code"),
        pl.from_pandas(SHOPS),
        saved(SHOPS),
        saved(SHOPS, sep=";", decimal=",", encoding="cp1252"),
        saved(SHOPS, "Our shops\n\n", "utf-16", sep="\t", na_rep="n/a"),
        io.BytesIO(SHOPS.to_parquet()),
        io.StringIO("id,area,kind,\n,m,,\n007,inf,a,\nKöln,1.5 m,None,\ns2,20.25 m,b,\nTotal,22,,"),
        io.StringIO(SHOPS.to_json(orient="records")),
    ],
    ids=range(9),
)
def test_attributes_however_they_are_saved(source):
    assert read_attributes(source, panel_of(read(SALES, id="shop"))) == {
        "area": {"Köln": 1.5, "s2": 20.25},
        "kind": {"007": "a", "Köln": "None", "s2": "b"},
    }


def test_each_column_gets_its_type():
    text = "ID;Start;add;times;why\n7;13.01.2024;1.200,5;10%;\n;;;;\n8;14.01.2024;;2;tender"
    table = read_table(io.StringIO(text), "the plan", text=["id"], dated=["start", "end"])
    assert table.fillna({"add": 0, "why": ""}).to_dict("list") == {
        "id": ["7", "8"],
        "start": list(pd.date_range("2024-01-13", periods=2)),
        "add": [1200.5, 0],
        "times": ["10%", "2"],
        "why": ["", "tender"],
    }
    with pytest.raises(TsjaxError, match="In the plan: 'soon' in the column 'start' is not a date"):
        read_table(io.StringIO(text.replace("14.01.2024", "soon")), "the plan", dated=["start"])
