"""Whole jobs as users run them: `tsjax train` with a resume, and `auto`."""

import contextlib
import functools
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tsjax
from benchmarks.speed_cases.generated import generated_panel, generated_series
from experiments.device_checks.check import Check
from experiments.device_checks.models import distance
from tsjax.cli.main import main
from tsjax.training.progress import watched_by

# A GPU's sums vary from run to run, and Adam lets the difference grow.
_RETRAINED = 2e-2
_INTERRUPTED = 130


def checks(model: str, quick: bool, folder: Path) -> Iterator[Check]:
    @functools.cache
    def unbroken(parallel: str) -> np.ndarray:
        return _trained(model, quick, folder / parallel, parallel, interrupt=False)

    def resumed(parallel: str) -> float:
        out = folder / f"{parallel}-resumed"
        return distance(_trained(model, quick, out, parallel, interrupt=True), unbroken("jit"))

    for parallel in ("jit", "pmap"):
        name = f"train {model}: resumed under {parallel}, against unbroken"
        yield Check(name, functools.partial(resumed, parallel), _RETRAINED)
    budget = 0.02 if quick else 0.5
    hourly = generated_series(1000 if quick else 8000, 3)
    yield Check("auto, hourly: error over the naive one", lambda: _auto(hourly, 24, budget), 0.9)
    panel = tsjax.read(generated_panel(84, 20 if quick else 200))
    yield Check("auto, panel: error over the naive one", lambda: _auto(panel, 12, budget), 0.9)


def _trained(model: str, quick: bool, out: Path, parallel: str, interrupt: bool) -> np.ndarray:
    """Run the command on the bundled sample. Returns the saved run's standardised forecast."""
    command = f"train --dataset sample --model {model} --horizon 24 --lookback 96".split()
    command += ["--parallel", parallel, "--out", str(out), "--resume", "--set", "validations=2"]
    command += ["--set", f"steps={4 if quick else 100}"]
    shares_done: list[float] = []

    def stop_after_a_checkpoint(done: float, error: float | None) -> None:
        if done > 0.5:
            raise KeyboardInterrupt

    if interrupt:
        with watched_by(stop_after_a_checkpoint):
            _run(command, _INTERRUPTED)
    with watched_by(lambda done, error: shares_done.append(done)):
        _run(command, 0)
    if interrupt and min(shares_done) <= 0.5:
        raise RuntimeError("the run started again, and did not go on from its checkpoint")
    series = tsjax.load_dataset("sample")
    forecast = tsjax.forecast(tsjax.load(out), series)["forecast"].to_numpy()
    values = series.values
    return (forecast.reshape(values.shape[1], -1).T - np.nanmean(values, 0)) / np.nanstd(values, 0)


def _run(command: list[str], expected: int) -> None:
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        status = main(command)
    if status != expected:
        raise RuntimeError(f"it ended with status {status}: {output.getvalue()[-250:]}")


def _auto(series: tsjax.Series, season: int, budget: float) -> float:
    """`auto`'s RMSE over the last season, as a share of that of repeating the one before."""
    past = series.slice(0, -season)
    fitted = tsjax.fit("auto", past, horizon=season, budget=budget, progress=False)
    forecast = tsjax.forecast(fitted, past)["forecast"].to_numpy().reshape(-1, season).T
    actual, naive = series.values[-season:], past.values[-season:]
    sizes = past.values.std(0)
    own, repeated = (np.linalg.norm((guess - actual) / sizes) for guess in (forecast, naive))
    return float(own / repeated)
