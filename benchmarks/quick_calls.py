"""The calls that a scheduler repeats, beside importing JAX and pandas, with a warm cache.

The commands take turns, and each one's median counts.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.processes import timed_command

_NEW_ROWS, _SPIKES = 10_000, 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=4000, help="hours that the run is fitted on")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    tsjax, flags = [sys.executable, "-m", "tsjax"], ["--out", "out.csv", "--force"]
    commands = {
        "import": [sys.executable, "-c", "import jax, pandas"],
        "forecast": [*tsjax, "forecast", "later.csv", "--run", "run", "--no-report", *flags],
        "monitor": [*tsjax, "monitor", "much-later.csv", "--run", "run", *flags],
    }
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), {"JAX_COMPILATION_CACHE_DIR": f"{name}/cache"}
        _write_data(folder, args.rows)
        fit = ["forecast", "first.csv", "--model", args.model, "--horizon", 24, "--save", "run"]
        timed_command([*tsjax, *fit, "--no-report"], folder, cache)
        rounds = [
            {name: timed_command(command, folder, cache) for name, command in commands.items()}
            for _ in range(1 + args.rounds)
        ][1:]
    for unit in ("seconds", "cpu_seconds"):
        cost = {name: statistics.median(each[name][unit] for each in rounds) for name in commands}
        print(
            f"{unit}: import {cost['import']:.2f}; forecast {cost['forecast']:.2f}, "
            f"{cost['forecast'] / cost['import']:.2f} times the import; monitor "
            f"{cost['monitor']:.2f}, {cost['monitor'] / cost['forecast']:.2f} times the forecast"
        )


def _write_data(folder: Path, rows: int) -> None:
    rng, hours = np.random.default_rng(0), np.arange(rows + _NEW_ROWS)
    load = 100 + 20 * np.sin(hours * np.pi / 12) + 8 * (hours // 24 % 7 > 4)
    load += rng.normal(0, 3, len(hours))
    load[rows + rng.choice(_NEW_ROWS, _SPIKES)] *= 2
    stamps = pd.date_range("2024-01-01", periods=len(hours), freq="h")
    table = pd.DataFrame({"time": stamps, "load": load.round(2)})
    for name, count in (("first", rows), ("later", rows + 12), ("much-later", len(hours))):
        table[:count].to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
