"""A StatsForecast user's script: read monthly series, and forecast with intervals on every core.

Arguments: the CSV file, the horizon, and the file for the forecasts.
"""

import sys

import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS


def main(source: str, horizon: str, out: str) -> None:
    runner = StatsForecast([AutoETS(season_length=12, alias="forecast")], freq="MS", n_jobs=-1)
    past = pd.read_csv(source, parse_dates=["ds"])
    runner.forecast(df=past, h=int(horizon), level=[80, 95]).to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
