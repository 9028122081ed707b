"""Time tsjax beside the same models in PyTorch, and its commands beside Nixtla's libraries.

The peers come with `pip install -e ".[bench]"`, or from the interpreter `--peer-python`.
Results go to results/speed.json and to docs/reference/performance.md, which gives the method.
"""

import argparse
import json
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases import records
from benchmarks.speed_cases.cases import CASES, M3_MONTHLY, SMALL_FILE, WAITING, WHOLE_COMMAND
from benchmarks.speed_cases.comparing import compare
from benchmarks.speed_cases.processes import BenchmarkError, has_package
from benchmarks.speed_cases.tables import write_tables
from benchmarks.speed_cases.waiting import waiting
from benchmarks.speed_cases.whole_command import whole_command

_PEERS = {
    **dict.fromkeys(CASES, "torch"),
    WHOLE_COMMAND: "neuralforecast",
    **dict.fromkeys((SMALL_FILE, M3_MONTHLY), "statsforecast"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [*CASES, WHOLE_COMMAND, *WAITING]
    add("--cases", nargs="+", choices=names, metavar="CASE", help=f"of: {', '.join(names)}")
    add("--json", action="store_true", help="print the results as JSON")
    add("--peer-python", default=sys.executable, metavar="PATH", help="a Python with the peers")
    add("--tasks", type=Path, metavar="FOLDER", help="the folder that holds m3_monthly.csv.gz")
    add("--against", type=Path, metavar="DIR", help="also time that checkout's main command")
    add("--rounds", type=int, default=3, metavar="N", help="turns that each side takes (3)")
    add("--eager-only", action="store_true", help="leave torch.compile out")
    add("--quick", action="store_true", help="tiny sizes, to see that it works; saves nothing")
    add("--no-run", action="store_true", help="only write the docs")
    args = parser.parse_args()
    if args.no_run:
        write_tables()
        return
    if args.against and not (args.against / "experiments" / "train.py").is_file():
        parser.error(f"{args.against} is not a checkout of tsjax")
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")

    # Absolute, since the workers start in other folders. Resolving it would leave its venv.
    python = str(Path(shutil.which(args.peer_python) or args.peer_python).absolute())
    chosen = []
    for name in args.cases or names:
        if (lack := _lacking(name, python, args.tasks)) is None:
            chosen.append(name)
        elif args.cases or name in CASES:
            parser.error(lack)
        else:
            print(f"Leaving out {name}: {lack}", file=sys.stderr)

    os.environ["JAX_PLATFORMS"] = "cpu"  # The peers run there.
    try:
        results = {name: _measure(name, python, args) for name in chosen}
    except BenchmarkError as error:
        parser.exit(1, f"{error}\n")
    if args.json:
        print(json.dumps(results, indent=1))
    if not args.quick:
        write_tables()


def _lacking(name: str, python: str, tasks: Path | None) -> str | None:
    if name in _PEERS and not has_package(python, _PEERS[name]):
        return f'{python} has no {_PEERS[name]}: install ".[bench]", or give --peer-python'
    if name == M3_MONTHLY and not (tasks and (tasks / "m3_monthly.csv.gz").is_file()):
        return "there is no m3_monthly.csv.gz: give its folder as --tasks"
    return None


def _measure(name: str, python: str, args: argparse.Namespace) -> dict[str, Any]:
    stages: Iterable[dict[str, Any]]
    if name == WHOLE_COMMAND:
        stages = whole_command(python, args.quick)
    elif name in WAITING:
        stages = [waiting(name, python, args.tasks, args.rounds, args.quick, args.against)]
    else:
        peers = ["eager"] if args.eager_only else ["eager", "compiled"]
        stages = [compare(name, python, peers, args.rounds, args.quick)]
    for result in stages:
        if not args.quick:
            records.add("speed", name, result)
    print(
        f"{name}: {_summary(name, result)}",
        file=sys.stderr if args.json else sys.stdout,
        flush=True,
    )
    return result


def _summary(name: str, result: dict[str, Any]) -> str:
    if name in WAITING:
        return ", ".join(
            f"{side} {run['seconds']:.1f} s ({run['cpu_seconds']:.1f} of CPU)"
            for side, run in result.items()
        )
    line = f"speed-up {result['speedup']:.1f}" if result["speedup"] else "a peer is more accurate"
    if result.get("speedup_compiled"):
        line += f", over torch.compile {result['speedup_compiled']:.1f}"
    return line


if __name__ == "__main__":
    main()
