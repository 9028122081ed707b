"""What each of `auto`'s mechanisms and members earns, measured by switching it off.

    python benchmarks/auto_ablation.py TASKS CASES CACHE

TASKS and CASES are as for chain_ablation.py, and no test row is read. The members' forecasts of the
tasks are made once and kept in CACHE, so each variant only weighs and calibrates them again. Empty
CACHE after changing a member. The losses are printed, as are the cases that a variant spoils. Those
of three windows also go to results/auto_ablation.csv and the manual.
"""

import argparse
import contextlib
import io
import json
import pickle
import runpy
import sys
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from benchmarks.speed_cases.records import RESULTS
from docs.tools.blocks import write_table
from tsjax.cli.main import main
from tsjax.data.names import places_in
from tsjax.data.origins import Origins, values_after
from tsjax.data.panel import Panel
from tsjax.evaluation.cutoffs import choose_cutoffs
from tsjax.forecasters.auto import search, weights
from tsjax.forecasters.auto.member import Member
from tsjax.forecasters.base import BasePredictor, FitLog, Runtime, Task
from tsjax.forecasters.calibrated import Calibrated, with_scale
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.sizes import observed_rows
from tsjax.models.wrappers import blend
from tsjax.pipeline.plan import plan_roles
from tsjax.pipeline.roles import assign_roles
from tsjax.probabilistic.forecast import DECILES, Forecast
from tsjax.transforms.level_shift import level_shift
from tsjax.transforms.repairs import repaired

# For each mechanism, a name to replace in a module, and what switches it off there.
MECHANISMS: dict[str, tuple[Any, str, Any]] = {
    "pooled weights": (weights, "weigh", lambda loss, start, *_: start),
    "confidence": (blend, "confidence", lambda widths, axis: np.ones_like(widths)),
    "dropping light members": (search, "_LEAST_WEIGHT", 0.0),
}
_TABLE, _WHOLE, _WINDOWS = RESULTS / "auto_ablation.csv", "nothing", 3


def digest(panel: Panel) -> Any:
    cells = panel.values.tobytes() + np.asarray(panel.inputs, float).tobytes()
    return zlib.crc32(cells), panel.unknown


@dataclass(frozen=True, eq=False)
class Cached(BasePredictor):
    """A member that makes each forecast once. It is fitted only if one is missing from `made`.

    Attributes:
        made: Forecasts, by the number of `steps`, the series and the row.
        steps: The method and the arguments of each thing that it has learned from so far.
    """

    forecaster: Any
    setup: Setup
    made: dict[Any, Any]
    fitted: dict[int, Any]
    steps: tuple[tuple[Any, ...], ...] = ()
    log: FitLog = BasePredictor.log

    def fit(self, train: Panel, task: Task) -> "Cached":
        return replace(self, steps=(("fit", train, task),))

    def refit(self, train: Panel, task: Task) -> "Cached":
        return replace(self, steps=(*self.steps, ("refit", train, task)))

    def update(self, panel: Panel) -> "Cached":
        return replace(self, steps=(*self.steps, ("update", panel)))

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        names = np.array(panel.names, object)[origins.series]
        made = self.made.setdefault((len(self.steps), digest(panel)), {})
        keys = list(zip(names, origins.rows.tolist(), strict=True))
        if any(key not in made for key in keys):
            forecast = self._predictor(len(self.steps)).predict(panel, origins)
            deciles = [] if forecast.quantiles is None else [forecast.quantiles]
            made |= zip(keys, np.concatenate([forecast.mean[..., None], *deciles], -1), strict=True)
        values = np.array([made[key] for key in keys])
        spread = (DECILES, values[..., 1:]) if values.shape[-1] > 1 else (None, None)
        return Forecast(panel, origins, values[..., 0], *spread)

    def _predictor(self, steps: int) -> Any:
        if steps and steps not in self.fitted:
            method, *arguments = self.steps[steps - 1]
            self.fitted[steps] = getattr(self._predictor(steps - 1), method)(*arguments)
        return self.fitted[steps] if steps else self.forecaster


class Window(NamedTuple):
    """The history at a cutoff, the same as a forecast reads it, and what came."""

    history: Panel
    panel: Panel
    origins: Origins
    truth: np.ndarray
    scale: np.ndarray


def backtest_of(task: Any, folder: Path, most: int) -> tuple[Plan, list[Window]]:
    """Up to `most` windows, just before a task's test rows."""
    table = pd.read_csv(folder / f"{task.name}.csv.gz", dtype={"unique_id": str})
    table = table[
        table.groupby("unique_id").cumcount(ascending=False) >= task.horizon * task.windows
    ]
    series = tsjax.read(table, time="ds", id="unique_id")
    known = {"targets": "y", "known": task.known.split()} if task.known else {}
    request = Request("auto", horizon=task.horizon, refit=True, **known)
    roles = assign_roles(request, series)
    whole, horizon = roles.panel, task.horizon
    kind = "date" if table.groupby("unique_id")["ds"].max().nunique() == 1 else "own-end"
    planned, stages, windows = None, [], min(task.windows, most)
    for cutoff in choose_cutoffs(whole, roles.is_target, horizon, windows, horizon, kind):
        history = whole.until(cutoff.rows)
        history = history.head(observed_rows(history, each=True))
        planned = planned or plan_roles(
            request, roles._replace(panel=history, targets=history.names), series
        )
        season, raw = planned.setup.season, whole.until(cutoff.rows, horizon)
        panel = level_shift(repaired(raw, season), season)[0]
        origins = Origins.at_end(panel)
        truth = values_after(
            whole, Origins(places_in(whole.names, raw.names), origins.rows), horizon
        )
        changes = pd.Series(raw.values).groupby(raw.owners).diff(task.season).abs()
        scale = changes.groupby(raw.owners).mean().replace(0, np.nan).to_numpy()
        if task.loss == "WQL":
            scale = np.full(len(scale), np.nanmean(np.abs(truth)))
        stages.append(Window(repaired(history, season), panel, origins, truth, scale))
    assert planned is not None
    return planned, stages


def loss_of(planned: Plan, windows: list[Window]) -> float:
    """The mean quantile loss of the windows."""
    task, losses = planned.task(Runtime()), []
    ensemble = planned.forecaster.fit(planned.panel, task)
    record = ensemble.log.held_out
    origins = Origins(record.series, planned.panel.observed_span()[1][record.series] - record.ages)
    predictor = Calibrated.of(ensemble, with_scale(record, ensemble.setup, planned.panel, origins))
    predictor = replace(predictor, predictor=ensemble.refit(planned.panel, task))
    for number, (history, panel, origins, truth, scale) in enumerate(windows):
        predictor = predictor.following(history).learning(history) if number else predictor
        forecast = replace(predictor, levels=DECILES).predict(panel, origins)
        floor = np.where(planned.setup.never_negative(panel), 0, -np.inf)[origins.series]
        errors = truth[..., None] - np.maximum(forecast.quantiles, floor[:, None, None])
        loss = 2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(-1) / scale[:, None]
        losses.append(np.nanmean(loss))
    return float(np.mean(losses))


@contextlib.contextmanager
def without(variant: str, made: dict[str, Any], fitted: dict[str, Any]) -> Iterator[None]:
    """`auto` without a mechanism or a member, and with members that keep their work in these."""
    fit = search.Auto.fit

    def cached_fit(auto: search.Auto, train: Panel, task: Task) -> Any:
        team = []
        for member in auto.members:
            kept = (made.setdefault(member.name, {}), fitted.setdefault(member.name, {}))
            cached = Cached(member.forecaster(auto.setup), auto.setup, *kept)
            team.append(replace(member, model=cached))
        return fit(replace(auto, members=_leaving_out(variant, team)), train, task)

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(search.Auto, "fit", cached_fit))
        if variant in MECHANISMS:
            stack.enter_context(mock.patch.object(*MECHANISMS[variant]))
        yield


def _leaving_out(name: str, team: list[Member]) -> tuple[Member, ...]:
    """The others of its pool take over a member's starting weight."""
    others = [member for member in team if member.name != name]
    for gone in (member for member in team if member.name == name):
        pool = [
            m.name for m in others if (m.share, not m.settings) == (gone.share, not gone.settings)
        ]
        if np.isclose(gone.share * (len(pool) + 1), 1):
            others = [replace(m, share=1 / len(pool)) if m.name in pool else m for m in others]
    return tuple(others or team)


def losses_of(planned: Plan, windows: list[Window], cache: Path) -> dict[str, float]:
    """For each variant that bears on a task."""
    made = pickle.loads(cache.read_bytes()) if cache.exists() else {}
    variants = [_WHOLE, *MECHANISMS, *(member.name for member in planned.forecaster.members)]
    losses: dict[str, float] = {}
    fitted: dict[str, Any] = {}
    for variant in variants:
        with without(variant, made, fitted):
            losses[variant] = loss_of(planned, windows)
    cache.write_bytes(pickle.dumps(made))
    return losses


def holds(case: dict[str, Any], folder: Path) -> bool:
    faults_of = runpy.run_path(str(folder / "check.py"))["forecast_faults"]
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stderr(io.StringIO()):
        command = ["forecast", folder / case["file"], "--horizon", case["horizon"], "--no-report"]
        if main([*map(str, command), *case.get("flags", "").split(), "--out", f"{out}/out.csv"]):
            return False
        table = pd.read_csv(f"{out}/out.csv", dtype={"unique_id": str, "ds": str})
    return not any(
        any(faults_of(table[table["unique_id"] == name], case["horizon"], wanted))
        for name, wanted in case["series"].items()
    )


def spoiling(case: dict[str, Any], folder: Path) -> Iterator[str]:
    """The variants with which a case no longer holds."""
    made: dict[str, Any] = {}
    fitted: dict[str, Any] = {}
    with without(_WHOLE, made, fitted):
        held = holds(case, folder)
    for variant in (*MECHANISMS, *made) if held and made else ():
        with without(variant, made, fitted):
            if not holds(case, folder):
                yield variant


def write(losses: dict[str, dict[str, float]], groups: dict[str, str]) -> None:
    """Put these tasks' columns into the table, whose others stay."""
    kept = {name: column.dropna() for name, column in pd.read_csv(_TABLE, index_col=0).items()}
    columns = kept | losses
    variants = dict.fromkeys(variant for name in groups for variant in dict(columns[name]))
    table = pd.DataFrame(columns).loc[list(variants), list(groups)]
    table.to_csv(_TABLE, index_label="without", float_format="%.6g")
    rises = (table / table.loc[_WHOLE] - 1).drop(_WHOLE)
    means = rises.T.groupby(groups, sort=False).mean()
    rows = [
        {"Without": variant, "Tasks": rises.loc[variant].count()}
        | {group: f"{round(rise, 3) + 0:+.1%}" for group, rise in means[variant].dropna().items()}
        | {"Most on one task": f"{round(rises.loc[variant].max(), 3) + 0:+.1%}"}
        for variant in rises.index
    ]
    write_table("docs/reference/members.md", "ablation", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for folder in ("tasks", "cases", "cache"):
        parser.add_argument(folder, type=Path)
    parser.add_argument("--only", nargs="+", help="names of tasks, and files of cases")
    parser.add_argument("--windows", type=int, default=_WINDOWS, help="the most for a task")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    tasks, results = pd.read_csv(args.tasks / "tasks.csv", keep_default_na=False), {}
    for task in tasks.itertuples():
        if args.only is None or task.name in args.only:
            backtest = backtest_of(task, args.tasks, args.windows)
            results[task.name] = losses_of(*backtest, args.cache / f"{task.name}.pkl")
            print(task.name, pd.Series(results[task.name]).to_string(), sep="\n", flush=True)
    if args.windows == _WINDOWS:
        write(results, dict(zip(tasks["name"], tasks["group"], strict=True)))
    for case in json.loads((args.cases / "cases.json").read_text()):
        chosen = "series" in case and (args.only is None or case["file"] in args.only)
        if chosen and (spoilt := list(spoiling(case, args.cases))):
            print(f"{case['file']} needs {', '.join(spoilt)}")
