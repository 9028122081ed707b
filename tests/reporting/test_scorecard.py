import math

import pytest

import tsjax
from tsjax.data.series import panel_of
from tsjax.data.text import figure
from tsjax.reporting.scorecard import Scorecard


def scores(mse, mae=1.0, windows=90):
    column = {"standardised_mse": mse, "mae": mae}
    return {
        "mse": mse,
        "mae": mae,
        "windows": windows,
        "mse_by_step": [mse],
        "columns": {"a": column},
    }


@pytest.mark.parametrize(
    ("own", "seasonal", "loses", "expected"),
    [
        (scores(1.5), 2.0, False, "beats both baselines: its MSE is 1.5000 against 2.0000 for the"),
        (scores(1.5, mae=2.0), 2.0, False, "By MAE it loses to the last value baseline."),
        (scores(2.1), 2.0, True, "loses to the seasonal naive baseline: its MSE is 2.1000 against"),
        (scores(2.000001), 2.0, False, "does no better than the seasonal naive"),
        (scores(0.0), 0.0, False, "does no better"),
        (scores(0.5), 0.0, True, "loses"),
        (scores(math.nan), 2.0, True, "loses"),
    ],
)
def test_the_verdict(own, seasonal, loses, expected):
    baselines = {"last_value": scores(4.0), "seasonal_naive": scores(seasonal)}
    card = Scorecard.of("fets", own | {"baselines": baselines})
    assert card.by("MSE").loses == loses
    assert expected in card.verdict()


def test_the_outcome_drops_the_figures_and_keeps_the_caveat():
    baselines = {"last_value": scores(4.0), "seasonal_naive": scores(2.0)}
    card = Scorecard.of("fets", scores(1.99, mae=2.0) | {"baselines": baselines})
    assert (
        card.verdict(False)
        == "fets beats both baselines. By MAE it loses to the last value baseline."
    )


def test_a_seasonal_naive_that_is_the_last_value_is_not_a_second_baseline():
    baselines = {"last_value": scores(2.0), "seasonal_naive": scores(2.0)}
    card = Scorecard.of("fets", scores(1.0) | {"baselines": baselines})
    assert (
        card.verdict()
        == "fets beats the last value baseline by 50%: its MSE is 1.0000 against 2.0000."
    )
    assert list(card.board["model"]) == ["fets", "last value"]


def test_a_handful_of_values_proves_nothing():
    baselines = {"baselines": {"last_value": scores(4.0), "seasonal_naive": scores(2.0)}}
    won, lost = (Scorecard.of("fets", scores(mse, windows=6) | baselines) for mse in (0.1, 3.0))
    for card in (won, lost):
        assert card.verdict().startswith(
            "With only 6 values, fets cannot be told from the seasonal"
        )
    assert lost.verdict().endswith("its MSE is 3.0000 against 2.0000.")


def test_figures_keep_the_digits_that_matter():
    values = [None, 0.0, 3e-7, 0.37512, 63.456, 12345.6, 4e12]
    expected = ["-", "0.0000", "3.00e-07", "0.3751", "63.46", "12,346", "4.00e+12"]
    assert [figure(value) for value in values] == expected


def test_figures_that_seem_to_contradict_the_verdict_say_why():
    series = tsjax.load_dataset("sample")
    fitted = tsjax.fit("ridge", series, lookback=48, horizon=12, progress=False)
    card = Scorecard.of("ridge", tsjax.evaluate(fitted, series))
    own, naive = card.errors(panel_of(series)).shares
    assert card.by("MSE").wins and own > naive
    assert "The verdict goes by squared errors" in card.errors_on(panel_of(series))
