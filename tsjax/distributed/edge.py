"""The public functions, given a Dask DataFrame: `forecast` covers it all, and others a sample."""

import dataclasses
from typing import Any

import dask.dataframe as dd

from tsjax.data.series import Series
from tsjax.distributed.forecast import (
    STORIES,
    check_fitted,
    check_options,
    future_to_fit,
    named_ids,
    planned,
)
from tsjax.distributed.table import resampled, whole_of
from tsjax.errors import TsjaxError, warn
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.forecast import options_for


def forecast(fitted: Fitted, series: Series, **asked: Any) -> dd.DataFrame:
    """`tsjax.forecast` of the table that `series` is a sample of. Nothing is computed yet."""
    check_options(asked)
    check_fitted(fitted)
    if named := named_ids(fitted, asked):
        series = resampled(series, named)
    stories = {name: asked.pop(name, None) for name in STORIES}
    given = asked.pop("floor", "auto"), asked.pop("cap", None), asked.pop("like", None)
    options = options_for(fitted.options, series, *given, **stories)
    return planned(dataclasses.replace(fitted, options=options), series, **asked).to_frame()


def on_sample(function: str, sample: Series, given: dict[str, Any]) -> None:
    """Make the arguments of any other function fit the sample, and say if that is not all."""
    if given.get("future") is not None:
        given["future"] = future_to_fit(given["future"], sample)
    if not whole_of(sample).is_sampled:
        return
    if function == "fit" and given.get("totals") not in (None, False):
        raise TsjaxError(
            "A sample of a Dask table has no totals to learn. Ask `forecast` for them."
        )
    if function not in ("fit", "tune"):
        warn(f"With a Dask table, {function} covers only a sample of the series.")
