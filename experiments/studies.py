"""The papers' studies, each a call of `tsjax.compare`. Their scores go into results/runs.csv.

    python experiments/studies.py fets timelinear

Then `python docs/tools/studies.py` writes the manual's tables from them.
"""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from docs.tools.blocks import markdown_table
from experiments import results
from experiments.designs import STUDIES, Study
from experiments.results import KEY, beside_published, recorded
from tsjax.files import write_atomically

ROOT = Path(__file__).resolve().parents[1]


def models_of(study: Study) -> dict[str, str]:
    return {name: "experiments.variants:" * name[0].isupper() + name for name in study.models}


def run(name: str) -> tsjax.Comparison:
    """Stop it at any time: it goes on from its folder."""
    study, out = STUDIES[name], ROOT / "runs" / "studies" / name
    models, datasets = models_of(study), study.datasets
    return tsjax.compare(models, datasets, horizons=study.horizons, seeds=study.seeds, out=out)


def toy_arguments(name: str) -> dict[str, Any]:
    """The same models for two steps on a little of the sample, which poses as the benchmark."""
    study, sample = STUDIES[name], tsjax.load_dataset("sample").slice(0, 2400)
    short = {} if name == "auto" else {"steps": 2, "validations": 1, "batch": 4}
    models = {label: (model, short) for label, model in models_of(study).items()}
    budget = {} if short else {"budget": 0.02}
    series = dataclasses.replace(sample, benchmark=study.datasets[0])
    return {"models": models, "datasets": series, "horizons": study.horizons[0]} | budget


def record(comparison: tsjax.Comparison) -> None:
    """Put a comparison's runs in place of their earlier rows."""
    pairs = zip(comparison.results[KEY].to_dict("records"), comparison.metrics, strict=True)
    rows = [key | _scores(metrics) for key, metrics in pairs if metrics]
    table = pd.DataFrame([*recorded().to_dict("records"), *rows])
    table = table.drop_duplicates(KEY, keep="last").sort_values(KEY)
    write_atomically(results.RESULTS / "runs.csv", table.to_csv(index=False, float_format="%.6g"))
    recorded.cache_clear()


def _scores(metrics: dict[str, Any]) -> dict[str, Any]:
    test = metrics["test"]
    in_units = pd.DataFrame(test["columns"].values()).astype(float).mean()
    return {
        "lookback": metrics["lookback"],
        **{name: test[name] for name in ("mse", "mae", "mape", "rmse", "windows")},
        "mae_in_units": in_units["mae"],
        "mape_in_units": in_units["mape"],
        "rmse_in_units": in_units["mse"] ** 0.5,
        **{f"coverage_{level}": band["coverage"] for level, band in test["intervals"].items()},
        "mse_by_period": " ".join(f"{mse:.5f}" for mse in test["mse_by_period"]),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--toy", action="store_true", help="only see that they run; record nothing")
    args, failures = parser.parse_args(), []
    for name in args.studies:
        try:
            comparison = tsjax.compare(**toy_arguments(name)) if args.toy else run(name)
        except tsjax.TsjaxError as error:
            parser.exit(2, f"{error}\n")
        print(comparison)
        if not args.toy:
            record(comparison)
            print(markdown_table(beside_published(STUDIES[name])))
        failures += comparison.failures
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
