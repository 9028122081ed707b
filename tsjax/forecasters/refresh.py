"""Bringing a fitted model up to date cheaply: heads are solved again, and nothing is trained."""

from dataclasses import replace

import numpy as np
from flax import linen as nn

from tsjax.data.panel import Panel
from tsjax.data.repairs import repaired
from tsjax.forecasters.fitted import Fitted
from tsjax.forecasters.sizes import observed_rows
from tsjax.forecasters.windows import Windows
from tsjax.models.wrappers.blend import Blend
from tsjax.training.batch import Layout
from tsjax.training.devices import Devices
from tsjax.training.heads import fit_head, has_one_head
from tsjax.training.sampling import subsample
from tsjax.training.steps import Variables

_MEMBER_ROWS = 50_000


def solved_again(fitted: Fitted, panel: Panel, devices: Devices) -> Fitted:
    """Solve each head on all of a panel's rows, under the penalties that validation chose."""
    setup = fitted.setup
    if "solved" not in fitted.variables:
        return fitted
    rows = observed_rows(panel, setup.ragged)
    panel = panel.head(rows)
    panel = repaired(panel, setup.season)[0] if setup.repairs else panel
    windows = Windows.of(setup, panel, np.tile(rows, (3, 1)), devices)

    def solved(model: nn.Module, variables: Variables, lookback: int, most: int) -> Variables:
        origins = subsample(
            windows.origins("train", lookback), most, len(windows.feed.table.values)
        )
        layout = Layout(lookback, setup.horizon)
        return fit_head(model, variables, windows.feed, layout, origins, None)

    if not isinstance(fitted.model, Blend):
        variables = solved(fitted.model, fitted.variables, setup.lookback, setup.recipe.solve_rows)
        return replace(fitted, variables=variables)
    heads = dict(fitted.variables["solved"])
    for i, (member, lookback) in enumerate(
        zip(fitted.model.members, fitted.model.lookbacks, strict=True)
    ):
        name = f"members_{i}"
        own = {kind: trees[name] for kind, trees in fitted.variables.items() if name in trees}
        if has_one_head(own):
            heads[name] = solved(member, own, lookback, _MEMBER_ROWS)["solved"]
    return replace(fitted, variables={**fitted.variables, "solved": heads})
