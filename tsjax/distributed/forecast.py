"""A large table's forecast, block by block."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from tsjax.data.peers import id_hashes
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing
from tsjax.distributed import totals
from tsjax.distributed.notes import Said, said
from tsjax.distributed.parquet import open_parquet
from tsjax.distributed.table import LargeTable, Rows, constant, reduced, whole_of
from tsjax.errors import TsjaxError, collected_warnings
from tsjax.forecasters.neural.channel_sharing import shares_weights
from tsjax.io.formats import is_file
from tsjax.io.read import read_like
from tsjax.io.side_tables import read_table, static_table
from tsjax.models.spec import spec_of
from tsjax.notes import Note
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.forecast import forecast_result
from tsjax.probabilistic.levels import quantile_columns
from tsjax.probabilistic.result import Result

_JOINT = ("paths", "explain", "adjust")
_BOTTOM_UP = "With Dask, the totals are the sums of the series' forecasts (bottom-up)."


class Block(NamedTuple):
    """A block's own rows, its parts of the totals, and its notes."""

    rows: pd.DataFrame
    parts: pd.DataFrame | None
    notes: list[Said]


class Work(NamedTuple):
    """A forecast that is yet to be computed.

    Attributes:
        blocks: Each gives a `Block`.
        totals: Gives their rows, if there are any.
        trial: The forecast of the shared series alone, which has the same columns.
    """

    blocks: list[Delayed]
    totals: Delayed | None
    trial: Result

    def to_frame(self) -> dd.DataFrame:
        parts = [*([] if self.totals is None else [self.totals]), *(b.rows for b in self.blocks)]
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


def check_fitted(fitted: Fitted, blocks: int = 1) -> None:
    """On a few series, `auto` may choose members that need them all. One block gives it that."""
    if not fitted.setup.ragged and (blocks > 1 or not fitted.leaderboard):
        check_model(fitted.model, fitted.setup.name)
    if blocks > 1 and not shares_weights(fitted):
        raise TsjaxError(
            f"{fitted.setup.name} learned weights for each series, so Dask cannot divide them. Use "
            "a model that shares its weights, such as auto, ets or fets."
        )


def named_ids(fitted: Fitted | None, options: Mapping[str, Any]) -> list[str]:
    """The ids that the options, or those that the run keeps, speak of."""
    named = []
    for given in (options, {} if fitted is None else fitted.options.stored()):
        like = given.get("like") or {}
        stories = (given.get(story) for story in ("ended", "ongoing", "closed"))
        named += [
            *like,
            *like.values(),
            *(id for ids in stories if ids is not None for id in np.ravel(ids)),
        ]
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
    check_fitted(fitted, count)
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
    blocks = [
        dask.delayed(_Job.block)(sent, rows, ahead, number, count)
        for sent in [constant(job)]
        for number, (rows, ahead) in enumerate(zip(table.rows.blocks(count), future, strict=True))
    ]
    trial = trial.replace(rows=rows, notes=_with_bottom_up(trial.notes, trial))
    if not trial.totals:
        return Work(blocks, None, trial)
    ids = _id_columns(rows)
    parts = reduced([block.parts for block in blocks], functools.partial(totals.added, ids=ids))
    return Work(blocks, dask.delayed(totals.totals_of)(parts, ids, job.quantiles), trial)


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
        notes = said(
            [
                *(Note(text, warning=True) for text in warned),
                *_with_bottom_up(result.notes, result),
            ],
            own,
        )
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
        ids = np.append(panel.ids, list(self.fitted.options.like))  # type: ignore[arg-type]
        own = set(ids[id_hashes(ids) % np.uint64(count) == number])
        if (static := options.get("static_file")) is not None:
            options["static_file"] = static[static.index.isin(ids)].reset_index()
        asked = np.ravel(options.get("quantiles") if options.get("quantiles") is not None else [])
        if options["totals"] not in ((), False):
            options["quantiles"] = [*asked, *totals.ENDS]
        horizon = options.pop("horizon", None) or self.fitted.horizon
        result = forecast_result(self.fitted, series, future=future, only=own or None, **options)
        table = result.rows if own else result.rows[:0]
        if horizon < self.fitted.horizon:
            table = table[table.groupby("unique_id", sort=False).cumcount() < horizon]
        if result.totals:  # Ids hold `*` in a total, so they are text throughout.
            table = table.astype(dict.fromkeys(_id_columns(table), "string"))
            result = result.replace(rows=table)
            table = table.drop(columns=[n for n in result.quantiles if n not in self.quantiles])
        names = {name for name, id in zip(panel.names, panel.ids, strict=True) if id in own}  # type: ignore[arg-type]
        return result, table, names | own


def _id_columns(rows: pd.DataFrame) -> list[str]:
    """They stand between `unique_id` and `ds`, unless `unique_id` is the only one."""
    return list(rows.columns[1 : rows.columns.get_loc("ds")]) or ["unique_id"]


def _with_bottom_up(notes: tuple[str, ...], result: Result) -> tuple[str, ...]:
    kept = tuple(note for note in notes if "(bottom-up)" not in note)
    return (*kept, _BOTTOM_UP) if result.totals else kept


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
