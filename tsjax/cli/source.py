"""`source.json`: where a run's data came from, so that a later command finds it again."""

import argparse
import dataclasses
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsjax.cli.model_options import input_columns
from tsjax.cli.reading_options import reading_options
from tsjax.data.schema import Schema
from tsjax.data.series import Series
from tsjax.datasets.benchmarks import is_benchmark
from tsjax.datasets.sources import open_series
from tsjax.errors import TsjaxError
from tsjax.files import write_atomically
from tsjax.io.options import Options
from tsjax.io.side_tables import read_future

SOURCE = "source.json"


@dataclass(frozen=True)
class Source:
    """A benchmark's name or a file's path, and how to read it."""

    dataset: str
    data_dir: str | None
    options: dict[str, Any]

    @classmethod
    def given(cls, args: argparse.Namespace, dataset: str) -> "Source":
        inputs = (
            {}
            if is_benchmark(dataset) or not input_columns(args)
            else {"inputs": input_columns(args)}
        )
        return cls(dataset, args.data_dir, reading_options(args) | inputs)

    def with_inputs_of(self, schema: Schema) -> "Source":
        """Read the columns that a saved run takes as inputs as it did, whichever file this is."""
        inputs = [name for name in schema.inputs if name not in schema.attributes]
        if not inputs or is_benchmark(self.dataset):
            return self
        return dataclasses.replace(self, options=self.options | {"inputs": inputs})

    @classmethod
    def recorded(cls, run: Path) -> "Source | None":
        """What the run's folder says, or None if that is absent or damaged."""
        try:
            source = cls(**json.loads((run / SOURCE).read_text(encoding="utf-8")))
            source._check()
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            return None
        return source

    @property
    def exists(self) -> bool:
        return is_benchmark(self.dataset) or Path(self.dataset).expanduser().is_file()

    def open(self) -> Series:
        return open_series(self.dataset, self.data_dir, **self.options)

    def future(self, path: str, series: Series, known: Sequence[str]) -> Series:
        """A table of future inputs, which is taken to be written as the data is."""
        alike = {
            k: v for k, v in self.options.items() if k in ("dayfirst", "decimal", "time", "id")
        }
        return read_future(path, series, known, **alike)

    def record(self, run: Path) -> None:
        content = json.dumps(dataclasses.asdict(self._from_anywhere()), indent=2)
        write_atomically(run / SOURCE, content + "\n")

    def read_as(self, earlier: "Source | None") -> "Source":
        """If an earlier source is the same data, take from it what this one leaves open."""
        if earlier is None or earlier.dataset != self._from_anywhere().dataset:
            return self
        still_there = earlier.data_dir if Path(earlier.data_dir or "").is_dir() else None
        return Source(self.dataset, self.data_dir or still_there, earlier.options | self.options)

    def _from_anywhere(self) -> "Source":
        if not is_benchmark(self.dataset):
            return Source(_absolute(self.dataset), None, self.options)
        folder = self.data_dir or os.environ.get("TSJAX_DATA")
        return Source(self.dataset.lower(), _absolute(folder) if folder else None, self.options)

    def _check(self) -> None:
        if not isinstance(self.dataset, str) or not isinstance(self.data_dir, str | None):
            raise TsjaxError("Paths must be text.")
        Options.checked(**self.options)


def _absolute(path: str) -> str:
    """Links stay as they are: the reader goes by the name's suffix."""
    return os.path.abspath(Path(path).expanduser())  # noqa: PTH100
