"""Time tsjax beside the same models in PyTorch, and its command beside NeuralForecast.

The peers come with `pip install -e ".[bench]"`, or from the interpreter `--peer-python`.
Results go to results/speed.json and from there to docs/performance.md, which gives the method.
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

from experiments.speed_cases import records
from experiments.speed_cases.cases import CASES, WHOLE_COMMAND
from experiments.speed_cases.comparing import compare
from experiments.speed_cases.processes import BenchmarkError, has_package
from experiments.speed_cases.tables import write_tables
from experiments.speed_cases.whole_command import whole_command


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [*CASES, WHOLE_COMMAND]
    add("--cases", nargs="+", choices=names, metavar="CASE", help=f"of: {', '.join(names)}")
    add("--json", action="store_true", help="print the results as JSON")
    add("--peer-python", default=sys.executable, metavar="PATH", help="a Python with PyTorch")
    add("--rounds", type=int, default=3, metavar="N", help="turns that each side takes (3)")
    add("--eager-only", action="store_true", help="leave torch.compile out")
    add("--quick", action="store_true", help="tiny sizes, to see that it works; saves nothing")
    add("--no-run", action="store_true", help="only write the docs")
    args = parser.parse_args()
    if args.no_run:
        write_tables()
        return
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")

    # Absolute, since the workers start in other folders. Resolving it would leave its venv.
    python = str(Path(shutil.which(args.peer_python) or args.peer_python).absolute())
    chosen = args.cases or names
    if not args.cases and not has_package(python, "neuralforecast"):
        print(f"Leaving out {WHOLE_COMMAND}: there is no NeuralForecast.", file=sys.stderr)
        chosen = list(CASES)
    for package in ["torch", *(["neuralforecast"] if WHOLE_COMMAND in chosen else [])]:
        if not has_package(python, package):
            parser.error(f'{python} has no {package}: install ".[bench]", or give --peer-python')

    os.environ["JAX_PLATFORMS"] = "cpu"  # The peers run there.
    try:
        results = {name: _measure(name, python, args) for name in chosen}
    except BenchmarkError as error:
        parser.exit(1, f"{error}\n")
    if args.json:
        print(json.dumps(results, indent=1))
    if not args.quick:
        write_tables()


def _measure(name: str, python: str, args: argparse.Namespace) -> dict[str, Any]:
    stages: Iterable[dict[str, Any]]
    if name == WHOLE_COMMAND:
        stages = whole_command(python, args.quick)
    else:
        peers = ["eager"] if args.eager_only else ["eager", "compiled"]
        stages = [compare(name, python, peers, args.rounds, args.quick)]
    for result in stages:
        if not args.quick:
            records.add("speed", name, result)
    line = f"speed-up {result['speedup']:.1f}" if result["speedup"] else "a peer is more accurate"
    if result.get("speedup_compiled"):
        line += f", over torch.compile {result['speedup_compiled']:.1f}"
    print(f"{name}: {line}", file=sys.stderr if args.json else sys.stdout, flush=True)
    return result


if __name__ == "__main__":
    main()
