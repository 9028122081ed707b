import numpy as np
import pandas as pd
import pytest

import tsjax


def series_and_forecast(names, times, step, horizon=4):
    series = tsjax.Series(np.ones((len(times), len(names))).cumsum(0), names, times, step)
    band = {"forecast": 2.0, "lo-80": 1.0, "hi-80": 3.0}
    parts = [pd.DataFrame({"unique_id": n, "ds": series.future(horizon), **band}) for n in names]
    return series, pd.concat(parts)


def test_many_columns_and_rows_make_a_small_picture():
    names = [f"c{i}" for i in range(862)]
    figure = tsjax.plot(*series_and_forecast(names, pd.RangeIndex(5000), None))
    assert [axes.get_title("left") for axes in figure.axes] == names[:6]
    assert len(figure.axes[0].lines[0].get_xdata()) == 60
    assert figure.texts[0].get_text() == "The first 6 of 862 columns"


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_letter_by_letter():
    names = [r"$\nope{$", "負荷\x1b[0m"]
    figure = tsjax.plot(*series_and_forecast(names, pd.RangeIndex(9), None, horizon=1))
    assert [axes.get_title("left") for axes in figure.axes] == [r"$\nope{$", r"負荷\x1b[0m"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_dates_stay_in_the_files_own_time():
    times = pd.date_range("2024-01-01", periods=9, freq="D", tz="Asia/Tokyo")
    _, forecast = tsjax.plot(*series_and_forecast(["a"], times, "D")).axes[0].lines
    assert forecast.get_xdata()[0] == np.datetime64("2024-01-10")


def test_what_really_followed_is_drawn_too():
    _, table = series_and_forecast(["a", "b"], pd.RangeIndex(20), None)
    longer, _ = series_and_forecast(["a", "b"], pd.RangeIndex(50), None)
    (axes,) = tsjax.plot(longer, table, columns="b", history=2).axes
    assert list(axes.lines[0].get_xdata()) == list(range(18, 24))


def test_mistakes_are_named():
    series, table = series_and_forecast(["a"], pd.RangeIndex(9), None)
    with pytest.raises(tsjax.TsjaxError, match="'a'"):
        tsjax.plot(series, table, columns=["b"])
    with pytest.raises(tsjax.TsjaxError, match="a Series, then the table"):
        tsjax.plot(table, series)
