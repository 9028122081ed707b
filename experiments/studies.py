"""The papers' studies, each a call of `tsjax.compare`. Their scores go into results/runs.csv.

    python experiments/studies.py fets timelinear

Then `python docs/tools/studies.py` writes the manual's tables from them.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from tsjax.files import write_atomically

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "experiments" / "results"
KEY = ["model", "dataset", "horizon", "seed"]

HOURLY = ("ETTh1", "ETTh2")
STANDARD = (*HOURLY, "ETTm1", "ETTm2", "weather")
PEMS = ("PEMS03", "PEMS04", "PEMS07", "PEMS08")
LONG, ILLNESS = (96, 192, 336, 720), (24, 36, 48, 60)
BASELINES = ("ridge", "seasonal-naive", "last-value")
BACKBONES = ("rlinear", "dlinear", "fits", "patchtst", "itransformer", "moderntcn", "timesnet")
PLUGINS = {"timester": BACKBONES, "adafe": ("patchtst", "timesnet")}


class Study(NamedTuple):
    """The arguments of `compare`. A model whose name has capitals is a class in variants.py."""

    models: Iterable[str]
    datasets: tuple[str, ...] = HOURLY
    horizons: tuple[int, ...] = (96,)
    seeds: int = 1


def published(*settings: str, model: str = "timelinear") -> str:
    """TimeLinear, or a variant of it, with its authors' recipe."""
    return f"{model}[{','.join(['preset=paper', *settings])}]"


def rebuilt(*settings: str) -> str:
    return published(*settings, model="TimeLinearVariant")


# Each ablation's models by their label. The others are compared with the first.
_REMOVED = {
    "no deformable convolution": "deformable=false",
    "no temporal module": "temporal=false",
    "neither": "deformable=false,temporal=false",
}
_CALENDARS = ("hour,weekday", "hour,season", "hour,weekday,month,season")
ABLATIONS = {
    "fets": {
        "FeTS (width 32, lookback 336, frozen scorer)": "fets",
        "AdaFE replaced by its convolution, unmasked": "FeTSVariant[adafe=replaced]",
        "AdaFE removed": "FeTSVariant[adafe=removed]",
        "DSFFN replaced by a plain FFN": "FeTSVariant[dsffn=replaced]",
        "DSFFN removed": "FeTSVariant[dsffn=removed]",
        "trained scorer": "fets[train_scorer=true]",
        **{f"width {n}": f"fets[width={n}]" for n in (16, 64)},
        **{f"lookback {n}": f"fets[lookback={n}]" for n in (96, 192, 512)},
    },
    "timelinear": {
        "TimeLinear (variant 6, `hour`)": published(),
        "variant 1: history alone (beta 1)": published("calendar=none"),
        "variant 2: future stamps alone": rebuilt("joining=future", "beta=0"),
        "variant 3: past stamps alone (beta 0)": published("beta=0"),
        "variant 4: future stamps added to the forecast": rebuilt("joining=future"),
        "variant 5: past stamps added to the window": rebuilt("joining=input"),
        **{f"beta {beta}": published(f"beta={beta}") for beta in (0.1, 0.9)},
        **{f"`{names}`": published(f"calendar={names}") for names in _CALENDARS},
        "no ReLU": rebuilt("without=relu"),
        "no LayerNorm": rebuilt("without=norm"),
        "no convolution": rebuilt("without=conv"),
        "one hidden layer": rebuilt("layers=one"),
        "no hidden layer": rebuilt("layers=none"),
    },
    "timelinear-lookback": {
        "TimeLinear": published("lookback=336"),
        "variant 1": published("calendar=none", "lookback=336"),
        "variant 4": rebuilt("joining=future", "lookback=336"),
        "variant 5": rebuilt("joining=input", "lookback=336"),
    },
    # The paper varies only the first hidden layer, whose published width is the channel count.
    "timelinear-sizes": {
        "published sizes": published("hidden1=7"),
        **{f"kernel {n}": published(f"kernel={n}") for n in (1, 3, 5, 7, 9)},
        **{f"first hidden layer {n}": published(f"hidden1={n}") for n in (2, 4, 14, 28)},
    },
    "acnet": {
        "ACNet": "acnet",
        **{label: f"ACNetVariant[{off}]" for label, off in _REMOVED.items()},
        "no denoising": "ACNetVariant[denoised=false]",
        "no direct link": "acnet[direct_link=false]",
        "solve only (`steps=0`)": "acnet[steps=0]",
    },
    # The direct link can make up for a missing module, and the paper's model has none.
    "acnet-unlinked": {
        "no direct link": "acnet[direct_link=false]",
        **{f"and {label}": f"ACNetVariant[direct_link=false,{o}]" for label, o in _REMOVED.items()},
    },
    "acnet-lookback": {
        "solve only, lookback 96": "acnet[steps=0]",
        **{f"lookback {n}": f"acnet[steps=0,lookback={n}]" for n in (48, 192, 336)},
    },
}
# ACNet on long data, where its preset mixes channels and solves a head for each.
_SHORT_PRESET = (
    "mix_channels=false,per_channel=false,hidden=512,steps=400,validations=2,schedule=constant,"
    "learning_rate=0.001,solve_rows=120000"
)
ACNET_LONG = {
    "ACNet": "acnet",
    "no deformable convolution": "ACNetVariant[deformable=false]",
    "no convolutions": "ACNetVariant[deformable=false,temporal=false]",
    "the preset for shorter data": f"acnet[{_SHORT_PRESET}]",
    "the same with free taps": f"acnet[{_SHORT_PRESET},nearby_taps=false]",
}
# Without the minute and with it. Of each pair, one is the published recipe.
MINUTE = {
    "ETTm1": (published("calendar=hour"), published()),
    "ETTm2": (published(), published("calendar=minute,hour")),
}
# For each data set, the best on validation at horizon 336 of a few lookbacks and recipes.
_SHORT = "steps=1000,validations=4,train_scorer=false"
TUNED = {
    "ETTm1": f"fets[lookback=1440,patch=96,stride=48,augment=true,{_SHORT}]",
    "ETTm2": f"fets[lookback=720,patch=48,stride=24,augment=true,{_SHORT}]",
    "weather": f"fets[lookback=720,patch=48,stride=24,{_SHORT}]",
}
_PLUGGED = [f"{model}[{plugin}=true]" for plugin, models in PLUGINS.items() for model in models]
_UNPUBLISHED = ["fets", "timelinear", "acnet", *BASELINES]
STUDIES = {
    "main": Study(["fets", "acnet", *BASELINES], (*STANDARD, "exchange"), LONG),
    "main-seeds": Study(["fets", "acnet"], HOURLY, LONG, seeds=3),
    "main-timelinear": Study([published()], STANDARD, LONG, seeds=3),
    "main-exchange": Study(["timelinear"], ("exchange",), LONG, seeds=3),
    "main-illness": Study(_UNPUBLISHED, ("illness",), ILLNESS, seeds=3),
    "large": Study(["fets", published(), "acnet", *BASELINES], ("electricity", "traffic"), LONG),
    "solar": Study(_UNPUBLISHED, ("solar",), LONG),
    "pems": Study(_UNPUBLISHED, PEMS, (12,)),
    "fets-paper": Study(["fets", "fets[preset=paper]"], ("ETTh1",)),
    **{f"tuned-{dataset}": Study([model], (dataset,), LONG) for dataset, model in TUNED.items()},
    **{name: Study(models.values()) for name, models in ABLATIONS.items()},
    **{f"minute-{dataset}": Study(models, (dataset,)) for dataset, models in MINUTE.items()},
    "acnet-long": Study(ACNET_LONG.values(), ("ETTm1", "weather")),
    # Illness is left out: a tenth of its test windows is shorter than the horizon.
    "acnet-rivals": Study(["acnet", *BACKBONES], (*STANDARD, "exchange")),
    "plugins": Study([*BACKBONES, *_PLUGGED], (*HOURLY, "weather")),
    "backbones": Study(["rlinear", "moderntcn"], ("ETTh1",), LONG),
    "auto": Study(["auto"], STANDARD, LONG),
}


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


def recorded() -> pd.DataFrame:
    return pd.read_csv(RESULTS / "runs.csv")


def record(comparison: tsjax.Comparison) -> None:
    """Put a comparison's runs in place of their earlier rows."""
    pairs = zip(comparison.results[KEY].to_dict("records"), comparison.metrics, strict=True)
    rows = [key | _scores(metrics) for key, metrics in pairs if metrics]
    table = pd.DataFrame([*recorded().to_dict("records"), *rows])
    table = table.drop_duplicates(KEY, keep="last").sort_values(KEY)
    write_atomically(RESULTS / "runs.csv", table.to_csv(index=False, float_format="%.6g"))


def _scores(metrics: dict[str, Any]) -> dict[str, Any]:
    test = metrics["test"]
    in_units = pd.DataFrame(test["columns"].values()).astype(float).mean()
    return {
        "lookback": metrics["lookback"],
        "validation_mse": metrics["validation"]["mse"],
        **{name: test[name] for name in ("mse", "mae", "windows")},
        "mae_in_units": in_units["mae"],
        "mape_in_units": in_units["mape"],
        "rmse_in_units": in_units["mse"] ** 0.5,
        **{f"coverage_{level}": band["coverage"] for level, band in test["intervals"].items()},
        "mse_by_period": " ".join(f"{mse:.5f}" for mse in test["mse_by_period"]),
        "cpu_seconds": round(metrics["cpu_seconds"]),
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
        if not args.toy:
            record(comparison)
        print(comparison)
        failures += comparison.failures
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
