"""Each backbone with and without TimeSter, and two with and without AdaFE, at horizon 96."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.runner import Run, main, results, write_table
from experiments.studies.comparing import NOT_RUN, PAGE, changed, score
from experiments.studies.published import BACKBONES_ON_ETTH1

DATASETS = ("ETTh1", "ETTh2", "weather")
BACKBONES = ("rlinear", "dlinear", "fits", "patchtst", "itransformer", "moderntcn", "timesnet")
PLUGINS = {"timester": BACKBONES, "adafe": ("patchtst", "timesnet")}


def _pair(plugin: str, backbone: str, dataset: str) -> tuple[Run, Run]:
    alone = Run(backbone, dataset)
    return alone, changed(alone, f"{plugin}=true")


RUNS = [
    run
    for dataset in DATASETS
    for plugin, backbones in PLUGINS.items()
    for backbone in backbones
    for run in _pair(plugin, backbone, dataset)
]


def write() -> None:
    write_table(PAGE, "backbones", map(_backbone_row, BACKBONES))
    for plugin, backbones in PLUGINS.items():
        rows = [
            {"": backbone} | {each: _cell(*_pair(plugin, backbone, each)) for each in DATASETS}
            for backbone in backbones
        ]
        write_table(PAGE, plugin, rows)


def _cell(alone: Run, plugged: Run) -> str:
    if results([alone, plugged]).empty:
        return NOT_RUN
    return f"{score(alone)} → {score(plugged, alone)}"


def _backbone_row(backbone: str) -> dict[str, str]:
    run, published = Run(backbone, "ETTh1"), BACKBONES_ON_ETTH1.get(backbone)
    row = {"": backbone, "tsjax": score(run), "Published": f"{published or 'none at hand'}"}
    if published and len(done := results([run])):
        row["Difference"] = f"{done['mse'].item() / published - 1:+.1%}"
    return row


if __name__ == "__main__":
    main(__doc__, RUNS, write)
