"""Time-series forecasting in JAX: FeTS, ACNet and TimeLinear as pure functions.

The names in `__all__` are the public API. They are imported on first use, so that importing
tsjax is instant and sets nothing in JAX.
"""

import importlib
import inspect
from typing import TYPE_CHECKING, Any

from tsjax.versions import check_flax as _check_flax

# Type checkers and editors read these; at run time `__getattr__` does the work.
# ruff: noqa: F401
if TYPE_CHECKING:
    from tsjax.comparing.compare import Comparison, compare
    from tsjax.data.calendar import calendar_features
    from tsjax.data.origins import Origins
    from tsjax.data.panel import Panel
    from tsjax.data.series import Series
    from tsjax.datasets.benchmarks import load_dataset
    from tsjax.errors import TsjaxError, TsjaxWarning
    from tsjax.evaluation.backtest import backtest
    from tsjax.evaluation.leaderboard import leaderboard
    from tsjax.evaluation.metrics import bias, coverage, mae, mase, quantile_loss, rmse, wape
    from tsjax.evaluation.monitoring.monitor import monitor
    from tsjax.evaluation.online import replay
    from tsjax.evaluation.scores import evaluate
    from tsjax.forecasters.base import Forecaster, Predictor, Task
    from tsjax.io import read
    from tsjax.kernels.forms import plain_forms
    from tsjax.layers.solved_head import SolvedHead
    from tsjax.models.backbones.dlinear import DLinear
    from tsjax.models.backbones.fits import FITS
    from tsjax.models.backbones.itransformer import ITransformer
    from tsjax.models.backbones.moderntcn import ModernTCN
    from tsjax.models.backbones.patchtst import PatchTST
    from tsjax.models.backbones.rlinear import RLinear
    from tsjax.models.backbones.timesnet import TimesNet
    from tsjax.models.papers.acnet import ACNet
    from tsjax.models.papers.fets import AdaFE, FeTS
    from tsjax.models.papers.timelinear import TimeLinear, TimeSter
    from tsjax.models.pretrained.chronos2 import Chronos2
    from tsjax.models.pretrained.weights import load_chronos2
    from tsjax.models.spec import ModelSpec
    from tsjax.models.statistical.arima import ARIMA
    from tsjax.models.statistical.baselines import LastValue, Ridge, SeasonalNaive
    from tsjax.models.statistical.ets import ETS, Theta
    from tsjax.models.statistical.tsb import TSB
    from tsjax.models.wrappers.quantile_head import QuantileHead
    from tsjax.models.wrappers.with_inputs import WithInputs
    from tsjax.pipeline.fitted import Fitted
    from tsjax.pipeline.forecast import forecast, predict
    from tsjax.pipeline.update import update
    from tsjax.probabilistic.forecast import Forecast
    from tsjax.reporting.pictures.plots import plot
    from tsjax.reporting.report import report
    from tsjax.runs.export import export, export_arguments
    from tsjax.runs.fit import fit
    from tsjax.runs.folder import load, save
    from tsjax.training.batch import Batch
    from tsjax.training.functional import init_state, make_pmapped_step, make_train_step
    from tsjax.training.heads import solve_head
    from tsjax.training.least_squares import least_squares
    from tsjax.training.steps import TrainState, eval_step
    from tsjax.tuning.search import Tuned, tune

__version__ = "0.4.0"

_HOMES = {
    "comparing.compare": ("Comparison", "compare"),
    "datasets.benchmarks": ("load_dataset",),
    "data.calendar": ("calendar_features",),
    "io": ("read",),
    "data.series": ("Series",),
    "errors": ("TsjaxError", "TsjaxWarning"),
    "evaluation.backtest": ("backtest",),
    "evaluation.leaderboard": ("leaderboard",),
    "evaluation.metrics": ("bias", "coverage", "mae", "mase", "quantile_loss", "rmse", "wape"),
    "evaluation.monitoring.monitor": ("monitor",),
    "evaluation.online": ("replay",),
    "evaluation.scores": ("evaluate",),
    "pipeline.fitted": ("Fitted",),
    "pipeline.forecast": ("forecast", "predict"),
    "forecasters.base": ("Forecaster", "Predictor", "Task"),
    "pipeline.update": ("update",),
    "probabilistic.forecast": ("Forecast",),
    "data.origins": ("Origins",),
    "data.panel": ("Panel",),
    "kernels.forms": ("plain_forms",),
    "layers.solved_head": ("SolvedHead",),
    "models.papers.acnet": ("ACNet",),
    "models.statistical.baselines": ("LastValue", "Ridge", "SeasonalNaive"),
    "models.backbones.dlinear": ("DLinear",),
    "models.papers.fets": ("AdaFE", "FeTS"),
    "models.backbones.fits": ("FITS",),
    "models.backbones.itransformer": ("ITransformer",),
    "models.statistical.ets": ("ETS", "Theta"),
    "models.statistical.arima": ("ARIMA",),
    "models.statistical.tsb": ("TSB",),
    "models.backbones.moderntcn": ("ModernTCN",),
    "models.backbones.patchtst": ("PatchTST",),
    "models.wrappers.quantile_head": ("QuantileHead",),
    "models.backbones.rlinear": ("RLinear",),
    "models.pretrained.chronos2": ("Chronos2",),
    "models.pretrained.weights": ("load_chronos2",),
    "models.spec": ("ModelSpec",),
    "models.papers.timelinear": ("TimeLinear", "TimeSter"),
    "models.backbones.timesnet": ("TimesNet",),
    "models.wrappers.with_inputs": ("WithInputs",),
    "reporting.pictures.plots": ("plot",),
    "reporting.report": ("report",),
    "runs.export": ("export", "export_arguments"),
    "runs.fit": ("fit",),
    "runs.folder": ("load", "save"),
    "training.batch": ("Batch",),
    "training.functional": ("init_state", "make_pmapped_step", "make_train_step"),
    "training.heads": ("solve_head",),
    "training.least_squares": ("least_squares",),
    "training.steps": ("TrainState", "eval_step"),
    "tuning.search": ("Tuned", "tune"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)
_TAKE_TABLES = {"series", "rows", "table"}  # Parameters, for which edge.py takes any table.


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'tsjax' has no attribute {name!r}")
    try:
        value = getattr(importlib.import_module(f"tsjax.{_HOME_OF[name]}"), name)
    finally:
        if _HOME_OF[name] != "errors":  # Or that error could not be caught.
            _check_flax()
    if inspect.isfunction(value) and _TAKE_TABLES & set(inspect.signature(value).parameters):
        from tsjax.edge import taking_tables

        value = taking_tables(value)
    elif name == "read":
        from tsjax.edge import taking_dask

        value = taking_dask(value)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
