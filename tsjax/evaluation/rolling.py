"""One model's part of a backtest: a fit or an update at each cutoff, and a forecast from it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import with_totals
from tsjax.data.names import among, places_in
from tsjax.data.origins import Origins, values_after
from tsjax.data.panel import Panel
from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.cutoffs import Cutoff
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.channel_sharing import shares_weights
from tsjax.forecasters.request import Request
from tsjax.forecasters.sizes import TooLittleDataError, observed_rows
from tsjax.notes import Note, in_order
from tsjax.pipeline.fit import checked_task
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.options import Options
from tsjax.pipeline.plan import plan_roles
from tsjax.pipeline.roles import Roles
from tsjax.pipeline.sums import Sums
from tsjax.pipeline.update import following
from tsjax.probabilistic.forecast import Forecast
from tsjax.runs.fit import fit_plan
from tsjax.training.devices import is_leader
from tsjax.training.progress import Progress


class Outcome(NamedTuple):
    """A model's rows of the table. Its first fit's notes and `input_worth` speak for the rest."""

    table: pd.DataFrame
    notes: list[str]
    input_worth: dict[str, float] | None


@dataclass(frozen=True)
class Rolling:
    """A model and the whole of the data, which it is only ever shown up to a cutoff."""

    request: Request
    roles: Roles
    series: Series
    progress: bool
    sums: Sums
    columns: dict[str, float]
    options: Options

    def plan(self, cutoff: Cutoff) -> Plan:
        """Plan a fit at a cutoff, and refuse what cannot run."""
        remedy = "Fewer windows leave more rows before the first cutoff."
        if not (cutoff.has_history(self.roles.panel) & self.roles.is_target).any():
            raise TsjaxError(f"The columns to forecast have no values yet. {remedy}")
        seen = self._seen(cutoff)
        present = set(seen.names)
        targets = tuple(name for name in self.roles.targets if name in present)
        try:
            plan = plan_roles(
                self.request, self.roles._replace(panel=seen, targets=targets), self.series
            )
        except TooLittleDataError as error:
            raise TsjaxError(f"Up to the cutoff: {error} {remedy}") from None
        checked_task(plan)
        return plan

    def through(self, cuts: list[Cutoff], first: Plan, refit: int) -> Outcome:
        """Forecast from each cutoff, fitting anew at every `refit`-th."""
        fitted = fit_plan(first, "auto", self.progress)
        tables, notes, worth = [], list(fitted.notes), fitted.input_worth
        for number, cutoff in enumerate(cuts):
            if number:
                fitted = self._up_to_date(fitted, cutoff, refit > 0 and number % refit == 0)
            # All that have begun: to pick those with a truth would let it sway what they share.
            rows = self.roles.panel.rows_at(cutoff.date) if self.sums.totals else cutoff.rows
            panel = self.roles.panel.until(rows, fitted.horizon)
            panel = with_totals(panel, self.roles.schema, fitted.setup.is_target(panel))
            levels = np.unique(list(self.columns.values()))
            chain = self.sums.chain(fitted).replace(options=self.options)
            forecast = chain.predict(panel, Origins.at_end(panel), levels)
            table, forecast = self._beside_the_truth(forecast, fitted)
            tables.append(table if cutoff.date is None else table.assign(cutoff=cutoff.date))
            with Progress(fitted.setup.name, self.progress and is_leader()) as progress:
                when = "" if cutoff.date is None else f", cut at {cutoff.date}"
                progress.say(f"window {number + 1}/{len(cuts)}{when}")
        # The last cutoff has seen the most, so its notes on the history stand for the others'.
        notes += [
            Note(f"At the last cutoff: {note}", note.series, note.warning) if note.series else note
            for note in in_order(forecast.notes)
        ]
        return Outcome(pd.concat(tables, ignore_index=True), notes, worth)

    def _seen(self, cutoff: Cutoff) -> Panel:
        """In a long table, a gap across the cutoff must look just as an end before it does."""
        seen = self.roles.panel.until(cutoff.rows)
        return seen if seen.ids is None else seen.head(observed_rows(seen, each=True))

    def _up_to_date(self, fitted: Fitted, cutoff: Cutoff, due: bool) -> Fitted:
        """A model with weights for each series is also fitted again when a new one has begun."""
        seen = self._seen(cutoff)
        seen = with_totals(seen, self.roles.schema, among(seen.names, self.roles.targets))
        if due or (seen.names != fitted.columns and not shares_weights(fitted)):
            return fit_plan(self.plan(cutoff), "auto", self.progress)
        return following(fitted, seen, learn=True)

    def _beside_the_truth(
        self, forecast: Forecast, fitted: Fitted
    ) -> tuple[pd.DataFrame, Forecast]:
        """The targets with any value to score against or, so that totals add up, all of them."""
        forecast, whole = self.sums.rows_of(forecast, fitted.setup), self._truth
        places = places_in(whole.names, forecast.panel.names)[forecast.origins.series]
        truth = values_after(whole, Origins(places, forecast.origins.rows), fitted.horizon)
        scored = np.isfinite(truth).any(1) | bool(self.sums.totals)
        return self.sums.table(forecast[scored], fitted.setup, self.columns, truth[scored])

    @functools.cached_property
    def _truth(self) -> Panel:
        whole = self.roles.panel.replace(inputs=None)
        return with_totals(whole, self.roles.schema, self.roles.is_target, fill=False)
