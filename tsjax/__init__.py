"""Time-series forecasting in JAX: FeTS, ACNet and TimeLinear as pure functions.

The names in `__all__` are the public API. They are imported on first use, so that importing
tsjax is instant and sets nothing in JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "data.benchmarks": ("load_dataset",),
    "data.calendar": ("calendar_features",),
    "data.reading": ("read",),
    "data.series": ("Series",),
    "errors": ("TsjaxError", "TsjaxWarning"),
    "forecasting.exporting": ("export",),
    "forecasting.fitted": ("Fitted",),
    "forecasting.fitting": ("fit",),
    "forecasting.forecasts": ("forecast",),
    "forecasting.online": ("replay", "update"),
    "forecasting.runs": ("load", "save"),
    "forecasting.scores": ("evaluate",),
    "layers.adafe": ("AdaFE",),
    "layers.solved_head": ("SolvedHead",),
    "layers.timester": ("TimeSter",),
    "models.acnet": ("ACNet",),
    "models.baselines": ("LastValue", "Ridge", "SeasonalNaive"),
    "models.dlinear": ("DLinear",),
    "models.fets": ("FeTS",),
    "models.fits": ("FITS",),
    "models.itransformer": ("ITransformer",),
    "models.moderntcn": ("ModernTCN",),
    "models.patchtst": ("PatchTST",),
    "models.rlinear": ("RLinear",),
    "models.timelinear": ("TimeLinear",),
    "models.timesnet": ("TimesNet",),
    "reporting.plots": ("plot",),
    "reporting.report": ("report",),
    "training.batch": ("Batch",),
    "training.devices": ("make_pmapped_step",),
    "training.heads": ("solve_head",),
    "training.least_squares": ("least_squares",),
    "training.steps": ("TrainState", "eval_step", "init_state", "make_train_step"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'tsjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tsjax.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
