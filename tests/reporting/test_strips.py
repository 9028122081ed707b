import numpy as np
import pandas as pd

import tsjax
from tsjax.data.schema import Schema, with_inputs
from tsjax.data.series import panel_of
from tsjax.probabilistic.result import Result
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.pictures.plots import picture_of


def test_inputs_are_drawn_under_the_forecast_as_far_as_they_are_known():
    series = tsjax.load_dataset("bikes")
    schema = Schema(("rentals",), ("working_day", "weather"), past=("temperature",), holidays="US")
    panel = with_inputs(panel_of(series), schema, np.array([0])).until(np.array([351]), 14)
    table = pd.DataFrame({"unique_id": "rentals", "ds": series.times[-14:], "forecast": 3000.0})
    inputs = Inputs(panel, schema, {"weather": 0.25, "temperature": 0.1, "working_day": -0.03})

    catalogue = Catalogue.of(Result.of(table), series)
    chart, weather, temperature, working, holidays = picture_of(catalogue, inputs=inputs).axes
    assert weather.get_title("right") == "the error is 25% higher without it"
    assert working.get_title("right") == "the error is 3% lower without it"
    assert [label.get_text() for label in weather.get_yticklabels()] == ["clear", "cloudy", "wet"]
    days, rows = weather.lines[0].get_data()
    assert list(days[rows == 2][-2:]) == list(pd.to_datetime(["2011-12-21", "2011-12-27"]))
    days, degrees = temperature.lines[0].get_data()
    assert days[np.isfinite(degrees)][-1] == np.datetime64("2011-12-17")
    assert "Christmas Day" in [text.get_text().strip() for text in holidays.texts]
    assert weather.get_xlim() == holidays.get_xlim() == chart.get_xlim()
