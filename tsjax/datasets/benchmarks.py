"""The standard long-horizon benchmarks, and the small data sets that ship with tsjax."""

import csv
import dataclasses
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from tsjax.data.series import Series, relabelled
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError

_ANY_MIDNIGHT = "2018-01-01"


@dataclasses.dataclass(frozen=True)
class _Benchmark:
    name: str
    file: str  # as in Time-Series-Library's dataset folder
    step: str
    shape: tuple[int, int]
    addresses: tuple[str, ...]
    sha256: str

    def split(self, rows: int) -> tuple[int, int, int]:
        if self.name.startswith("ETT"):
            month = 30 * 24 * (4 if self.step == "15min" else 1)
            return 12 * month, 16 * month, 20 * month
        if self.name.startswith("PEMS"):
            return int(0.6 * rows), int(0.8 * rows), rows
        return int(0.7 * rows), rows - int(0.2 * rows), rows


def _catalogue() -> Iterator[_Benchmark]:
    """`benchmarks.csv` has a row for each. Its addresses are pinned to a commit."""
    _, *lines = Path(__file__).with_name("benchmarks.csv").read_text("utf-8").splitlines()
    for name, file, step, rows, channels, sha256, addresses in csv.reader(lines):
        shape = int(rows), int(channels)
        yield _Benchmark(name, file, step, shape, tuple(addresses.split()), sha256)


_BENCHMARKS = {benchmark.name.lower(): benchmark for benchmark in _catalogue()}
_BUNDLED = ("sample", "bikes")
DATASETS = (*_BUNDLED, *(benchmark.name for benchmark in _BENCHMARKS.values()))


def is_benchmark(name: object) -> bool:
    """Whether `load_dataset` knows this name. It knows `sample` and `bikes` too."""
    return isinstance(name, str) and name.lower() in (*_BUNDLED, *_BENCHMARKS)


def load_dataset(name: str, data_dir: str | os.PathLike[str] | None = None) -> Series:
    """Load a benchmark by name, or `sample` or `bikes`, which ship with tsjax.

    A benchmark is read from `data_dir`, else from the folder `TSJAX_DATA`, else downloaded once.
    It is taken row by row, faults included, so that scores compare with published ones.

    Args:
        name: Such as `ETTh1`, `weather` or `sample`, in any case.
        data_dir: A folder laid out like Time-Series-Library's `dataset/`.

    >>> load_dataset("sample")
    Series('sample', rows=8730, channels=5, step='h')
    """
    if not is_benchmark(name):
        raise TsjaxError(f"Unknown data set {quoted(name)}. Choose from {', '.join(DATASETS)}.")
    if name.lower() in _BUNDLED:
        return _sample() if name.lower() == "sample" else _bikes()
    benchmark = _BENCHMARKS[name.lower()]
    path = _locate(benchmark, data_dir or os.environ.get("TSJAX_DATA"))
    remedy = f"Replace it with {benchmark.addresses[0]}."
    try:
        values, columns, times = _parse(path)
    except (OSError, EOFError, LookupError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise TsjaxError(f"{path} cannot be read as {benchmark.name}. {remedy}") from error
    pyarrow.default_memory_pool().release_unused()  # It would keep three times the values.
    if values.shape != benchmark.shape or not np.isfinite(values).all():
        raise TsjaxError(
            f"{path} is not {benchmark.name}, which has {benchmark.shape[0]:,} rows of "
            f"{benchmark.shape[1]} channels and no empty cell. {remedy} To use other data, give "
            "its path in place of the name."
        )
    notes = ["Taken row by row as published, without repairs, so that scores are comparable."]
    if times is None:
        times = pd.date_range(_ANY_MIDNIGHT, periods=len(values), freq=benchmark.step)
        notes.append(f"The file has no dates: its first row is taken as {_ANY_MIDNIGHT} 00:00.")
    return Series(
        values,
        columns,
        times,
        benchmark.step,
        name=benchmark.name,
        notes=tuple(notes),
        split=benchmark.split(len(values)),
        benchmark=benchmark.name,
    )


def _locate(benchmark: _Benchmark, folder: str | os.PathLike[str] | None) -> Path:
    if not folder:
        from tsjax.datasets.download import fetch  # Pooch is slow to import

        return fetch(benchmark.file, benchmark.addresses, benchmark.sha256)
    root = Path(folder).expanduser()
    for file in (benchmark.file.removesuffix(".gz"), benchmark.file):
        for path in (root / file, root / Path(file).name):
            if path.is_file():
                return path
    raise TsjaxError(
        f"{benchmark.name} is not in {root}. Put {benchmark.addresses[0]} at "
        f"{root / benchmark.file}, or leave out --data-dir and TSJAX_DATA to download it."
    )


def _parse(path: Path) -> tuple[np.ndarray, tuple[str, ...], pd.DatetimeIndex | None]:
    if path.suffix == ".csv":
        options = pyarrow.csv.ConvertOptions(column_types={"date": pyarrow.string()})
        frame = pyarrow.csv.read_csv(path, convert_options=options).to_pandas()
        times = pd.DatetimeIndex(pd.to_datetime(frame.pop("date"))).rename(None)
        return np.ascontiguousarray(frame.to_numpy(np.float64)), tuple(frame.columns), times
    if path.suffix == ".npz":
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            values = archive["data"][:, :, 0].astype(np.float64)
    else:
        values = np.loadtxt(path, delimiter=",", ndmin=2)
    return values, tuple(str(channel) for channel in range(values.shape[1])), None


def _sample() -> Series:
    frame = pd.read_csv(Path(__file__).with_name("jfk_2013.csv.gz"), index_col="time")
    frame.index = pd.to_datetime(frame.index).tz_localize(None).rename(None)
    grid = frame.asfreq("h")
    absent = len(grid) - len(frame)
    notes = ("Times are in UTC.", f"{absent} hours have no row, and count as missing values.")
    values = np.ascontiguousarray(grid.to_numpy(np.float64))
    return Series(values, tuple(grid.columns), grid.index, "h", name="sample", notes=notes)


def _bikes() -> Series:
    from tsjax.io import read  # a benchmark need not wait for this import

    series = read(Path(__file__).with_name("bikes_2011.csv.gz"), id=False, inputs="weather")
    notes = ("The last 14 days have no rentals: they are the days to forecast.",)
    return relabelled(series, name="bikes", notes=notes)
