"""One way in for whatever a command is given: a data set's name or a file's path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tsjax.data.series import Series
from tsjax.data.text import printable
from tsjax.datasets.benchmarks import DATASETS, is_benchmark, load_dataset
from tsjax.errors import TsjaxError


def open_series(
    name_or_path: str | os.PathLike[str],
    data_dir: str | os.PathLike[str] | None = None,
    earlier: Mapping[str, Any] | None = None,
    **reading_options: Any,
) -> Series:
    """`load_dataset` for a data set's name, else `read_like` with `earlier` and the options.

    A name wins over a file called the same, which `./weather` still reaches.
    """
    if is_benchmark(name_or_path):
        given = {name: value for name, value in reading_options.items() if value is not None}
        columns = given.pop("columns", None)
        if given:
            raise TsjaxError(
                f"{name_or_path} is always read as published, so {', '.join(given)} cannot be "
                "set. To read its file another way, give the file's path."
            )
        series = load_dataset(str(name_or_path), data_dir)
        return series.select(columns) if columns else series
    from tsjax.io.formats.folders import is_many  # a benchmark need not wait for these imports
    from tsjax.io.read import read_like

    text = os.fspath(name_or_path)
    if not (os.path.lexists(os.path.expanduser(text)) or is_many(text)):  # noqa: PTH111
        hint = " Download it first." if "://" in text else ""
        raise TsjaxError(
            f"'{printable(text)}' is neither a file nor a data set.{hint} The data sets are "
            f"{', '.join(DATASETS)}."
        )
    return read_like(Path(text), earlier or {}, **reading_options)
