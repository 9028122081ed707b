"""`auto` on three groups of public tasks, beside pretrained models' scores.

    python benchmarks/tasks.py FOLDER

FOLDER holds the task files, `tasks.csv` and `score.py`, which drives the command line and scores
from the raw data. Its lines are stored in results/tasks.csv, and finished tasks are skipped.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.records import RESULTS
from docs.tools.blocks import write_table
from tsjax.files import write_atomically

TABLE = RESULTS / "tasks.csv"
_LINE = re.compile(
    r"(?P<task>\w+): MASE (?P<mase>[\d.]+) \((?P<peer_mase>[\d.]+)\), \w+ (?P<loss>[\d.]+) "
    r"\((?P<peer_loss>[\d.]+)\), 80% band holds (?P<coverage>\d+)%, (?P<cpu_seconds>\d+) CPU s"
)


def store(output: str, tasks: pd.DataFrame) -> None:
    """Add the scorer's lines to the stored table."""
    rows = pd.DataFrame([match.groupdict() for match in _LINE.finditer(output)])
    rows = rows.merge(tasks[["name", "group", "anchor"]].rename(columns={"name": "task"}))
    rows = pd.concat([pd.read_csv(TABLE), rows]) if TABLE.exists() else rows
    write_atomically(TABLE, rows.to_csv(index=False))


def ratios(rows: pd.DataFrame) -> tuple[float, float]:
    """The geometric means of MASE and of the quantile loss, over the peer's."""
    mase, loss = (np.exp(np.log(rows[n] / rows[f"peer_{n}"]).mean()) for n in ("mase", "loss"))
    return mase, loss


def write() -> None:
    for group, rows in pd.read_csv(TABLE).groupby("group", sort=False):
        peer = f"*{rows['anchor'].iloc[0]}*"
        lines = [
            {
                "Task": row.task,
                "auto": f"{row.mase:.3f} / {row.loss:#.3g}",
                peer: f"*{row.peer_mase:.3f} / {row.peer_loss:#.3g}*",
                "Inside the 80% band": f"{row.coverage}%",
                "CPU seconds": row.cpu_seconds,
            }
            for row in rows.itertuples()
        ]
        mase, loss = ratios(rows)
        mean = {"Task": "Ratio, geometric mean", "auto": f"**{mase:.2f} / {loss:.2f}**"}
        write_table(
            "docs/reference/accuracy.md",
            str(group),
            [*lines, mean | {peer: "*1 / 1*", "CPU seconds": ""}],
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of task files")
    folder = parser.parse_args().folder
    offered = pd.read_csv(folder / "tasks.csv")
    done = set(pd.read_csv(TABLE)["task"]) if TABLE.exists() else set()
    for name in offered["name"][~offered["name"].isin(done)]:
        command = [sys.executable, str(folder / "score.py"), name]
        result = subprocess.run(command, capture_output=True, text=True)
        if not _LINE.search(result.stdout):
            sys.exit(result.stderr)
        store(result.stdout, offered)
    write()
