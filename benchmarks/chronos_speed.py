"""Chronos-2 beside its makers' package, in turns, on all cores and in float32.

    python benchmarks/chronos_speed.py --peer-python PATH

PATH is a Python that has `chronos-forecasting`. Loading and a first call, which compiles, are not
timed. Then the whole command forecasts 10,000 monthly series, for its peak memory.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.chronos_sides import CASES
from benchmarks.speed_cases.processes import Worker, cold_command

_ROUNDS, _SERIES, _MONTHS = 2, 10_000, 48


def compared(case: str, peer_python: str) -> dict[str, float]:
    """Each side's best round, and the largest gap between their quantiles."""
    with (
        Worker(sys.executable, "chronos_sides", "tsjax", case) as ours,
        Worker(peer_python, "chronos_sides", "makers", case) as theirs,
    ):
        gap = np.abs(np.subtract(ours.ask("quantiles"), theirs.ask("quantiles"))).max()
        rounds = [(ours.ask("timed"), theirs.ask("timed")) for _ in range(_ROUNDS)]
    return {"gap": float(gap)} | {
        f"{side}_{clock}": min(each[place][clock] for each in rounds)
        for place, side in enumerate(("tsjax", "makers"))
        for clock in ("seconds", "cpu")
    }


def many_series() -> dict[str, float]:
    values = 100 + np.random.default_rng(0).normal(size=(_SERIES, _MONTHS)).cumsum(1)
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "many.csv").open("w") as file:
            file.write("unique_id,ds,y\n")
            for (series, month), y in np.ndenumerate(values):
                file.write(f"s{series},{2020 + month // 12}-{month % 12 + 1:02}-01,{y:.2f}\n")
        flags = ["--model", "chronos-2", "--horizon", 12, "--out", "out.csv"]
        command = [sys.executable, "-m", "tsjax", "forecast", "many.csv", *flags]
        return cold_command(command, Path(folder))


def main(peer_python: str) -> None:
    # PyTorch's idle threads would spin, which on a busy machine slows it several times.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    results = {case: compared(case, peer_python) for case in CASES}
    print(json.dumps(results), flush=True)
    many = many_series()

    from benchmarks.speed_cases.records import RESULTS
    from docs.tools.blocks import markdown_table, write_block
    from tsjax.files import write_atomically

    write_atomically(RESULTS / "chronos_speed.json", json.dumps(results | {"many": many}, indent=1))
    table = markdown_table(
        {
            "Case": case,
            "Times as fast": f"{row['makers_seconds'] / row['tsjax_seconds']:.1f}",
            "By CPU time": f"{row['makers_cpu'] / row['tsjax_cpu']:.1f}",
            "Largest gap, in deviations": f"{row['gap']:.0e}",
        }
        for case, row in results.items()
    )
    cost = f"{many['cpu_seconds']:.0f} CPU seconds and {many['peak_gb']:.1f} GB"
    text = f"{table}\nThe whole command took {cost} for {_SERIES:,} series of {_MONTHS} months.\n"
    write_block("docs/guides/pretrained.md", "speed", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="has chronos-forecasting")
    main(parser.parse_args().peer_python)
