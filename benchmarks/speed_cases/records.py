"""The result files, which gain a measurement at a time."""

import json
import os
import platform
import re
from pathlib import Path
from typing import Any

from benchmarks.speed_cases.processes import ROOT
from tsjax.files import write_atomically

PAGE = "docs/reference/performance.md"
RESULTS = ROOT / "benchmarks" / "results"


def read(study: str) -> dict[str, Any]:
    path = _path(study)
    return json.loads(path.read_text()) if path.exists() else {}


def add(study: str, name: str, result: dict[str, Any]) -> None:
    text = json.dumps(read(study) | {name: result | {"machine": _machine()}})
    rounded = json.loads(text, parse_float=lambda number: float(f"{float(number):.4g}"))
    write_atomically(_path(study), json.dumps(rounded, indent=1) + "\n")


def _path(study: str) -> Path:
    return RESULTS / f"{study}.json"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{names[0] if names else platform.machine()}, {cores} cores"
