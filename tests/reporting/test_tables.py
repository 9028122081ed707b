import csv
import json

import pandas as pd
import pytest

from tsjax.reporting.metrics import as_json
from tsjax.reporting.tables import terminal_csv, write_table


def table_of(name):
    return pd.DataFrame({"unique_id": [name], "ds": [1], "forecast": [-1e9 - 0.125]})


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("\tx", "'\tx"),
        ("-20", "-20"),
        ('Côte, "a"\nb', 'Côte, "a"\nb'),
    ],
)
def test_no_cell_is_a_formula_and_parquet_keeps_the_name(tmp_path, name, cell):
    for file in ("a.csv", "a.parquet"):
        write_table(table_of(name), tmp_path / file)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file))[1] == [cell, "1", "-1000000000.125"]
    assert pd.read_parquet(tmp_path / "a.parquet")["unique_id"][0] == name


def test_a_semicolon_starts_no_new_cell():
    rows = list(csv.reader(terminal_csv(table_of("a;=1+1")).splitlines(), delimiter=";"))
    assert len(rows[1]) == 1


def test_a_terminal_gets_no_control_characters():
    assert terminal_csv(table_of("a\x1b[2J")).splitlines()[1].startswith(r"a\x1b[2J,")


def test_scores_that_overflowed_are_null_in_json():
    text = as_json({"test": {"mse": float("inf"), "mse_by_step": [0.1, float("nan")]}})
    assert json.loads(text) == {"test": {"mse": None, "mse_by_step": [0.1, None]}}
