"""Another library's forecasts, for backtest.py: a line of JSON in, and one out.

It imports neither tsjax nor JAX, so that it can run in an environment of its own.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

# The statistical models fit only the newest rows, as is usual: they forget the older ones anyway.
_STATISTICAL_ROWS = 1000
_NHITS_STEPS = 100

Forecaster = Callable[[np.ndarray, int, int], np.ndarray]


def statistical(method: str) -> Forecaster:
    from statsforecast.models import MSTL, AutoETS

    def forecast(past: np.ndarray, horizon: int, season: int) -> np.ndarray:
        seasonal = method == "MSTL" and season > 1
        seasons = [season, 168] if season == 24 else [season]
        model = MSTL(season_length=seasons) if seasonal else AutoETS(season_length=season)
        channels = past[-_STATISTICAL_ROWS:].T
        return np.array([model.forecast(y=y.copy(), h=horizon)["mean"] for y in channels]).T

    return forecast


def neural() -> Forecaster:
    from neuralforecast import NeuralForecast
    from neuralforecast.models import NHITS

    def forecast(past: np.ndarray, horizon: int, season: int) -> np.ndarray:
        model = NHITS(
            h=horizon,
            input_size=min(4 * horizon, len(past) // 3),
            max_steps=_NHITS_STEPS,
            windows_batch_size=128,
            scaler_type="standard",
            logger=False,
            enable_progress_bar=False,
            enable_checkpointing=False,
            enable_model_summary=False,
        )
        table = pd.DataFrame(past).melt(var_name="unique_id", value_name="y", ignore_index=False)
        runner = NeuralForecast([model], freq=1)
        runner.fit(table.reset_index(names="ds").astype({"unique_id": int}))
        return runner.predict()["NHITS"].to_numpy().reshape(-1, horizon).T

    return forecast


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr  # The libraries print.
    forecaster = neural() if sys.argv[1] == "NHITS" else statistical(sys.argv[1])
    for request in sys.stdin:
        rows, steps, cycle = json.loads(request)
        started = time.process_time()
        values = forecaster(np.array(rows), steps, cycle).tolist()
        print(json.dumps([values, time.process_time() - started]), file=answers, flush=True)
