import pandas as pd
import pytest

from tsjax.errors import TsjaxError
from tsjax.probabilistic.result import Result

COLUMNS = ["forecast", "lo-95", "hi-95", "lo-80", "hi-80", "lo-fi", "0.5", "path-1", "part-level"]
ROWS = pd.DataFrame({"unique_id": ["a"], "ds": [3]} | dict.fromkeys(COLUMNS, 1.0))


def test_the_columns_are_read_by_their_names():
    result = Result.of(ROWS)
    assert list(result.bands.items()) == [(80, ("lo-80", "hi-80")), (95, ("lo-95", "hi-95"))]
    assert list(result.probabilities.values()) == [0.1, 0.9, 0.025, 0.975, 0.5]
    assert (result.paths, result.parts) == (["path-1"], {"level": "part-level"})


def test_a_result_survives_its_table_and_a_parquet_file(tmp_path):
    facts = {"targets": ("y",), "totals": ("",), "sum_over": "week", "horizon": 14}
    table = Result(ROWS, **facts).to_table()
    assert table.attrs["notes"] == [] and table.attrs["target"] == ["y"] and not ROWS.attrs
    table.to_parquet(tmp_path / "plan.parquet")
    again = Result.of(pd.read_parquet(tmp_path / "plan.parquet"))
    assert {name: getattr(again, name) for name in facts} == facts


@pytest.mark.parametrize("table", [ROWS, [1, 2]])
def test_a_table_without_what_is_needed_is_refused(table):
    with pytest.raises(TsjaxError, match=r"a table with 'y'.* as backtest returns"):
        Result.of(table, "y", "forecast")
