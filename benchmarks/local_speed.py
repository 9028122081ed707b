"""A local model beside StatsForecast's AutoETS on M3 monthly, one after the other in one run.

    python benchmarks/local_speed.py FOLDER [--peer-python PATH]

FOLDER holds the task files. Each side is a new process with no compilation cache. Its CPU time
runs from the table in memory to the forecasts, so it includes compiling and leaves out imports.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

_HORIZON, _SEASON = 18, 12


def run_side(side: str, folder: Path) -> dict:
    data = pd.read_csv(folder / "m3_monthly.csv.gz", parse_dates=["ds"])
    tested = data.groupby("unique_id").cumcount(ascending=False) < _HORIZON
    past = data[~tested]
    if side == "AutoETS":
        from statsforecast import StatsForecast
        from statsforecast.models import AutoETS

        started = time.process_time()
        runner = StatsForecast([AutoETS(season_length=_SEASON)], freq="MS")
        table = runner.forecast(df=past, h=_HORIZON).rename(columns={side: "forecast"})
    else:
        from tsjax import fit, forecast, read  # Each name imports its modules when first used.

        started = time.process_time()
        series = read(past)
        table = forecast(fit(side, series, horizon=_HORIZON, refit=True, progress=False), series)
    seconds = time.process_time() - started
    scales = past.groupby("unique_id")["y"].diff(_SEASON).abs().groupby(past["unique_id"]).mean()
    rows = data[tested].merge(table, on=["unique_id", "ds"], validate="1:1")
    assert len(rows) == tested.sum()
    mase = np.mean((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(scales))
    return {"model": side, "mase": float(mase), "cpu_seconds": seconds}


def compare(folder: Path, peer_python: str) -> None:
    from benchmarks.speed_cases.records import RESULTS
    from docs.tools.blocks import write_table
    from tsjax.files import write_atomically

    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    rows = []
    for side in ("theta", "ets", "AutoETS"):
        python = peer_python if side == "AutoETS" else sys.executable
        command = [python, __file__, str(folder), "--side", side]
        output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
        rows.append(json.loads(output.splitlines()[-1]))
    text = pd.DataFrame(rows).to_csv(index=False, float_format="%.4g")
    write_atomically(RESULTS / "local_speed.csv", text)
    lines = [
        {
            "Model": row["model"],
            "MASE": f"{row['mase']:.3f}",
            "CPU seconds": f"{row['cpu_seconds']:.1f}",
            "Times as fast as AutoETS": f"{rows[-1]['cpu_seconds'] / row['cpu_seconds']:.0f}",
        }
        for row in rows
    ]
    write_table("docs/reference/accuracy.md", "local", lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of task files")
    parser.add_argument("--peer-python", default=sys.executable, help="has the bench extra")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.side:
        print(json.dumps(run_side(args.side, args.folder)))
    else:
        compare(args.folder, args.peer_python)
