"""Time and peak memory of the three models' whole `train` commands on the widest benchmarks.

Generated values stand in for the real files, and the compilation cache is empty. Results go to
results/wide_commands.json and from there to docs/reference/performance.md.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases import records
from benchmarks.speed_cases.processes import ROOT, cold_command, timed_command
from docs.tools.blocks import write_table

_MODELS, _SHAPES = ("fets", "timelinear", "acnet"), ("electricity", "traffic")


def measure(models: list[str], folder: Path) -> None:
    for shape in _SHAPES:
        # In a process of its own, since a command's peak memory starts at its parent's.
        code = f"from benchmarks.speed_cases.generated import *; write_benchmark({shape!r})"
        timed_command([sys.executable, "-c", code], folder)
        for model in models:
            name, script = f"{model}-{shape}", ROOT / "experiments" / "train.py"
            flags = [f"--model={model}", f"--dataset={shape}", "--data-dir=.", f"--out={name}"]
            cost = cold_command([sys.executable, script, *flags], folder)
            test = json.loads((folder / name / "metrics.json").read_text())["test"]
            records.add("wide_commands", name, cost | {"windows": test["windows"]})
            print(name, cost, flush=True)


def write() -> None:
    results, rows = records.read("wide_commands"), []
    for model in _MODELS:
        runs = {shape: results.get(f"{model}-{shape}") for shape in _SHAPES}
        cells = {
            shape.capitalize(): "{seconds:.0f} s, {peak_gb:.2f} GB".format(**run) if run else ""
            for shape, run in runs.items()
        }
        rows.append({"Model": f"`{model}`"} | cells)
    write_table(records.PAGE, "wide", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", choices=_MODELS, default=_MODELS)
    models = parser.parse_args().models
    if models:
        with tempfile.TemporaryDirectory() as place:
            measure(models, Path(place))
    write()
