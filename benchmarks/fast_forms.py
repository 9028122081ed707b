"""Measure what each fast form gains, what bfloat16 gains, or the speed against another checkout.

Run it on one core, as with `taskset -c 0`. Results go to results/ and to the manual.
"""

import argparse
import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from benchmarks.speed_cases import records
from benchmarks.speed_cases.cases import CASES, Case
from benchmarks.speed_cases.interleaving import other_checkout, relative_times
from benchmarks.speed_cases.tsjax_side import TsjaxSide
from docs.tools.blocks import markdown_table, write_table
from tsjax.kernels.forms import ALL, without
from tsjax.training.sizing import footprint


def _steps(model: str, dataset: str, preset: str, steps: int, **settings: object) -> Case:
    return Case(model, dataset, "train", preset, settings, steps)


# Short pieces of work, so that there can be many turns, and the forms that each is to show.
_WORK = {
    "FeTS step, `paper`": (
        _steps("fets", "ETTh1", "paper", 1, batch=24),
        [ALL, "fets_from_patches", "patch_polynomial", "shifted_taps", "polynomial_sines"],
    ),
    "TimeLinear step, weather": (
        _steps("timelinear", "weather", "paper", 10),
        [ALL, "width_first_timester", "distinct_stamps"],
    ),
    "TimeLinear step, ETTh1": (_steps("timelinear", "ETTh1", "paper", 40), ["distinct_windows"]),
    "ACNet forecast": (
        Case("acnet", "ETTh1", "score", "fast", {"batch": 256}),
        [ALL, "gated_by_products", "counted_median"],
    ),
    "ACNet step": (_steps("acnet", "ETTh1", "fast", 10), ["shifted_copies"]),
    "Ridge solve": (Case("ridge", "ETTh1", "fit", "fast"), ["triangular_gram"]),
    "PatchTST step, with AdaFE": (
        _steps("patchtst", "ETTh1", "fast", 20, adafe=True),
        ["folded_adafe", "flat_dense", "closed_form_norm", "hashed_dropout"],
    ),
}
_ROUNDED = ["fets-etth1-train", "fets-weather-train", "timelinear-etth1-epoch"]


def _work(case: Case, *off: str) -> Callable[[], None]:
    footprint.cache_clear()  # Each side cuts its batches to suit its own arrays.
    with without(*off):
        side = TsjaxSide(case, Path(), quick=False)

    def work() -> None:
        with without(*off):
            side.work()

    return work


def measure_forms(models: list[str] | None, rounds: int) -> None:
    for label, (case, forms) in _WORK.items():
        if models is None or case.model in models:
            times = relative_times([_work(case), *(_work(case, form) for form in forms)], rounds)
            gains = dict(zip(forms, times[1:], strict=True))
            records.add("fast_forms", label, gains)
            print(label, {form: round(gain, 2) for form, gain in gains.items()}, flush=True)
    stored = records.read("fast_forms")
    rows = [
        {
            "Work": label,
            "Fast form": "All together" if form == ALL else f"`{form}`",
            "Speed-up": f"{stored[label][form]:.2f}",
        }
        for label, (_, forms) in _WORK.items()
        for form in forms
        if form in stored.get(label, {})
    ]
    write_table(records.PAGE, "forms", rows)


def measure_bfloat16(rounds: int) -> None:
    rows = []
    for name in _ROUNDED:
        case = CASES[name]
        rounded = dataclasses.replace(case, settings=case.settings | {"precision": "bfloat16"})
        _, gain = relative_times([_work(rounded), _work(case)], rounds)
        row = {"Case": f"`{name}`", "Speed-up in bfloat16": f"{gain:.2f}"}
        for precision in ("float32", "bfloat16") if case.dataset == "ETTh1" else ():
            series, settings = tsjax.load_dataset(case.dataset), {"precision": precision}
            fitted = tsjax.fit(case.model, series, horizon=96, settings=settings, progress=False)
            row[f"Test MSE, {precision}"] = f"{tsjax.evaluate(fitted, series)['mse']:.4f}"
        rows.append(row)
    print(markdown_table(rows))


def compare_checkouts(other: Path, rounds: int) -> None:
    for name, case in CASES.items():
        with other_checkout(other) as module:
            theirs = module.TsjaxSide(case, Path(), quick=False).work
        _, gain = relative_times([_work(case), theirs], rounds)
        print(f"{name}: {gain:.2f} times as fast as in {other}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15, metavar="N", help="turns of a side (15)")
    add = parser.add_mutually_exclusive_group().add_argument
    models = sorted({case.model for case, _ in _WORK.values()})
    add("--models", nargs="*", choices=models, help="measure only these models' forms")
    add("--bfloat16", action="store_true", help="time and score bfloat16 products instead")
    add("--against", type=Path, metavar="DIR", help="time the speed cases against that checkout")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if args.bfloat16:
        measure_bfloat16(args.rounds)
    elif args.against is None:
        measure_forms(args.models, args.rounds)
    elif (args.against / "benchmarks" / "speed_cases").is_dir():
        compare_checkouts(args.against, args.rounds)
    else:
        parser.error(f"{args.against} is not a checkout of tsjax")


if __name__ == "__main__":
    main()
