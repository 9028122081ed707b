import numpy as np
import pytest

import tsjax


@pytest.mark.parametrize(
    "call",
    [
        lambda series, n: tsjax.fit("auto", series, horizon=n, refit=True),
        lambda series, n: tsjax.fit("ets", series, settings={"horizon": str(n)}, refit=True),
        lambda series, n: tsjax.fit(tsjax.ETS(horizon=n), series, refit=True),
        lambda series, n: tsjax.backtest("ets", series, horizon=n),
    ],
)
def test_too_long_a_horizon_is_refused_however_it_is_given(call):
    with pytest.raises(tsjax.TsjaxError, match="at most 200,000 steps, not 200,001"):
        call(tsjax.read(np.arange(50.0)), 200_001)


def test_auto_refuses_a_horizon_that_would_exhaust_memory():
    with pytest.raises(tsjax.TsjaxError, match="at most 110,000 steps, not 200,000"):
        tsjax.fit("auto", tsjax.read(np.arange(50.0)), horizon=200_000, refit=True)


def test_too_many_forecasts_in_all_are_refused():
    series = tsjax.read(np.random.default_rng(0).normal(size=(400, 300)))
    with pytest.raises(tsjax.TsjaxError, match="200,000 for 300 series"):
        tsjax.fit("auto", series, horizon=200_000)
