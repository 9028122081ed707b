"""Formats, headers, sources in memory, and what is refused."""

import datetime
import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tsjax.datasets.sources import open_series
from tsjax.errors import TsjaxError
from tsjax.io import options, read

FRAME = pd.DataFrame(
    {"a": [1.234, 2.345, 3.456, 4.567], "b": [10, 20, 15, 5]},
    pd.date_range("2024-01-01", periods=4, freq="h", name="time"),
)
ROWS = ("2024-01-01,1,5", "2024-01-02,3,4", "2024-01-03,2,7")


def assert_is_frame(series):
    assert (series.columns, series.step) == (("a", "b"), "h")
    assert list(series.stamps()) == list(FRAME.index)
    np.testing.assert_array_equal(series.values, FRAME.to_numpy())


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.zip", "csv.zst", "parquet", "xlsx"])
def test_formats_are_known_by_content(tmp_path, suffix):
    path = tmp_path / f"load.{suffix}"
    if suffix == "csv.zst":
        path.write_bytes(pa.compress(FRAME.to_csv().encode(), "zstd", asbytes=True))
    elif suffix == "xlsx":
        FRAME.to_excel(path, engine="openpyxl", startrow=2, startcol=1)
    else:
        (FRAME.to_parquet if suffix == "parquet" else FRAME.to_csv)(path)
    assert read(path).name == "load"
    assert_is_frame(read(path.rename(tmp_path / "renamed.dat")))


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.reset_index().astype(str),
        FRAME.convert_dtypes(),
        FRAME.to_period(),
        FRAME.reset_index().to_dict("list"),
        FRAME.reset_index(drop=True).assign(day=FRAME.index.date, clock=FRAME.index.time),
        FRAME.reset_index().to_dict("records"),
        pa.table(FRAME),
        pa.record_batch(FRAME.reset_index()),
        pa.table(FRAME.reset_index()).to_reader(),
        pl.from_pandas(FRAME.reset_index()),
    ],
)
def test_frames(source):
    assert_is_frame(read(source))


@pytest.mark.parametrize("convert", [lambda table: table, pl.DataFrame.to_arrow])
def test_long_tables_of_polars_and_arrow(convert):
    table = pl.DataFrame(
        {
            "shop": pl.Series(list("ppqq"), dtype=pl.Categorical),
            "day": [datetime.date(2024, 1, day) for day in (1, 2, 1, 2)],
            "sold": [1, None, 3, 4],
            "price": pl.Series([1.5, 2.5, 3.5, 4.5]).cast(pl.Decimal(5, 2)),
            "open": [True, False, None, True],
        }
    )
    series = read(convert(table))
    assert (series.step, series.columns[:4]) == ("D", ("p/sold", "p/price", "p/open", "q/sold"))
    expected = [[1, 1.5, 1, 3, 3.5, np.nan], [np.nan, 2.5, 0, 4, 4.5, 1]]
    np.testing.assert_array_equal(series.values, expected)


TEXT_TIMES = FRAME.reset_index().astype({"time": str})
RECORDS = TEXT_TIMES.to_dict("records")


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=way, date_format="iso") for way in ("index", "columns", "split")),
        FRAME.to_json(orient="table", indent=2),
        TEXT_TIMES.to_json(orient="records"),
        TEXT_TIMES.to_json(orient="records", lines=True),
        f"// made by hand\n{json.dumps(RECORDS)}",
        json.dumps([{"page": 1}, RECORDS]),
        json.dumps({"units": ["a", "b"], "result": {"rows": RECORDS}}),
        json.dumps({"height": 38, "hourly": TEXT_TIMES.to_dict("list")}),
        json.dumps([list(TEXT_TIMES), *TEXT_TIMES.to_numpy().tolist()]),
    ],
    ids=range(11),
)
def test_json(text):
    assert_is_frame(read(io.BytesIO(text.encode("utf-8-sig"))))


@pytest.mark.parametrize(
    "document",
    [{"p": RECORDS, "q": RECORDS}, [{"site": name, "rows": RECORDS} for name in "pq"]],
)
def test_json_with_a_table_for_each_series(document):
    assert read(io.StringIO(json.dumps(document))).columns == ("p/a", "p/b", "q/a", "q/b")


def test_reading_leaves_its_source_alone():
    frame = FRAME.assign(a=[1, np.inf, -9999, 2])
    before = frame.copy()
    read(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_arrays(tmp_path):
    values = np.array([[1, 2], [np.nan, np.nan], [3, 4]], np.float32)
    np.save(tmp_path / "a.npy", values)
    for source in (values, values.tolist(), tmp_path / "a.npy"):
        series = read(source)
        assert (series.columns, series.step, list(series.future(1))) == (("0", "1"), None, [3])
        np.testing.assert_array_equal(series.values, values)
    assert read(values[:, 0]).values.shape == (3, 1)
    assert read(FRAME["a"]).columns == ("a",)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        (["sep=,", "date,a,b"], ("a", "b")),
        (["Report", "Exported,2024-05-01", "Latitude,47.3", "date,a,b"], ("a", "b")),
        (["lat,lon,height", "52.5,13.4,38", "", "time,a,b"], ("a", "b")),
        (["Report,,", ",,", "when,a,b", ",kW,°C", ""], ("a", "b")),
        (["when,a,b", "dd.mm.yyyy,kW,m/s"], ("a", "b")),
        (["# made by a logger", "# date,a,b"], ("a", "b")),
        (["Price,Close,Volume", "Ticker,X,X", "Date,,"], ("Close", "Volume")),
        (["Price,Close,Close", "Ticker,X,Y", "Date,,"], ("X", "Y")),
        (["date,101,205"], ("101", "205")),
        ([",0,1"], ("0", "1")),
        (["date,a,a"], ("a", "a (2)")),
        (['date,"first\nline", b '], ("first line", "b")),
        ([], ("column 2", "column 3")),
        (["# Made up, for a test", "# by hand"], ("column 2", "column 3")),
        (["A title"], ("column 2", "column 3")),
    ],
)
def test_headers(read_lines, top, names):
    series = read_lines(*top, *ROWS)
    assert (series.columns, series.step) == (names, "D")
    assert series.values.tolist() == [[1, 5], [3, 4], [2, 7]]


def test_header_and_separator_can_be_given(read_lines):
    series = read_lines("x!y", "p!q", "1!2", "3!4", separator="!", header=1)
    assert (series.columns, series.values.tolist()) == (("x", "y"), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["y", "1", "", "3"], [[1], [np.nan], [3]]),
        (["total load", "1,5", "2,25"], [[1.5], [2.25]]),
        (["1.5", "2.5"], [[1.5], [2.5]]),
        (["1,5", "2,25"], [[1, 5], [2, 25]]),
        (["a   b", " 1  2.5", "10  3.5"], [[1, 2.5], [10, 3.5]]),
        (["time y", "2024-01-01 00:00 1", "2024-01-01 01:00 2"], [[1], [2]]),
        (["a,b", "1,10,5", "2,30,6", "3,20,7"], [[10, 5], [30, 6], [20, 7]]),
        (["k,y", "p,1", "q,2", "Total,3"], [[1], [2]]),
        (["k,2020,2021,2022,2023", "p,1,2,3,4", "q,5,6,7,9"], [[1, 5], [2, 6], [3, 7], [4, 9]]),
    ],
)
def test_other_shapes(read_lines, lines, expected):
    np.testing.assert_array_equal(read_lines(*lines).values, expected)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Köln", "cp1252"),
        ("T (°C)", "cp1252"),
        ("Température extérieure", "cp1252"),
        ("Температура воздуха", "cp1251"),
    ],
)
def test_code_pages_are_named(name, encoding):
    data = "\n".join([f"date,{name},b", *ROWS]).encode(encoding)
    series = read(io.BytesIO(data))
    assert series.columns[0] == name
    assert encoding in series.notes[0]
    assert read(io.BytesIO(data), encoding=encoding).notes == ()


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"About": ["Made by hand"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="North")
    assert_is_frame(read(path))
    with pd.ExcelWriter(path, engine="openpyxl", mode="a") as book:
        (2 * FRAME).to_excel(book, sheet_name="South")
    with pytest.raises(TsjaxError, match=r"'North', 'South'.*--sheet"):
        read(path)
    assert_is_frame(read(path, sheet="North"))
    assert_is_frame(read(path, sheet=2))
    with pytest.raises(TsjaxError, match="no sheet 'East'"):
        read(path, sheet="East")


def test_a_workbook_with_date_and_time_cells(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Day", "Clock", "a", "b"])
    for hour, row in enumerate(FRAME.itertuples(index=False)):
        book.active.append([datetime.date(2024, 1, 1), datetime.time(hour), *row])
    book.save(tmp_path / "book.xlsx")
    assert_is_frame(read(tmp_path / "book.xlsx"))
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(TsjaxError, match="limits are"):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"date,a\n", "no rows of numbers"),
        (b"date\n2024-01-01\n2024-01-02", "nothing else"),
        (b"date,a\n2024-01-01,x\n2024-01-02,y", "no numbers"),
        (b"date,a\n2024-01-01,950\n2024-01-02,1,200", "more cells than the header"),
        (b'date,a,b\n2024-01-01,1,"x\n2024-01-02,2,y\n2024-01-03,2,y', "Line 2 has a quot"),
        (b'[{"date": "2024-01-01", "y": 1},\n{"date": "20', "cut short at line 2"),
        (b'{"error": "no such series"}', "holds no table"),
        (b"[" * 200_000, "nested too deeply"),
        (b"<!DOCTYPE html><html>404</html>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01\0\0\0\x01", "not a table"),
        (gzip.compress(FRAME.to_csv().encode(), mtime=0)[:-9], "cut short"),
        (FRAME.to_parquet()[:-9], "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"\xd0\xcf\x11\xe0 and no more", "not a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_files(data, message):
    with pytest.raises(TsjaxError, match=message):
        read(io.BytesIO(data))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": "stamp"}, "no column 'stamp'.*'time', 'a', 'b'"),
        ({"step": "sometimes"}, "pandas frequency"),
        ({"step": "0h"}, "pandas frequency"),
        ({"decimal": ";"}, "decimal cannot"),
        ({"encoding": "rot13"}, "encoding cannot"),
        ({"duplicates": "max"}, "mean, sum"),
        ({"absent": "none"}, "missing or zero"),
        ({"time": False, "step": "h"}, "needs dates"),
    ],
)
def test_refused_options(given, message):
    with pytest.raises(TsjaxError, match=message):
        read(FRAME, **given)


@pytest.mark.parametrize("source", [None, 3, np.zeros((2, 2, 2)), [[1], [1, 2]], pd.DataFrame()])
def test_refused_objects(source):
    with pytest.raises(TsjaxError):
        read(source)


def test_pickles_are_never_loaded(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Touch()))
    np.save(tmp_path / "a.npy", np.array([Touch()]))
    for name in ("a.pkl", "a.npy"):
        with pytest.raises(TsjaxError, match="never loaded"):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(options.MOST_BYTES + 1)
    with pytest.raises(TsjaxError, match="limit of 1 GiB"):
        read(tmp_path / "huge.csv")
    monkeypatch.setattr(options, "MOST_BYTES", 10_000)
    with pytest.raises(TsjaxError, match="unpacked"):
        read(io.BytesIO(gzip.compress(b"1\n" * 10_000)))


def test_an_archive_of_several_files_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1")
        archive.writestr("b.csv", "2")
    with pytest.raises(TsjaxError, match=r"'a\.csv', 'b\.csv'"):
        read(tmp_path / "a.zip")


def test_open_series(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    assert open_series(str(tmp_path / "a.csv"), columns=["b"]).columns == ("b",)
    assert open_series("SAMPLE", columns=["wind_mph"]).columns == ("wind_mph",)
    with pytest.raises(TsjaxError, match=r"neither a file nor a data set.*ETTh1.*PEMS08"):
        open_series("wether")
    with pytest.raises(TsjaxError, match="step cannot be set"):
        open_series("sample", step="D")
    with pytest.raises(TsjaxError, match="is a folder"):
        open_series(tmp_path)


def test_a_header_of_two_levels(read_lines):
    top = ["Price,Close,Close,Open,Open", "Ticker,X,Y,X,Y", "Date,,,,"]
    series = read_lines(*top, *(f"{row},8,9" for row in ROWS))
    assert series.columns == ("Close X", "Close Y", "Open X", "Open Y")
