"""`source.json`: where a run's data came from, so that a later command finds it again."""

import argparse
import dataclasses
import json
import os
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
from tsjax.io.formats.folders import is_many
from tsjax.io.options import Options

SOURCE = "source.json"


@dataclass(frozen=True)
class Source:
    """A benchmark's name or a file's path, and how to read it.

    `options` were given for this data. `earlier` are a saved run's, and apply where they fit.
    """

    dataset: str
    data_dir: str | None
    options: dict[str, Any]
    earlier: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def given(cls, args: argparse.Namespace, dataset: str) -> "Source":
        options = reading_options(args)
        if input_columns(args) and not is_benchmark(dataset):
            options["inputs"] = input_columns(args)
        return cls(dataset, args.data_dir, options)

    def with_inputs_of(self, schema: Schema) -> "Source":
        """Read it as the table of a saved run with this schema was read, whichever file it is."""
        earlier = self.earlier | schema.read_options()
        given = {k: v for k, v in self.options.items() if k != "inputs" or not earlier["inputs"]}
        return Source(self.dataset, self.data_dir, given, earlier)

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
        return (
            is_benchmark(self.dataset)
            or is_many(self.dataset)
            or Path(self.dataset).expanduser().is_file()
        )

    def open(self) -> Series:
        return open_series(self.dataset, self.data_dir, self.earlier, **self.options)

    def record(self, run: Path) -> None:
        source = self._from_anywhere()
        keys = {name: getattr(source, name) for name in ("dataset", "data_dir", "options")}
        content = json.dumps(keys, indent=2)
        write_atomically(run / SOURCE, content + "\n")

    def read_as(self, earlier: "Source | None") -> "Source":
        """Take from an earlier source what this one leaves open."""
        if earlier is None:
            return self
        if earlier.dataset != self._from_anywhere().dataset:
            return dataclasses.replace(self, earlier=earlier.options)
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
    """Links stay as they are, since the name is the data's title."""
    return os.path.abspath(Path(path).expanduser())  # noqa: PTH100
