"""The data that a command is given, and `source.json`, by which a later command finds it again."""

import argparse
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tsjax.cli.flags import ROLES
from tsjax.data.schema import Schema
from tsjax.data.series import Series
from tsjax.datasets.benchmarks import is_benchmark
from tsjax.datasets.sources import open_series
from tsjax.files import write_atomically
from tsjax.io.options import READ_OPTIONS, Options

SOURCE = "source.json"


class Source(NamedTuple):
    """A benchmark's name or a file's path, and how to read it.

    `options` were given for this data. `earlier` are a saved run's, and apply where they fit.
    """

    dataset: str
    data_dir: str | None
    options: dict[str, Any]
    earlier: Mapping[str, Any] = {}

    @classmethod
    def given(cls, args: argparse.Namespace, dataset: str) -> "Source":
        flags = vars(args)
        options = {name: flags[name] for name in READ_OPTIONS if flags.get(name) is not None}
        roles = [role for role in ROLES if role != "static" or not flags.get("static_file")]
        inputs = [name for role in roles for name in flags.get(role) or ()]
        if inputs and not is_benchmark(dataset):
            options["inputs"] = inputs
        return cls(dataset, args.data_dir, options)

    @classmethod
    def recorded(cls, run: str) -> "Source | None":
        """What the run's folder says, or None if that is absent or damaged."""
        try:
            source = cls(**json.loads(Path(run, SOURCE).expanduser().read_text(encoding="utf-8")))
            Options.checked(**source.options)
        except (OSError, ValueError, TypeError, AttributeError, RecursionError):
            return None
        paths = isinstance(source.dataset, str) and isinstance(source.data_dir, str | None)
        return source if paths else None

    def as_for(self, run: str, schema: Schema) -> "Source":
        """Read as a saved run's data was, wherever the flags leave that open.

        The schema knows how, but not for a benchmark or in a run of format 3 or older.
        """
        data_dir, options, earlier = self.data_dir, self.options, schema.read_options()
        recorded = Source.recorded(run)
        if recorded and recorded.dataset != self._address:
            earlier = recorded.options | earlier
        elif recorded:
            options = recorded.options | options
            if not data_dir and Path(recorded.data_dir or "").is_dir():
                data_dir = recorded.data_dir
        options = {k: v for k, v in options.items() if k != "inputs" or not earlier["inputs"]}
        return Source(self.dataset, data_dir, options, earlier)

    def open(self) -> Series:
        return open_series(self.dataset, self.data_dir, self.earlier, **self.options)

    def record(self, run: str | Path) -> None:
        folder = self.data_dir or os.environ.get("TSJAX_DATA")
        data_dir = _absolute(folder) if folder and is_benchmark(self.dataset) else None
        content = {"dataset": self._address, "data_dir": data_dir, "options": self.options}
        write_atomically(Path(run, SOURCE).expanduser(), json.dumps(content, indent=2) + "\n")

    @property
    def _address(self) -> str:
        """What finds the data from any folder."""
        return self.dataset.lower() if is_benchmark(self.dataset) else _absolute(self.dataset)


def _absolute(path: str) -> str:
    """Links stay as they are, since the name is the data's title."""
    return os.path.abspath(Path(path).expanduser())  # noqa: PTH100
