"""Train each of the three models on ETTh1 on 1 and on 8 simulated devices, under jit and pmap.

The scores go to results/device_counts.json, and their range is printed.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from benchmarks.speed_cases import records
from docs.tools.blocks import markdown_table

_RUNS = [("fets", 0), ("timelinear", 0), ("acnet", 0)]
_COUNTS = (1, 8)


def scores() -> dict[str, float]:
    """The test MSE of every run, on the devices that this process has."""
    series, found = tsjax.load_dataset("ETTh1"), {}
    for model, seed in _RUNS:
        for mode in ("jit", "pmap"):
            fitted = tsjax.fit(model, series, horizon=96, seed=seed, parallel=mode, progress=False)
            scored = tsjax.evaluate(fitted, series, baselines=False, parallel=mode)
            found[f"{model} {seed} {mode}"] = scored["mse"]
    return found


def _row(model: str, seed: int) -> dict[str, object]:
    results = records.read("device_counts").values()
    found = [each[f"{model} {seed} {mode}"] for each in results for mode in ("jit", "pmap")]
    extremes = {"Lowest MSE": f"{min(found):.4f}", "Highest MSE": f"{max(found):.4f}"}
    return {"Model": model, "Seed": seed, "Runs": len(found), **extremes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", nargs="*", type=int, default=_COUNTS, metavar="N")
    parser.add_argument("--here", action="store_true", help="only print this process's scores")
    args = parser.parse_args()
    if args.here:
        print(json.dumps(scores()))
        return
    for count in args.counts:  # JAX fixes its device count when it starts.
        environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(count)}
        printed = subprocess.check_output([sys.executable, __file__, "--here"], env=environment)
        records.add("device_counts", str(count), json.loads(printed))
    print(markdown_table(_row(*run) for run in _RUNS))


if __name__ == "__main__":
    main()
