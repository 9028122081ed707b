"""What turns a function of one series into a model of many."""

import jax

from tsjax.models.distribution import Distribution
from tsjax.models.rows import RowModel, Rows
from tsjax.models.sizes import Settings, Sizes
from tsjax.models.spec import ModelSpec

LOOKBACK = 336
_SPACE = {"trend": [True, False], "seasonality": ["auto", "additive", "multiplicative"]}


def local_spec(*fields: str) -> ModelSpec:
    """The spec of a local model that takes these of its fields from the data's profile."""

    def settings(sizes: Sizes) -> Settings:
        offered = {"season": min(sizes.period, sizes.lookback), "strength": sizes.strength}
        return {name: offered[name] for name in fields}

    return ModelSpec(
        usual_lookback=LOOKBACK,
        mixes_channels=False,
        learns=False,
        reads=("observed", "zero"),
        quantiles=True,
        fast_settings=settings,
        search_space=lambda usual: {k: values for k, values in _SPACE.items() if k in usual},
    )


class LocalModel(RowModel):
    """Maps `forecast_one` over the windows and their channels. It has no variables."""

    def forecast_one(self, row: Rows) -> Distribution:
        """Deciles `[horizon, 9]` and a mean for one series, of which at least one value counts."""
        raise NotImplementedError

    def forecast_rows(self, rows: Rows, train: bool) -> Distribution:
        # After a gap longer than the window, the last value that was seen is all there is.
        newest = rows.observed[:, -1] | ~rows.observed.any(-1)
        rows = rows._replace(observed=rows.observed.at[:, -1].set(newest))
        return jax.vmap(self.forecast_one)(rows)
