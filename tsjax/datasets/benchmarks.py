"""The standard long-horizon benchmarks, and the small data sets that ship with tsjax."""

import dataclasses
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from tsjax.data.series import Series, relabelled
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError

_GITHUB = "https://raw.githubusercontent.com"
_ETT = f"{_GITHUB}/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07"
_LSTNET = (
    f"{_GITHUB}/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023"
)
_ASTGNN = f"{_GITHUB}/guoshnBJTU/ASTGNN/9c2e19b98c4cedf1f35214d8789685b6381b3aad"
_TSLIB = (
    "https://huggingface.co/datasets/thuml/Time-Series-Library/resolve/"
    "2b66e59ee19dac8f6f19fb5d4997f289fdfea357"
)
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


def _ett(name: str, step: str, rows: int, sha256: str) -> _Benchmark:
    file = f"ETT-small/{name}.csv"
    return _Benchmark(name, file, step, (rows, 7), (f"{_ETT}/{file}", f"{_TSLIB}/{file}"), sha256)


def _csv(name: str, file: str, step: str, shape: tuple[int, int], sha256: str) -> _Benchmark:
    return _Benchmark(name, file, step, shape, (f"{_TSLIB}/{file}",), sha256)


def _pems(name: str, shape: tuple[int, int], sha256: str) -> _Benchmark:
    address = f"{_ASTGNN}/data/{name}/{name}.npz"
    return _Benchmark(name, f"PEMS/{name}.npz", "5min", shape, (address,), sha256)


_BENCHMARKS = {
    benchmark.name.lower(): benchmark
    for benchmark in (
        _ett(
            "ETTh1", "h", 17_420, "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066"
        ),
        _ett(
            "ETTh2", "h", 17_420, "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b"
        ),
        _ett(
            "ETTm1",
            "15min",
            69_680,
            "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e",
        ),
        _ett(
            "ETTm2",
            "15min",
            69_680,
            "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd",
        ),
        _csv(
            "weather",
            "weather/weather.csv",
            "10min",
            (52_696, 21),
            "34ee981d07313e51da2a50bb600072c8ae4a69cb4b0651f4cb93a069d7a2ba63",
        ),
        _csv(
            "exchange",
            "exchange_rate/exchange_rate.csv",
            "D",
            (7_588, 8),
            "48b4d9d3d508f5104162e85b9a6042e3557fde11aa9f2944eba8c0d0efc89842",
        ),
        _csv(
            "illness",
            "illness/national_illness.csv",
            "W-TUE",
            (966, 7),
            "93601f64d2566dc796ca4305adad8b8560c2db1a1ff04543c3bd813a7263570a",
        ),
        _csv(
            "electricity",
            "electricity/electricity.csv",
            "h",
            (26_304, 321),
            "7e45845d54c5219bad0ae6bc1b5316cf8ff9cead5d33fa998a5a51c2e4a497ad",
        ),
        _csv(
            "traffic",
            "traffic/traffic.csv",
            "h",
            (17_544, 862),
            "cb06463d56fa17d87f47027cd9389ceae82a69eddee51cdb61480e120dab0b16",
        ),
        _Benchmark(
            "solar",
            "Solar/solar_AL.txt.gz",
            "10min",
            (52_560, 137),
            (f"{_LSTNET}/solar-energy/solar_AL.txt.gz",),
            "1ae9329c3e1032acbb8dd080bfc397c44507006812a715d2788f172820489a1c",
        ),
        _pems(
            "PEMS03",
            (26_208, 358),
            "34859517425eded66a0014db63de54b95d0428c38890741a1710ed4d3b043de8",
        ),
        _pems(
            "PEMS04",
            (16_992, 307),
            "95a3c9b720fffdb85f0330d09bfab41b0b3cad0ca86c0d7d5f3accacb4ac999a",
        ),
        _pems(
            "PEMS07",
            (28_224, 883),
            "a07887e610aa986276209bc9384d14ed7858fdcad1ded67f53dca19eb828600b",
        ),
        _pems(
            "PEMS08",
            (17_856, 170),
            "e1d03ce74e9fb79149e6e7c37c680214822c4a285baa2f42278cacabcd25c075",
        ),
    )
}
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
    notes = ("Stamps are in UTC.", f"{len(grid) - len(frame)} absent hours are missing values.")
    values = np.ascontiguousarray(grid.to_numpy(np.float64))
    return Series(values, tuple(grid.columns), grid.index, "h", name="sample", notes=notes)


def _bikes() -> Series:
    from tsjax.io import read  # a benchmark need not wait for this import

    series = read(Path(__file__).with_name("bikes_2011.csv.gz"), id=False, inputs="weather")
    notes = ("The last 14 days have no rentals: they are the days to forecast.",)
    return relabelled(series, name="bikes", notes=notes)
