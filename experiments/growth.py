"""Time and peak memory of fitting and scoring, as the rows and the channels grow.

Each model meets each shape of generated data in a process of its own. Results go to
results/growth.json and from there to docs/performance.md.
"""

import argparse
import dataclasses
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.speed_cases import records
from experiments.speed_cases.processes import BenchmarkError, timed_command

MODELS = ("timelinear", "fets", "acnet")
SHAPES = {"weather": (52_696, 21), "weather-x10": (526_960, 21), "traffic": (17_544, 862)}
# Memory does not depend on the number of steps.
_SETTINGS = {"steps": 20, "validations": 1}
# Where training and validation end. The usual test part, a fifth, takes minutes at these shapes.
_SPLIT = (0.88, 0.98, 1)
_QUICK_SHAPE = (6000, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--models", nargs="+", choices=MODELS, default=MODELS)
    add("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    add("--quick", action="store_true", help="a tiny shape, to see that it works; saves nothing")
    add("--no-run", action="store_true", help="only write the docs")
    add("--child", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        _fit_and_score(args.child[0], *map(int, args.child[1:]))
        return
    shapes = {"quick": _QUICK_SHAPE} if args.quick else {name: SHAPES[name] for name in args.shapes}
    for shape in () if args.no_run else shapes:
        for model in args.models:
            try:
                result = _measure(model, *shapes[shape])
            except BenchmarkError as error:
                parser.exit(1, f"{error}\n")
            if not args.quick:
                records.add("growth", f"{model} {shape}", result)
            cost = f"{result['seconds']:.0f} s, {result['peak_gb']:.2f} GB"
            print(f"{model} {shape}: {cost}", flush=True)
    if not args.quick:
        _write_table()


def _measure(model: str, rows: int, channels: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, Path(__file__).resolve(), "--child", model, rows, channels]
        cost = timed_command(command, Path(name))
        return cost | json.loads(Path(name, "child.json").read_text())


def _fit_and_score(model: str, rows: int, channels: int) -> None:
    # Only the child loads JAX: its peak memory starts at the parent's.
    import tsjax
    from experiments.speed_cases.generated import generated_series
    from tsjax.training.devices import use_cpu_cores

    use_cpu_cores()
    train, validation, test = (round(share * rows) for share in _SPLIT)
    series = dataclasses.replace(generated_series(rows, channels), split=(train, validation, test))
    fit = tsjax.fit  # Imported on first use, which is not to be timed.
    started = time.perf_counter()
    fitted = fit(model, series, horizon=96, settings=_SETTINGS, progress=False)
    fit_ended = time.perf_counter()
    scores = tsjax.evaluate(fitted, series, baselines=False)
    result = {
        "fit_seconds": fit_ended - started,
        "score_seconds": time.perf_counter() - fit_ended,
        "windows": scores["windows"],
        "mse": scores["mse"],
    }
    Path("child.json").write_text(json.dumps(result))


def _write_table() -> None:
    from experiments.runner import write_table

    results = records.read("growth")
    table = [
        {
            "Model": model,
            "Shape": f"{shape}, {rows:,} x {channels}",
            "Fit, s": f"{result['fit_seconds']:.1f}",
            "Scoring, s": f"{result['score_seconds']:.1f}",
            "Test forecasts": f"{result['windows'] * channels:,}",
            "Peak GB": f"{result['peak_gb']:.2f}",
        }
        for model in MODELS
        for shape, (rows, channels) in SHAPES.items()
        if (result := results.get(f"{model} {shape}"))
    ]
    if table:
        write_table(records.PAGE, "growth", table)


if __name__ == "__main__":
    main()
