"""The runner behind every study: it trains what `results/runs.csv` lacks, and adds a row for each.

Stop it at any time. Several copies may run at once, and share the work.
"""

import argparse
import contextlib
import dataclasses
import re
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import filelock
import jax
import pandas as pd
from flax import linen as nn

import tsjax
from tsjax.files import write_atomically

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "experiments" / "results"
FIGURES = ROOT / "docs" / "figures"
_TABLE = RESULTS / "runs.csv"
_WORK = ROOT / "runs" / "studies"
_KEY = ["model", "dataset", "horizon", "preset", "settings", "seed"]


@dataclasses.dataclass(frozen=True)
class Run:
    """One training. Studies that name the same one share its row.

    Attributes:
        model: A registered name, or the name of a variant that `build` makes.
        settings: `key=value` pairs as for `--set`, with spaces between.
        build: Makes a variant's module for a series and a horizon.
        keep: Keep the run folder, to resume a long run or to look inside the model.
    """

    model: str
    dataset: str
    horizon: int = 96
    preset: str = "fast"
    settings: str = ""
    seed: int = 0
    build: Callable[[tsjax.Series, int], nn.Module] | None = None
    keep: bool = False

    @property
    def key(self) -> tuple:
        return tuple(getattr(self, name) for name in _KEY)

    @property
    def name(self) -> str:
        return re.sub(r"[^\w.=+-]+", "_", "-".join(str(part) for part in self.key if part != ""))

    def fit(self) -> tuple[tsjax.Fitted, tsjax.Series]:
        """Train it, or open it if it was kept."""
        series = tsjax.load_dataset(self.dataset)
        fitted = tsjax.fit(
            self.build(series, self.horizon) if self.build else self.model,
            series,
            horizon=self.horizon,
            preset=self.preset,
            settings=dict(pair.split("=") for pair in self.settings.split()),
            seed=self.seed,
            out=_WORK / self.name if self.keep else None,
            resume=self.keep,
            progress=self.keep,
        )
        return fitted, series


@dataclasses.dataclass(frozen=True)
class Analysis:
    """A measurement that is more than a score. `measure(dataset)` goes to `results/NAME.csv`."""

    name: str
    model: str
    dataset: str
    measure: Callable[[str], pd.DataFrame]


def findings(name: str) -> pd.DataFrame:
    """The rows that the analyses of this name have stored, each with its `dataset`."""
    path = RESULTS / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=["dataset"])


def results(runs: Iterable[Run] | None = None) -> pd.DataFrame:
    """The finished rows: all, or those of these runs."""
    if not _TABLE.exists():
        return pd.DataFrame(columns=_KEY)
    table = pd.read_csv(_TABLE, dtype={"settings": str}).fillna({"settings": ""})
    if runs is None:
        return table
    keys = {run.key for run in runs}
    return table[[key in keys for key in table[_KEY].itertuples(index=False, name=None)]]


def complete(runs: Iterable[Run | Analysis]) -> None:
    """Do each run or analysis that has no rows and that no other process is doing."""
    _WORK.mkdir(parents=True, exist_ok=True)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(_WORK / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    for run in runs:
        lock = filelock.FileLock(_WORK / f"{run.name}.lock", timeout=0)
        with contextlib.suppress(filelock.Timeout), lock:
            if isinstance(run, Analysis):
                _analyse(run)
            elif results([run]).empty:
                row = _measured(run)
                _add(row)
                print(f"{run.name}: {row['cpu_seconds']:.0f} s", file=sys.stderr, flush=True)


def main(
    description: str | None, runs: Iterable[Run | Analysis], write: Callable[[], None]
) -> None:
    """A study's command line: do the runs that are missing, then write its tables and figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--datasets", nargs="+", help="run only these")
    parser.add_argument("--models", nargs="+", help="run only these")
    parser.add_argument("--no-train", action="store_true", help="only write the docs")
    args = parser.parse_args()

    def asked(name: str, names: list[str] | None) -> bool:
        return names is None or name.lower() in map(str.lower, names)

    def wanted(run: Run | Analysis) -> bool:
        by_default = args.datasets is not None or run.dataset in _BY_DEFAULT
        return by_default and asked(run.dataset, args.datasets) and asked(run.model, args.models)

    try:
        complete([] if args.no_train else filter(wanted, runs))
    except tsjax.TsjaxError as error:
        parser.exit(2, f"{error}\n")
    write()


# The other benchmarks take hours on a CPU, and run only when they are named.
_BY_DEFAULT = ("ETTh1", "ETTh2", "ETTm1", "ETTm2", "weather", "exchange", "illness")


def _measured(run: Run) -> dict[str, Any]:
    started = time.process_time()
    fitted, series = run.fit()
    scores = tsjax.evaluate(fitted, series, baselines=False)
    blend = [row["validation_mse"] for row in fitted.leaderboard]
    in_units = pd.DataFrame(scores["columns"].values()).astype(float).mean()
    return {
        **dict(zip(_KEY, run.key, strict=True)),
        "lookback": fitted.lookback,
        "validation_mse": min(blend or fitted.history[:, 2]),
        **{name: scores[name] for name in ("mse", "mae", "windows")},
        "mae_in_units": in_units["mae"],
        "mape_in_units": in_units["mape"],
        "rmse_in_units": in_units["mse"] ** 0.5,
        **{f"coverage_{level}": each["coverage"] for level, each in scores["intervals"].items()},
        "mse_by_period": " ".join(f"{mse:.5f}" for mse in scores["mse_by_period"]),
        "cpu_seconds": round(time.process_time() - started),
    }


def _analyse(analysis: Analysis) -> None:
    stored = findings(analysis.name)
    if analysis.dataset in set(stored["dataset"]):
        return
    rows = analysis.measure(analysis.dataset)
    rows.insert(0, "dataset", analysis.dataset)
    table = pd.concat([stored, rows]) if len(stored) else rows
    text = table.to_csv(index=False, float_format="%.5g")
    write_atomically(RESULTS / f"{analysis.name}.csv", text)
    print(f"{analysis.name}-{analysis.dataset}: done", file=sys.stderr, flush=True)


def _add(row: dict[str, Any]) -> None:
    with filelock.FileLock(_WORK / "table.lock"):
        table = pd.DataFrame([*results().to_dict("records"), row]).sort_values(_KEY)
        write_atomically(_TABLE, table.to_csv(index=False, float_format="%.6g"))
