"""A million monthly series on two Dask workers, beside a tenth of them in one process.

Both commands fit `auto` and forecast 12 months, on two cores and with an empty compilation cache.
Results go to results/million.json and from there to docs/guides/scaling.md.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases import records
from benchmarks.speed_cases.processes import BenchmarkError, cold_command, timed_command
from docs.tools.blocks import write_table

MONTHS, SERIES_A_FILE = 48, 25_000
# Each side's share of the series, and its flags.
SIDES = {
    "one process": (0.1, ["--out", "next.csv"]),
    "two workers": (1.0, ["--dask", "--out", "next"]),
}
_DATA = """
from benchmarks.speed_cases.generated import generated_panel
for first in range(0, {series}, {size}):
    rows = generated_panel({months}, min({size}, {series} - first), first)
    rows.to_parquet(f"sales/{{first}}.parquet")
"""
_COUNT = "import pyarrow.dataset as d; assert d.dataset('next').count_rows() == {rows}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000, help="for Dask")
    parser.add_argument("--sides", nargs="*", choices=SIDES, default=list(SIDES))
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # Dask starts a worker for each core that it may use.
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    for side in args.sides:
        share, flags = SIDES[side]
        try:
            result = _measure(round(share * args.series), flags)
        except BenchmarkError as error:
            parser.exit(1, f"{error}\n")
        records.add("million", side, result)
        print(side, result, flush=True)
    write_table("docs/guides/scaling.md", "million", _table(records.read("million")))


def _measure(series: int, flags: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder, python = Path(name), sys.executable
        (folder / "sales").mkdir()
        code = _DATA.format(series=series, size=SERIES_A_FILE, months=MONTHS)
        timed_command([python, "-c", code], folder)  # So this process stays small.
        command = [python, "-m", "tsjax", "forecast", "sales", "--horizon", "12", *flags]
        result = cold_command(command, folder)
        print((folder / "command.log").read_text(), file=sys.stderr)
        if "--dask" in flags:
            timed_command([python, "-c", _COUNT.format(rows=12 * series)], folder)
        return {"series": series, **result}


def _table(results: dict[str, Any]) -> list[dict[str, str]]:
    return [
        {
            "Where": side.capitalize(),
            "Series": f"{result['series']:,.0f}",
            "CPU seconds": f"{result['cpu_seconds']:.0f}",
            "Peak GB of any process": f"{result['peak_gb']:.2f}",
        }
        for side in SIDES
        if (result := results.get(side))
    ]


if __name__ == "__main__":
    main()
