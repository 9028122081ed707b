"""Which models, data sets, horizons and seeds each study compares."""

from collections.abc import Iterable
from typing import NamedTuple

LARGER = ("ETTm1", "weather")
STANDARD = ("ETTh1", "ETTh2", "ETTm1", "ETTm2", "weather")
PEMS = ("PEMS03", "PEMS04", "PEMS07", "PEMS08")
LONG, ILLNESS = (96, 192, 336, 720), (24, 36, 48, 60)
PAPERS = ("fets", "timelinear", "acnet")
BASELINES = ("ridge", "seasonal-naive", "last-value")
BACKBONES = ("rlinear", "dlinear", "fits", "patchtst", "itransformer", "moderntcn", "timesnet")


class Study(NamedTuple):
    """The arguments of `compare`. A model whose name has capitals is a class in variants.py."""

    models: Iterable[str]
    datasets: tuple[str, ...] = LARGER
    horizons: tuple[int, ...] = (96,)
    seeds: int = 1


def variant(model: str, *settings: str) -> str:
    return f"{model}[{','.join(settings)}]" if settings else model


def published(*settings: str, model: str = "timelinear") -> str:
    """TimeLinear, or a variant of it, with its authors' recipe."""
    return variant(model, "preset=paper", *settings)


def _fets_ablation(*recipe: str) -> dict[str, str]:
    """The paper's Table 2."""
    changes = {
        "AdaFE replaced by its convolution, unmasked": "adafe=replaced",
        "AdaFE removed": "adafe=removed",
        "DSFFN replaced by a plain FFN": "dsffn=replaced",
        "DSFFN removed": "dsffn=removed",
    }
    others = {label: variant("FeTSVariant", *recipe, change) for label, change in changes.items()}
    return {"FeTS": variant("fets", *recipe), **others}


def _timelinear(*settings: str, model: str = "TimeLinearVariant") -> str:
    """The published sizes and calendar, with a third of the steps."""
    return published("epochs=0,steps=600,schedule=cosine,validations=2", *settings, model=model)


_FETS, _BRIEF = "train_scorer=true,augment=false,validations=3", "steps=750,learning_rate=0.003"
# Each ablation's models by their label. The others are compared with the first.
ABLATIONS = {
    "fets": _fets_ablation(_FETS, _BRIEF),
    "fets-wide": _fets_ablation(_FETS, "width=128,ratio=1,batch=128,steps=750,learning_rate=0.001"),
    "fets-widths": {
        "width 32": variant("fets", _FETS, _BRIEF),
        **{f"width {n}": variant("fets", _FETS, _BRIEF, f"width={n}") for n in (16, 64)},
    },
    "timelinear": {
        "TimeLinear": _timelinear(),
        "the history alone": _timelinear("calendar=none", model="timelinear"),
        "the calendar alone": _timelinear("beta=0"),
        "no ReLU": _timelinear("without=relu"),
        "no LayerNorm": _timelinear("without=norm"),
        "no convolution": _timelinear("without=conv"),
        "no hidden layers": _timelinear("layers=none"),
    },
    "timelinear-calendars": {
        f"`{names}`": _timelinear(f"calendar={names}", model="timelinear")
        for names in ("hour", "minute,hour", "hour,weekday", "hour,season")
    },
    "timelinear-sizes": {
        f"beta {beta}, kernel {n}": _timelinear(f"beta={beta},kernel={n}", model="timelinear")
        for beta, n in ((0.5, 5), (0.1, 5), (0.9, 5), (0.5, 1))
    },
    "timelinear-joining": {
        "variant 6: TimeLinear": published(model="TimeLinearVariant"),
        **{
            label: published(change, model="TimeLinearVariant")
            for label, change in {
                "variant 2: future stamps alone": "joining=future,beta=0",
                "variant 3: past stamps alone": "beta=0",
                "variant 4: future stamps added to the forecast": "joining=future",
                "variant 5: past stamps added to the window": "joining=input",
            }.items()
        },
    },
    "acnet": {
        "ACNet": "acnet",
        "no deformable convolution": "ACNetVariant[deformable=false]",
        "no temporal module": "ACNetVariant[temporal=false]",
        "neither": "ACNetVariant[deformable=false,temporal=false]",
    },
    "acnet-readings": {
        "ACNet": "acnet",
        "channels unmixed": "acnet[mix_channels=false]",
        "one head for all channels": "acnet[per_channel=false]",
        "no direct link": "acnet[direct_link=false]",
    },
}
LOOKBACKS = (48, 96, 192, 336)
# Each backbone without and with the plug-in, at the lookback of the plug-in's paper.
PLUGINS = {
    "timester": {model: (model, f"{model}[timester=true]") for model in BACKBONES},
    "adafe": {
        model: (f"{model}[lookback=336]", f"{model}[lookback=336,adafe=true]")
        for model in ("patchtst", "timesnet")
    },
}


def looking_back(model: str, lookback: int) -> str:
    usual = 336 if model == "fets" else 96
    settings = ["preset=paper"] * (model == "timelinear")
    return variant(model, *settings, *[f"lookback={lookback}"] * (lookback != usual))


def _plugged(plugin: str) -> list[str]:
    return [model for pair in PLUGINS[plugin].values() for model in pair]


_UNPUBLISHED = ["fets", "timelinear", "acnet", *BASELINES]
_PUBLISHED = ["fets", published(), "acnet", *BASELINES]
STUDIES = {
    "main": Study(_PUBLISHED, STANDARD, LONG),
    "exchange": Study(_UNPUBLISHED, ("exchange",), LONG),
    "illness": Study(_UNPUBLISHED, ("illness",), ILLNESS),
    "electricity": Study(_PUBLISHED, ("electricity",), LONG),
    "traffic": Study(_PUBLISHED, ("traffic",), LONG),
    "solar": Study(_UNPUBLISHED, ("solar",), LONG),
    "pems": Study(_UNPUBLISHED, PEMS, (12,)),
    **{name: Study(models.values()) for name, models in ABLATIONS.items()},
    **{name: Study(ABLATIONS[name].values(), horizons=(96, 336), seeds=3) for name in PAPERS},
    "timelinear-joining": Study(ABLATIONS["timelinear-joining"].values(), ("ETTh1",), seeds=3),
    "backbones": Study(["acnet", *BACKBONES], ("ETTh1", *LARGER)),
    "timester": Study(_plugged("timester"), ("ETTh1", "weather")),
    "adafe": Study(_plugged("adafe"), ("ETTh1", "ETTh2", "weather")),
    "lookbacks": Study(
        [looking_back(model, n) for model in (*PAPERS, *BACKBONES) for n in LOOKBACKS], ("ETTm1",)
    ),
    "auto": Study(["auto"], STANDARD, LONG),
}
