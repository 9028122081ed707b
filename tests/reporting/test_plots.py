import numpy as np
import pandas as pd
import pytest

import tsjax


def series_and_forecast(names, times, step, horizon=4):
    series = tsjax.Series(np.ones((len(times), len(names))).cumsum(0), names, times, step)
    band = {"forecast": 2.0, "lo-80": 1.0, "hi-80": 3.0}
    parts = [pd.DataFrame({"unique_id": n, "ds": series.future(horizon), **band}) for n in names]
    return series, pd.concat(parts)


def titles(figure, side="left"):
    return [axes.get_title(side) for axes in figure.axes]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def shops(count=20, days=30):
    """Shop `i` sells `i + 1` a day, and one more on odd days."""
    shop, day = np.divmod(np.arange(count * days), days)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    names = [f"s{i}" for i in shop]
    return pd.DataFrame({"unique_id": names, "ds": dates, "y": shop + 1.0 + day % 2})


def test_many_columns_make_a_small_picture_from_large_to_small():
    names = [f"c{i}" for i in range(862)]
    series, table = series_and_forecast(names, pd.RangeIndex(5000), None)
    figure = tsjax.plot(series, table.assign(forecast=np.arange(len(table))))
    assert titles(figure) == ["c861", "c689", "c517", "c344", "c172", "c0"]
    assert len(figure.axes[0].lines[0].get_xdata()) == 60
    assert figure.texts[0].get_text() == "6 of 862 series"


def test_a_panels_total_adds_the_series_that_end_together_and_nothing_goes_dense():
    frame = shops()
    frame = frame[(frame["unique_id"] != "s19") | (frame["ds"] < "2024-01-20")]
    series = tsjax.read(frame)
    last = frame.groupby("unique_id").tail(1)
    table = last.assign(ds=last["ds"] + pd.Timedelta(days=1)).rename(columns={"y": "forecast"})
    figure = tsjax.plot(series, table)
    observed, forecast = figure.axes[0].lines
    assert (titles(figure)[0], titles(figure, "right")[0]) == ("Total", "of 19 series")
    assert list(observed.get_ydata()[:2]) == [190, 209]
    assert list(forecast.get_ydata()) == [209]
    assert "values" not in vars(series)


def test_a_backtest_is_drawn_over_what_happened_with_its_worst_series():
    frame = shops()
    windows = [
        frame[frame["ds"].dt.day.between(day + 1, day + 4)].assign(
            cutoff=pd.Timestamp(2024, 1, day)
        )
        for day in (22, 24, 26)
    ]
    table = pd.concat(windows)
    table["forecast"] = table["y"] + np.where(table["unique_id"] == "s7", 9, 0.1)
    table = pd.concat([table.assign(model="a"), table.assign(model="b", forecast=0.0)])
    figure = tsjax.plot(tsjax.read(frame.assign(y=frame["y"] + frame["ds"].dt.day / 99)), table)
    worst = figure.axes[titles(figure, "right").index("largest error")]
    assert worst.get_title("left") == "s7"
    assert legend(figure) == ["observed", "a", "b"]
    drawn = [line.get_xdata()[0] for line in worst.lines if line.get_label() == "a"]
    assert drawn == [np.datetime64("2024-01-23"), np.datetime64("2024-01-27")]
    assert figure.texts[0].get_text() == "6 of 20 series, 2 of 3 windows"


def test_quantiles_are_bands_where_they_pair_up_and_lines_where_not():
    series, table = series_and_forecast(["a"], pd.RangeIndex(9), None)
    quantiles = {"0.1": 1.0, "0.25": 1.5, "0.75": 2.5, "0.9": 3.0, "0.99": 7.0}
    figure = tsjax.plot(series, table.assign(**quantiles))
    assert legend(figure)[2:] == ["0.25 to 0.75", "80% interval", "quantile 0.99"]
    assert len(figure.axes[0].collections) == 2
    assert set(figure.axes[0].lines[-1].get_ydata()) == {7.0}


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
