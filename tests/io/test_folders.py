"""One table in many files, and series that are chosen by their names."""

import io

import numpy as np
import pandas as pd
import pytest

from tsjax.data.series import panel_of, reading_of
from tsjax.errors import TsjaxError
from tsjax.io import read
from tsjax.io.read import read_like

SALES = pd.MultiIndex.from_product(
    [[2, 12], ["a", "b"], pd.date_range("2024-01-29", periods=6)], names=["store", "item", "date"]
).to_frame(index=False)
SALES["sold"] = np.random.default_rng(0).normal(50, 9, len(SALES)).round(1)


def assert_is_sales(series):
    pd.testing.assert_frame_equal(series.to_frame(), read(SALES).to_frame(), check_like=True)


@pytest.mark.parametrize("keys", [["store"], ["store", "item"], ["date"], ["batch"], ["month"]])
def test_a_folder_with_partition_columns(tmp_path, keys):
    table = SALES.assign(batch=np.arange(24) % 5, month=SALES["date"].dt.month).sample(frac=1)
    table = table.astype({"item": "category", "date": str if keys == ["date"] else "M8[us]"})
    table[list(dict.fromkeys([*SALES, *keys]))].to_parquet(tmp_path / "s", partition_cols=keys)
    (tmp_path / "s" / "_SUCCESS").touch()
    series = read(tmp_path / "s")
    assert_is_sales(series)
    assert (series.name, panel_of(series).keys["store"].dtype) == ("s", np.int64)


def test_a_partition_keeps_its_spelling(tmp_path):
    SALES.replace({2: "007", 12: "a/b c"}).to_parquet(tmp_path / "s", partition_cols=["store"])
    assert read(tmp_path / "s").columns == ("007/a", "007/b", "a/b c/a", "a/b c/b")


def test_a_pattern_of_files_in_any_dialect(tmp_path):
    SALES[:9].to_csv(tmp_path / "week 9.csv", index=False)
    SALES[9:].iloc[:, ::-1].to_csv(tmp_path / "week 10.csv", index=False, sep=";", decimal=",")
    assert_is_sales(read(tmp_path / "week *.csv"))
    assert read(tmp_path / "*.csv").name == tmp_path.name
    with pytest.raises(TsjaxError, match=r"without Parquet files.*\*\.csv"):
        read(tmp_path)
    with pytest.raises(TsjaxError, match="No file fits"):
        read(tmp_path / "*.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SALES.rename(columns={"sold": "y"}).to_parquet(), "lacks 'sold' and has 'y'"),
        (SALES.astype({"sold": str}).to_parquet(), "another type.*sold"),
        (SALES.to_parquet()[:-9], "cut short"),
    ],
    ids=["names", "types", "damaged"],
)
def test_a_file_that_differs_is_named(tmp_path, content, message):
    SALES[:9].to_parquet(tmp_path / "1.parquet")
    SALES[9:].to_parquet(tmp_path / "2.parquet")
    (tmp_path / "0.parquet").write_bytes(content)
    with pytest.raises(TsjaxError, match=rf"^(In|The file) \S*0\.parquet.*{message}"):
        read(tmp_path)


def test_columns_takes_the_names_of_series():
    assert read(SALES, columns=["12/b", "2/a"]).columns == ("12/b", "2/a")
    priced = read(SALES.assign(price=1.5), columns="2/b/sold", inputs="price")
    assert priced.columns == ("2/b/sold", "2/b/price")
    turned = "k,2020,2021,2022,2023\np,1,2,3,4\nq,5,6,7,9\nr,0,1,0,2"
    assert read(io.StringIO(turned), columns=["r", "p"]).values[-1].tolist() == [2, 4]
    with pytest.raises(TsjaxError, match=r"no column '3/a'.*'sold'.*the series '2/a'"):
        read(SALES, columns="3/a")


def test_a_newer_table_is_read_like_the_first():
    earlier = reading_of(read(SALES, absent="zero"))
    newer = read_like(SALES.drop(index=2).iloc[:, ::-1], earlier)
    assert (newer.columns, newer.values[2, 0]) == (read(SALES).columns, 0)
    assert np.isnan(read_like(SALES.drop(index=2), earlier, absent="missing").values[2, 0])
    other = pd.DataFrame({"day": SALES["date"][:6], "y": 1.5})
    assert read_like(other, earlier).columns == ("y",)
    with pytest.raises(
        TsjaxError, match=r"repeat a stamp.*as the model's was.*id=\['store', 'item'"
    ):
        read_like(pd.concat([SALES.assign(till=1), SALES.assign(till=2)]), reading_of(read(SALES)))
