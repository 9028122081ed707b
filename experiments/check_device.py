"""Prove that tsjax works on this machine's GPUs or TPUs, and time it there. It needs no download.

It compares forecasts, gradients and solves with the CPU's, runs `train` with a resume and `auto`,
and times a training step at weather's and Traffic's shapes, beside PyTorch if that is installed.
The results are written as JSON, and the exit status is 1 if any check fails.
"""

import argparse
import importlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.device_checks.check import failure, line
from tsjax.files import write_atomically

PAPERS = ["fets", "acnet", "timelinear"]
PARTS = ["models", "commands", "timing"]
_DESCRIBE_JAX = """
import json, flax, jax
device = jax.devices()[0]
print(json.dumps({"platform": device.platform, "kind": device.device_kind,
                  "count": jax.device_count(), "jax": jax.__version__, "flax": flax.__version__}))
"""
_DESCRIBE_TORCH = """
import json, torch
print(json.dumps({"version": torch.__version__, "cuda": torch.cuda.is_available()}))
"""


def main() -> int:
    args = _arguments()
    if args.job:
        _work(**json.loads(args.job))
        return 0
    # This process never starts JAX: only one at a time can hold a TPU.
    platforms = os.environ.get("JAX_PLATFORMS")
    if platforms and "cpu" not in platforms.split(","):
        os.environ["JAX_PLATFORMS"] = f"{platforms},cpu"
    names = (Path("device.json" + f"-{n}" * (n > 1)) for n in itertools.count(1))
    started, out = time.monotonic(), args.out or next(name for name in names if not name.exists())
    device, said = _ask(sys.executable, _DESCRIBE_JAX)
    if device is None:
        raise SystemExit(f"JAX could not start: {said}")
    print("JAX {jax} on {count} x {kind}".format(**device))
    if device["platform"] == "cpu":
        print("JAX sees no GPU or TPU, so the CPU stands in for one.")
    torch = _torch(args.peer_python, device["platform"]) if "timing" in args.parts else None

    report: dict[str, Any] = {"device": device, "torch": torch, "quick": args.quick}
    report |= {"passed": False, "checks": []}
    with tempfile.TemporaryDirectory() as folder:
        for module, options in _jobs(args, torch):
            write_atomically(out, json.dumps(report, indent=1))
            python = args.peer_python if module == "peer" else sys.executable
            report["checks"] += _run(python, module, options, Path(folder), args.patience)
    failed = sum(not check["passed"] for check in report["checks"])
    report |= {"passed": not failed, "seconds": round(time.monotonic() - started)}
    write_atomically(out, json.dumps(report, indent=1))
    print(f"{failed} checks failed." if failed else "All checks passed.", f"The record is {out}.")
    return 1 if failed else 0


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", help="where the JSON goes (a new device.json)")
    add("--models", nargs="+", default=PAPERS, metavar="NAME", help="or `all` (the papers' three)")
    add("--parts", nargs="+", choices=PARTS, default=PARTS, help="(all)")
    add("--quick", action="store_true", help="tiny sizes, to see that it works")
    add("--peer-python", default=sys.executable, metavar="PATH", help="a Python with PyTorch")
    add("--patience", type=float, default=5, metavar="MINUTES", help="for each job to end (5)")
    add("--job", help=argparse.SUPPRESS)
    return parser.parse_args()


def _jobs(args: argparse.Namespace, torch: dict | None) -> list[tuple[str, dict[str, Any]]]:
    """Each job's module in `device_checks`, and the arguments of its `checks`."""
    papers = [name for name in PAPERS if {name, "all"} & set(args.models)]
    jobs: list[tuple[str, dict[str, Any]]] = []
    if "models" in args.parts:
        jobs.append(("models", {"names": args.models, "quick": args.quick}))
    if "commands" in args.parts:
        jobs.append(("commands", {"model": (papers or PAPERS)[0], "quick": args.quick}))
    for shape in ["tiny"] if args.quick else ["weather", "Traffic"]:
        for model in papers if "timing" in args.parts else []:
            jobs.append(("timing", {"model": model, "shape": shape}))
            if torch:
                jobs.append(("peer", {"model": model, "shape": shape, "device": torch["device"]}))
    return jobs


def _run(python: str, module: str, options: dict, folder: Path, minutes: float) -> list[dict]:
    """A job's records. Its own process gives it a peak of memory, and keeps a crash to itself."""
    (records := folder / "records").write_text("")
    job = json.dumps({"module": module, "options": options, "folder": str(folder)})
    try:
        status = subprocess.run([python, __file__, "--job", job], timeout=60 * minutes).returncode
        trouble = f"its process ended with status {status}" if status else None
    except subprocess.TimeoutExpired:
        trouble = f"it had not ended after {minutes:g} minutes (--patience)"
    checks = [json.loads(text) for text in records.read_text().splitlines()]
    if trouble:
        checks.append(failure(" ".join(map(str, [module, *options.values()])), trouble))
        print(line(checks[-1]), flush=True)
    return checks


def _work(module: str, options: dict[str, Any], folder: str) -> None:
    checks = importlib.import_module(f"experiments.device_checks.{module}").checks
    for check in checks(**options, folder=Path(folder)):
        record = check.run()
        print(line(record), flush=True)
        with Path(folder, "records").open("a") as records:
            print(json.dumps(record), file=records)


def _torch(python: str, platform: str) -> dict[str, Any] | None:
    """PyTorch's version and device, if it can run where JAX does."""
    torch, _ = _ask(python, _DESCRIBE_TORCH)
    if torch and (platform == "cpu" or (platform == "gpu" and torch["cuda"])):
        return {"version": torch["version"], "device": "cpu" if platform == "cpu" else "cuda"}
    print(f"PyTorch is left out: it {'cannot use this device' if torch else 'is not installed'}.")
    return None


def _ask(python: str, code: str) -> tuple[dict[str, Any] | None, str]:
    """What `code` prints as JSON, or None and the last line of its error."""
    try:
        done = subprocess.run([python, "-c", code], capture_output=True, text=True)
    except OSError as error:
        raise SystemExit(f"{python} cannot be run: {error.strerror}.") from None
    if done.returncode:
        return None, done.stderr.strip().rpartition("\n")[2]
    return json.loads(done.stdout.splitlines()[-1]), ""


if __name__ == "__main__":
    raise SystemExit(main())
