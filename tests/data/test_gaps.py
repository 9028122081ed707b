import numpy as np
import pandas as pd
import pytest

from tsjax.data.gaps import forward_fill


@pytest.mark.parametrize("seed", range(5))
def test_gaps_are_filled_within_each_series_as_pandas_fills_them(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(0, 6, 40)
    offsets, series = np.cumsum([0, *lengths]), np.arange(40).repeat(lengths)
    values = np.where(rng.random(len(series)) < 0.6, np.nan, rng.normal(size=len(series)))
    held = pd.Series(values).groupby(series).ffill()
    for leading, expected in {0: held.fillna(0), "first": held.groupby(series).bfill()}.items():
        np.testing.assert_array_equal(forward_fill(values, offsets, leading), expected)
