"""What each step of the chain earns, measured by leaving it out of the forecast.

    python benchmarks/chain_ablation.py TASKS CASES OUT [NAME ...]

TASKS is as for tasks.py, and no test row is read. CASES holds small files with their right
forecasts, `cases.json` and `check.py`. Each file is fitted once, with every step. Its tables are
kept under OUT, a folder for each step left out, and files that are there are skipped.
"""

import json
import re
import runpy
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.records import RESULTS
from docs.tools.blocks import write_table
from tsjax.cli.main import main
from tsjax.data.panel import Panel
from tsjax.forecasters.calibrated import Calibrated
from tsjax.pipeline.chain import Chain
from tsjax.probabilistic.forecast import DECILES
from tsjax.probabilistic.reconciliation import METHODS
from tsjax.transforms.base import noting

TABLE, WHOLE = RESULTS / "chain_ablation.csv", "nothing"
STEPS = {
    "zero_runs": "launches and delistings",
    "outliers": "outliers",
    "level_shift": "steps in level",
    "floored": "the floor at zero",
    "never_falling": "running totals",
    "off_season": "out of season",
    "cold_start": "a borrowed season",
    "novel_inputs": "wider bands for new inputs",
    "within_reach": "the limit of reach",
}
VARIANTS = (WHOLE, *STEPS, *list(METHODS)[1:])
_predict, _calibrated = Chain.predict, Calibrated.predict


@contextmanager
def without(variant: str, made: dict[int, Any]) -> Iterator[None]:
    """The model forecasts again only where it is shown other values than those in `made`."""

    def idle(first: Any, *_: Any, **__: Any) -> Any:
        return (first, noting()) if isinstance(first, Panel) else first

    def calibrated(self: Calibrated, panel: Any, origins: Any) -> Any:
        if (key := hash((panel.values.tobytes(), np.asarray(panel.inputs).tobytes()))) not in made:
            made[key] = _calibrated(self, panel, origins)
        return made[key].replace(quantiles=made[key].quantiles.copy())

    methods = {name: method for name, method in METHODS.items() if name != variant}
    with (
        mock.patch(f"tsjax.pipeline.chain.{variant}", idle) if variant in STEPS else nullcontext(),
        mock.patch.object(Calibrated, "predict", calibrated),
        mock.patch.dict(METHODS, methods, clear=True),
    ):
        yield


def run(name: str, command: list[Any], out: Path, **columns: Any) -> None:
    """Run a command, and keep the table that each variant would have given."""
    if (out / VARIANTS[-1] / f"{name}.csv").exists():
        return
    tables = defaultdict(list)

    def predict(chain: Chain, panel: Any, *rest: Any) -> Any:
        made: dict[int, Any] = {}
        for variant in VARIANTS:
            if variant == WHOLE or (variant in METHODS) == bool(panel.totals):
                with without(variant, made):
                    forecast = _predict(chain, panel, *rest)
                tables[variant].append(forecast.to_frame(**columns))
            else:
                tables[variant].append(tables[WHOLE][-1])
        with without(WHOLE, made):
            return _predict(chain, panel, *rest)

    with mock.patch.object(Chain, "predict", predict), tempfile.TemporaryDirectory() as folder:
        main([*map(str, command), "--no-report", "--out", f"{folder}/out.csv"])
    for variant, parts in tables.items():
        (out / variant).mkdir(parents=True, exist_ok=True)
        pd.concat(parts).to_csv(out / variant / f"{name}.csv", index=False)


def run_task(task: Any, folder: Path, out: Path) -> None:
    data = pd.read_csv(folder / f"{task.name}.csv.gz", dtype={"unique_id": str})
    if hasattr(task, "totals"):
        ids, windows = list(data.columns[:-2]), task.windows
        flags = ["--id", *ids, "--totals", *task.totals.split()]
    else:
        ids, windows = ["unique_id"], min(task.windows, 3)
        flags = ["--target", "y", "--known", *task.known.split()] if task.known else []
    unseen = task.horizon * (task.windows + (windows == 1))
    data = data[data.groupby(ids).cumcount(ascending=False) >= unseen]
    if windows > 1:
        flags += ["--windows", windows]
        flags += ["--cutoffs", "own-end"] * (data.groupby(ids)["ds"].max().nunique() > 1)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        command = ["backtest" if windows > 1 else "forecast", file.name, "--horizon", task.horizon]
        run(task.name, [*command, *flags, "--quantiles", *DECILES], out, quantiles=DECILES)


def losses(folder: Path, tables: Path) -> dict[str, float]:
    """Each task's, by the folder's own scorers."""
    text = "".join(
        subprocess.check_output(
            [sys.executable, folder / script, "--earlier", "--tables", tables], text=True
        )
        for script in ("score.py", "totals.py")
    )
    pairs = re.findall(r"^(\w+): .*?(?:QL|loss) ([\d.]+)", text, re.MULTILINE)
    return {name: float(loss) for name, loss in pairs}


def failing(cases: list[dict[str, Any]], folder: Path, tables: Path) -> Iterator[str]:
    faults_of = runpy.run_path(str(folder / "check.py"))["forecast_faults"]
    for case in cases:
        table = pd.read_csv(tables / f"{case['file']}.csv", dtype={"unique_id": str, "ds": str})
        for name, wanted in case["series"].items():
            wanted = {key: value for key, value in wanted.items() if key != "first"}
            if any(faults_of(table[table["unique_id"] == name], case["horizon"], wanted)):
                yield case["file"]


def write() -> None:
    table = pd.read_csv(TABLE, index_col=0, keep_default_na=False)
    failed = table.pop("failing")
    rises = table / table.loc[WHOLE] - 1
    rows = [
        {
            "Without": STEPS.get(variant, variant),
            "Least on one task": f"{rises.loc[variant].min():+.1%}",
            "Most on one task": f"{rises.loc[variant].max():+.1%}",
            "Cases that then fail": len({*failed[variant].split()} - {*failed[WHOLE].split()}),
        }
        for variant in VARIANTS[1:]
    ]
    write_table("docs/reference/members.md", "transforms", rows)


if __name__ == "__main__":
    task_folder, case_folder, out = map(Path, sys.argv[1:4])
    names = sys.argv[4:]
    cases = [c for c in json.loads((case_folder / "cases.json").read_text()) if "series" in c]
    for listing in ("tasks.csv", "totals.csv"):
        for task in pd.read_csv(task_folder / listing, keep_default_na=False).itertuples():
            if not names or task.name in names:
                run_task(task, task_folder, out)
    for case in cases if not names or "cases" in names else ():
        command = ["forecast", case_folder / case["file"], "--horizon", case["horizon"]]
        run(case["file"], [*command, *case.get("flags", "").split()], out, level=95)
    if not names:
        rows = {
            variant: losses(task_folder, out / variant)
            | {"failing": " ".join(sorted(set(failing(cases, case_folder, out / variant))))}
            for variant in VARIANTS
        }
        pd.DataFrame(rows).T.to_csv(TABLE, index_label="without")
        write()
