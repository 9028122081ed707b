"""The speed tables of docs/reference/performance.md."""

from typing import Any

from benchmarks.speed_cases import records
from benchmarks.speed_cases.cases import CASES, WAITING, WHOLE_COMMAND
from docs.tools.blocks import write_table

_SIDES = {"tsjax": "tsjax", "eager": "Eager", "compiled": "Compiled"}


def write_tables() -> None:
    results = records.read("speed")
    cases = {f"`{name}`": results[name] for name in CASES if name in results}
    if cases:
        write_table(records.PAGE, "speed", [{"Case": n} | _speed(r) for n, r in cases.items()])
    if WHOLE_COMMAND in results:
        write_table(records.PAGE, "commands", _commands(results[WHOLE_COMMAND]))
    if waits := [_wait(title, results[name]) for name, title in WAITING.items() if name in results]:
        write_table(records.PAGE, "waiting", waits)


def _wait(title: str, result: dict[str, Any]) -> dict[str, str]:
    ours, theirs = result["tsjax"], result.get("autoets")
    row = {
        "Command": title,
        "Seconds": f"{ours['seconds']:.1f}",
        "Peak GB": f"{ours['peak_gb']:.2f}",
        "Error": f"MASE {ours['mase']:.3f}" if theirs else f"MSE {ours['mse']:.3f}",
    }
    if theirs:
        row["AutoETS, s"] = f"{theirs['seconds']:.1f}"
        row["Its error"] = f"MASE {theirs['mase']:.3f}"
        row["Time over AutoETS's"] = f"{ours['seconds'] / theirs['seconds']:.2f}"
    return row


def _speed(result: dict[str, Any]) -> dict[str, str]:
    compiled = result["speedup_compiled"]
    return {
        **{f"{_SIDES[side]}, s": f"{seconds:.3g}" for side, seconds in result["seconds"].items()},
        "Speed-up over eager": f"{result['speedup']:.1f}",
        **({} if compiled is None else {"Over compiled": f"{compiled:.1f}"}),
    }


def _commands(result: dict[str, Any]) -> list[dict[str, str]]:
    def row(name: str, run: dict[str, Any], warm: str = "") -> dict[str, str]:
        return {
            "Command": name,
            "Seconds": f"{run['seconds']:.1f}",
            "With a warm cache": warm,
            "Peak GB": f"{run['peak_gb']:.2f}",
            "Test MSE": f"{run['mse']:.3f}",
            "Windows": f"{run['windows']:,}",
        }

    ours = [
        row(f"`tsjax train --model {name}`", runs["cold"], f"{runs['warm']['seconds']:.1f}")
        for name, runs in result["tsjax"].items()
    ]
    peers = result["neuralforecast"].items()
    return ours + [row(f"NeuralForecast {name}", run) for name, run in peers]
