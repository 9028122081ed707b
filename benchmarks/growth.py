"""Time and peak memory of whole commands, as the series and the rows grow.

Each command meets generated data with an empty compilation cache. Results go to
results/growth.json and from there to docs/reference/performance.md.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases import records
from benchmarks.speed_cases.processes import BenchmarkError, cold_command, timed_command
from docs.tools.blocks import write_table


class Shape(NamedTuple):
    command: str
    rows: int
    series: int

    @property
    def values(self) -> int:
        return self.rows * self.series


SHAPES = {
    "series-1000": Shape("forecast", 48, 1000),
    "series-10000": Shape("forecast", 48, 10_000),
    "series-100000": Shape("forecast", 48, 100_000),
    "weather": Shape("train", 52_696, 21),
    "weather-x10": Shape("train", 526_960, 21),
}
_QUICK = {"series": Shape("forecast", 48, 3), "rows": Shape("train", 3000, 2)}
# Training counts in epochs, since a fixed number of steps would take as long at any length.
_OPTIONS = {
    "forecast": ["--horizon", "12"],
    "train": ["--model", "timelinear", "--set", "epochs=2"],
}
# For each command: the table to write, and how it is named on the command line.
_DATA = {
    "forecast": ("generated_panel({}, {}).to_csv('data.csv', index=False)", ["data.csv"]),
    "train": (
        "generated_series({}, {}).to_frame().to_parquet('data.parquet')",
        ["--dataset", "data.parquet"],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    add("--quick", action="store_true", help="tiny shapes, to see that it works; saves nothing")
    add("--no-run", action="store_true", help="only write the docs")
    args = parser.parse_args()
    shapes = _QUICK if args.quick else {name: SHAPES[name] for name in args.shapes}
    for name in () if args.no_run else shapes:
        try:
            result = _measure(shapes[name])
        except BenchmarkError as error:
            parser.exit(1, f"{error}\n")
        if not args.quick:
            records.add("growth", name, result)
        cost = "{seconds:.0f} s, {cpu_seconds:.0f} CPU s, {peak_gb:.2f} GB".format(**result)
        print(f"{name}: {cost}", flush=True)
    if not args.quick and (table := _table(records.read("growth"))):
        write_table(records.PAGE, "growth", table)


def _measure(shape: Shape) -> dict[str, float]:
    call, source = _DATA[shape.command]
    code = f"from benchmarks.speed_cases.generated import *; {call.format(*shape[1:])}"
    out = "next.csv" if shape.command == "forecast" else "run"
    command = [sys.executable, "-m", "tsjax", shape.command, *source, *_OPTIONS[shape.command]]
    with tempfile.TemporaryDirectory() as folder:
        timed_command([sys.executable, "-c", code], Path(folder))  # So this process stays small.
        return cold_command([*command, "--out", out], Path(folder))


def _table(results: dict[str, Any]) -> list[dict[str, str]]:
    """A slope is taken from the row above, so that imports and compiling cancel."""
    table = []
    smaller: dict[str, str] = {}
    for name, shape in SHAPES.items():
        if (result := results.get(name)) is None:
            continue
        row = {
            "Command": f"`tsjax {' '.join([shape.command, *_OPTIONS[shape.command]])}`",
            "Series": f"{shape.series:,}",
            "Rows of each": f"{shape.rows:,}",
            "Seconds": f"{result['seconds']:.0f}",
            "CPU seconds": f"{result['cpu_seconds']:.0f}",
            "Peak GB": f"{result['peak_gb']:.2f}",
        }
        if (above := smaller.get(shape.command)) is not None:
            millions = (shape.values - SHAPES[above].values) / 1e6
            seconds, gb = (
                (result[k] - results[above][k]) / millions for k in ("seconds", "peak_gb")
            )
            row["Each million more values"] = f"{seconds:.1f} s, {gb:.2f} GB"
        table.append(row)
        smaller[shape.command] = name
    return table


if __name__ == "__main__":
    main()
