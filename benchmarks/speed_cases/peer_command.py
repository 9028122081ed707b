"""A NeuralForecast user's script: read ETTh1, train, and score every test window.

Arguments: the model's name, its settings as JSON, the CSV file, and the file for the scores.
"""

import json
import sys
from pathlib import Path

import neuralforecast
import pandas as pd
from neuralforecast import models

TRAIN, HELD_OUT, HORIZON = 8640, 2880, 96


def main(name: str, settings: str, source: str, out: str) -> None:
    wide = pd.read_csv(source, index_col=0, parse_dates=True)[: TRAIN + 2 * HELD_OUT]
    wide = (wide - wide[:TRAIN].mean()) / wide[:TRAIN].std(ddof=0)
    long = wide.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    model = getattr(models, name)(
        h=HORIZON,
        **json.loads(settings),
        accelerator="cpu",
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    forecasts = neuralforecast.NeuralForecast([model], freq="h").cross_validation(
        long, val_size=HELD_OUT, test_size=HELD_OUT, n_windows=None
    )
    scores = {
        "mse": float(((forecasts[name] - forecasts["y"]) ** 2).mean()),
        "windows": int(forecasts["cutoff"].nunique()),
        "version": neuralforecast.__version__,
    }
    Path(out).write_text(json.dumps(scores))


if __name__ == "__main__":
    main(*sys.argv[1:])
