"""A large table's forecast, block by block."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from tsjax.data.names import among
from tsjax.data.new_ids import ids_of
from tsjax.data.peers import id_hashes
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing
from tsjax.distributed import totals
from tsjax.distributed.parquet import open_parquet
from tsjax.distributed.table import LargeTable, Rows, constant, whole_of
from tsjax.errors import TsjaxError, collected_warnings
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.channel_sharing import sees_channels_alike, shares_weights
from tsjax.io.formats import is_file
from tsjax.io.read import read_like
from tsjax.io.side_tables import read_table, static_table
from tsjax.models.spec import spec_of
from tsjax.notes import Note, in_order
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.forecast import forecast_result
from tsjax.probabilistic.levels import quantile_columns
from tsjax.probabilistic.result import Result

STORIES = ("ended", "ongoing", "closed")
_JOINT = ("paths", "explain", "adjust")
_OWN_WEIGHTS = (
    "{} has weights for each series, so Dask cannot divide them. Use a model that shares its "
    "weights, such as auto, ets or fets."
)
_BOTTOM_UP = "With Dask, the totals are the sums of the series' forecasts (bottom-up)."


class Block(NamedTuple):
    """A block's own rows, its parts of the totals, and its notes."""

    rows: pd.DataFrame
    parts: pd.DataFrame | None
    notes: list[Note]


class Work(NamedTuple):
    """A forecast that is yet to be computed.

    Attributes:
        blocks: Each gives a `Block`. If there are totals, the first has their rows.
        trial: The forecast of the shared series alone, which has the same columns.
    """

    blocks: list[Delayed]
    trial: Result

    def to_frame(self) -> dd.DataFrame:
        parts = [block.rows for block in self.blocks]
        frame = dd.from_delayed(parts, meta=self.trial.rows[:0], verify_meta=False)
        object.__setattr__(frame, "attrs", self.trial.to_table().attrs)
        return frame


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse what needs all the series in one memory."""
    if given := [f"--{name}" for name in _JOINT if options.get(name) not in (None, False)]:
        raise TsjaxError(
            f"{' and '.join(given)} cannot be used with Dask, since it needs all the series in "
            "one memory. Leave it out, or forecast the series that matter in one process."
        )


def check_model(model: Any, name: str) -> None:
    if spec_of(model).mixes_channels and hasattr(model, "apply"):
        raise TsjaxError(
            f"{name} reads all its series together, so Dask cannot divide them. Use a model that "
            "forecasts each series from its own past, such as auto, ets or fets."
        )


def check_plan(plan: Plan, sample: Series) -> None:
    """What `check_fitted` would refuse is refused now, and not after a fit of minutes."""
    setup = plan.setup
    if plan.model is None or not setup.by_row or not whole_of(sample).is_sampled:
        return
    if not sees_channels_alike(plan.model, setup.lookback, len(setup.calendar)):
        raise TsjaxError(_OWN_WEIGHTS.format(setup.name))


def check_fitted(fitted: Fitted, divided: bool = False) -> None:
    """On a few series, `auto` may choose members that need them all. One block gives it that."""
    if fitted.setup.by_row and (divided or not fitted.leaderboard):
        check_model(fitted.model, fitted.setup.name)
    if divided and not shares_weights(fitted):
        raise TsjaxError(_OWN_WEIGHTS.format(fitted.setup.name))


def named_ids(fitted: Fitted | None, options: Mapping[str, Any]) -> list[str]:
    """The ids that the options, or those that the run keeps, speak of."""
    named: list[Any] = []
    for given in (options, {} if fitted is None else fitted.options.stored()):
        like = given.get("like") or {}
        stories = (np.ravel(given[story]) for story in STORIES if given.get(story) is not None)
        named += itertools.chain(like, like.values(), *stories)
    return list(map(str, named))


def future_to_fit(source: Any, sample: Series) -> Any:
    """Enough of a table of future inputs to show a fit its columns and its horizon."""
    return _future(source, whole_of(sample), 1)[1]


def planned(fitted: Fitted, sample: Series, **options: Any) -> Work:
    """`options` are those of `forecast_result`, and a `horizon` that is shorter than the model's.

    A request that cannot work is refused here, by a trial on the shared series.
    """
    check_options(options)
    table, setup = whole_of(sample), fitted.setup
    count = table.block_count(setup.horizon)
    check_fitted(fitted, count > 1 or table.is_sampled)
    options = {name: value for name, value in options.items() if name not in _JOINT}
    if options.get("totals") is None:
        options["totals"] = setup.schema.totals
    if (static := options.get("static_file")) is not None:
        options["static_file"] = static_table(static, panel_of(sample))
    schema = dataclasses.replace(setup.schema, totals=())
    fitted = dataclasses.replace(fitted, setup=dataclasses.replace(setup, schema=schema))
    future, shared_future = _future(options.pop("future", None), table, count)
    job = _Job(fitted, table.reading, (sample.step, sample.schedule), options)

    trial, rows, _ = job.forecast(table.rows.in_order(), shared_future)
    sent, inputs = constant(job), zip(table.rows.blocks(count), future, strict=True)
    blocks = [dask.delayed(_Job.block)(sent, *own, at, count) for at, own in enumerate(inputs)]
    if trial.totals:
        ids = _id_columns(rows)
        add = dask.delayed(functools.partial(totals.added, ids=ids))
        parts = functools.reduce(add, [block.parts for block in blocks])
        summed = dask.delayed(totals.totals_of)(parts, ids, job.quantiles)
        blocks.insert(0, dask.delayed(Block)(summed, None, []))
    return Work(blocks, trial.replace(rows=rows))


@dataclass(frozen=True, eq=False)
class _Job:
    """What every block is forecast with. `pace` is the table's step and schedule."""

    fitted: Fitted
    reading: Mapping[str, Any]
    pace: tuple[str | None, tuple[int, ...] | None]
    options: Mapping[str, Any]

    @property
    def quantiles(self) -> list[str]:
        return list(quantile_columns(self.options.get("level"), self.options.get("quantiles")))

    def block(self, rows: pd.DataFrame, future: Any, number: int, count: int) -> Block:
        with collected_warnings() as warned:
            result, table, own = self.forecast(rows, future, number, count)
        notes = [Note(text, warning=True) for text in warned]
        notes += [Note(n, own.intersection(n.series), n.warning) for n in in_order(result.notes)]
        if not result.totals:
            return Block(table, None, notes)
        ids = _id_columns(table)
        parts = totals.parts_of(result.rows, ids, self.quantiles)
        return Block(table[~totals.is_total(table, ids)].reset_index(drop=True), parts, notes)

    def forecast(
        self, rows: pd.DataFrame, future: Any, number: int = 0, count: int = 1
    ) -> tuple[Result, pd.DataFrame, set[str]]:
        """The result for a block's own series, its rows as they were asked for, and their names."""
        series, options = read_like(rows, {}, **self.reading), dict(self.options)
        if (series.step, series.schedule) != self.pace:
            raise TsjaxError(
                f"Some series seem to have a step of {series.step}, and others of {self.pace[0]} "
                "or other closures. Give the step with --step (step= in Python)."
            )
        panel = panel_of(series)
        ids = np.append(ids_of(panel), list(self.fitted.options.like))
        own = set(ids[id_hashes(ids) % np.uint64(count) == number])
        if (static := options.get("static_file")) is not None:
            options["static_file"] = static[static.index.isin(ids)].reset_index()
        if options["totals"] not in ((), False):
            asked = quantile_columns(None, options.get("quantiles")).values()
            options["quantiles"] = [*asked, *totals.ENDS]
        horizon = options.pop("horizon", None) or self.fitted.horizon
        result = forecast_result(self.fitted, series, future=future, only=own or None, **options)
        table = result.rows if own else result.rows[:0]
        if horizon < self.fitted.horizon:
            table = table[table.groupby("unique_id", sort=False).cumcount() < horizon]
        if result.totals:  # Ids hold `*` in a total, so they are text throughout.
            table = table.astype(dict.fromkeys(_id_columns(table), "string"))
            notes = (*(note for note in result.notes if "(bottom-up)" not in note), _BOTTOM_UP)
            result = result.replace(rows=table, notes=notes)
            table = table.drop(columns=[n for n in result.quantiles if n not in self.quantiles])
        return result, table, {*own, *itertools.compress(panel.names, among(panel.ids, list(own)))}


def _id_columns(rows: pd.DataFrame) -> list[str]:
    """They stand between `unique_id` and `ds`, unless `unique_id` is the only one."""
    return list(rows.columns[1 : rows.columns.get_loc("ds")]) or ["unique_id"]


def _future(source: Any, table: LargeTable, count: int) -> tuple[list[Any], Any]:
    """Each block's table of future inputs, and that of the shared series."""
    if source is None:
        return [None] * count, None
    ids = table.reading["id"]
    frame = source if isinstance(source, dd.DataFrame) else _future_frame(source, ids)
    if not set(ids) & set(frame.columns):  # It serves all the series alike.
        whole = frame.compute()
        return [constant(whole)] * count, whole
    if absent := [name for name in ids if name not in frame.columns]:
        raise TsjaxError(f"The future table has no id column {listing(absent)}. Add it.")
    rows = Rows.of(frame, ids, table.rows.hashes)
    return rows.blocks(count), rows.in_order()


def _future_frame(source: Any, ids: list[str]) -> dd.DataFrame:
    if is_file(source):
        try:
            return open_parquet(source, [])[0]
        except (TsjaxError, TypeError):
            pass  # Any other format is read here, and must fit in memory.
    return dd.from_pandas(read_table(source, "the future table", text=ids), chunksize=1_000_000)
