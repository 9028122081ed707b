"""tsjax's worker. It plans the case, and leaves the peers its data, weights and recipe."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pywt
from flax.traverse_util import flatten_dict

import tsjax
from benchmarks.speed_cases import profiling
from benchmarks.speed_cases.cases import CASES, Case
from benchmarks.speed_cases.generated import WIDE, generated_series
from benchmarks.speed_cases.jobs import planned_job
from benchmarks.speed_cases.processes import Side
from tsjax.forecasters.request import Request
from tsjax.models.registry import describe
from tsjax.training import loop, penalties
from tsjax.training.batch import gather
from tsjax.training.devices import use_cpu_cores
from tsjax.training.feed import Measure
from tsjax.training.progress import Progress
from tsjax.training.sampling import Origins, subsample
from tsjax.training.steps import eval_step, predict
from tsjax.training.trainer import _INTERIM_ROWS

_QUICK: dict[str, dict[str, Any]] = {
    "fets": {"patch": 8, "stride": 4, "width": 8, "single_channel": False},
    "timelinear": {"calendar": "hour weekday", "hidden1": 4, "hidden2": 6},
    "acnet": {"hidden": 16},
}


def _request(case: Case, quick: bool) -> tuple[Request, tsjax.Series]:
    if quick:
        settings = {"batch": 8, "steps": 4, **_QUICK[case.model]}
        return Request(case.model, 48, 12, settings=settings), generated_series(400, 3)
    request = Request(case.model, horizon=96, preset=case.preset, settings=case.settings)
    if case.dataset in WIDE:
        return request, generated_series(*WIDE[case.dataset])
    return request, tsjax.load_dataset(case.dataset)


class TsjaxSide(Side):
    """The `Trainer` and `Feed` that `tsjax.fit` would make, kept so that they compile once."""

    def __init__(self, case: Case, folder: Path, quick: bool) -> None:
        self.case, self.folder = case, folder
        self.job, self.feed = planned_job(*_request(case, quick))
        self.trainer = loop.Trainer(self.job, self.feed)
        self.state = self.trainer.fresh_state()
        self.progress = Progress("", shown=False)
        self.steps = self.trainer.sampler.epoch_steps if case.work == "epoch" else case.steps

        # Fresh weights hold zeros, such as ACNet's head and offsets, which would hide a mistake.
        rng = np.random.default_rng(0)
        self.shaken = jax.tree.map(
            lambda leaf: leaf + 0.03 * rng.standard_normal(leaf.shape, np.float32),
            self.state.variables,
        )
        self.checked = np.array(self.job.training[:2])

    def hand_over(self) -> dict[str, Any]:
        """Write what a peer needs to do the same work."""
        job, trainer, table, devices = self.job, self.trainer, self.feed.table, self.feed.devices
        for name, variables in (("weights", self.state.variables), ("shaken", self.shaken)):
            np.savez(self.folder / name, **flatten_dict(variables, sep="/"))

        def windows(origins: Origins | None, rows: int) -> np.ndarray:
            return subsample(range(0) if origins is None else origins, rows, len(table.values))

        rows = job.recipe.solve_rows
        interim = min(rows or _INTERIM_ROWS, _INTERIM_ROWS)
        arrays: dict[str, Any] = {
            "values": table.values.T,
            "calendar": table.values.T[:, :0] if table.calendar is None else table.calendar.T,
            "wavelet": np.array(pywt.Wavelet("db4").filter_bank[2:], np.float32),
            "penalties": penalties.PENALTIES,
            "checked": self.checked,
            "training": windows(job.training, 0),
            "validation": windows(job.validation, _INTERIM_ROWS),
            "interim_training": windows(job.training, interim),
            "interim_validation": windows(job.validation, interim // 3),
            "final_training": windows(job.training, rows),
            "final_validation": windows(job.validation, rows // 3),
        }
        np.savez(self.folder / "data", **arrays)
        stops = trainer.stops if self.case.work == "fit" else [self.steps]
        rates = job.recipe.learning_rates(trainer.sampler.epoch_steps)(np.arange(stops[-1]))
        summary = {
            "model": describe(job.model),
            "lookback": job.lookback,
            "channels": len(table.values),
            "batch": job.recipe.batch,
            "steps": stops[-1],
        }
        task = {
            **summary,
            "work": self.case.work,
            "recipe": dataclasses.asdict(job.recipe),
            "stops": stops,
            "rates": np.broadcast_to(rates, stops[-1]).tolist(),
            "solve_batch": trainer.size.scoring_batch(devices)
            * trainer.size.solving_slices(devices),
        }
        (self.folder / "task.json").write_text(json.dumps(task))
        return summary

    def forecast(self) -> list[float]:
        def run(variables: Any, table: Any) -> jax.Array:
            batch = gather(table, jax.numpy.asarray(self.checked), self.trainer.layout)
            return predict(self.job.model, variables, batch)

        return np.ravel(jax.jit(run)(self.shaken, self.feed.table)).tolist()

    def warm_up(self) -> None:
        self.work()

    def work(self) -> float:
        if self.case.work == "score":
            return self._score()
        if self.case.work == "fit":
            return self._fit()
        stop = int(self.state.step) + self.steps
        self.state, loss = self.trainer.advance(self.state, stop, self.progress)
        return loss

    def profile(self) -> dict[str, Any]:
        return profiling.profile(self.work, self.folder / "trace")

    def product_rate(self) -> float:
        return profiling.product_rate()

    def version(self) -> str:
        return f"JAX {jax.__version__}"

    def _score(self) -> float:
        sums = self.feed.total(
            Measure(eval_step, (self.job.model,)),
            self.state.variables,
            np.array(self.job.training[: self.steps * self.job.recipe.batch]),
            self.trainer.layout,
            self.trainer.size.scoring_batch(self.feed.devices),
        )
        return float(sums["squared"].sum() / sums["count"].sum())

    def _fit(self) -> float:
        """`loop.train` without early stopping. That function would compile anew on each call."""
        state, scored = self.state, []
        for stop in self.trainer.stops:
            state = self.trainer.solve(self.trainer.advance(state, stop, self.progress)[0])
            scored.append((self.trainer.validate(state.variables) or 0.0, state.variables))
        error, best = min(scored, key=lambda each: each[0])
        self.trainer.finish(best)
        return error


if __name__ == "__main__":
    use_cpu_cores()
    TsjaxSide(CASES[sys.argv[1]], Path(sys.argv[2]), sys.argv[3] == "quick").serve()
