"""Lets the public functions take any kind of table, and answer with the same kind.

Inside the package, data is a `Series` and a table is pandas'. `tsjax/__init__.py` puts
`taking_tables` around each public function with a parameter `series`, `rows` or `table`.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from tsjax.data.schema import Schema, names_of
from tsjax.data.series import Series, reading_of
from tsjax.io.formats.memory import as_frame, one_type_each
from tsjax.io.read import read_like

_RESULTS = ("table", "forecast", "source")  # The parameters that take what tsjax has answered.
_ROLES = ("known", "past", "static")


def taking_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(function)
    data = "rows" if "rows" in signature.parameters else "series"

    @functools.wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        given = call.arguments
        kinds = {name: _kind(given.get(name)) for name in (data, *_RESULTS)}
        for name in filter(kinds.get, _RESULTS):
            given[name] = as_frame(given[name])
        if data in given and not isinstance(given[data], Series):
            given[data] = _read(given[data], _reading(given | kwargs))
        if hasattr(given.get(data), "_whole"):  # It is a sample of a Dask table.
            from tsjax.distributed import edge

            if function.__name__ == "forecast":
                return edge.forecast(**given)
            edge.on_sample(function.__name__, given[data], given)
        answer = function(*call.args, **call.kwargs)
        if isinstance(answer, pd.DataFrame) and "notes" in answer.attrs and data in given:
            answer.attrs["reading"] = dict(reading_of(given[data]))
        return _as_kind(answer, next(filter(None, kinds.values()), None), function.__name__)

    public.__module__ = "tsjax"
    return public


def taking_dask(read: Callable[..., Series]) -> Callable[..., Series]:
    """For `read`, which takes every other kind of table itself."""

    @functools.wraps(read)
    def public(source: Any, **options: Any) -> Series:
        return _read(source, {}, **options) if _is_dask(source) else read(source, **options)

    public.__module__ = "tsjax"
    return public


def _read(source: Any, earlier: Mapping[str, Any], **given: Any) -> Series:
    if not _is_dask(source):
        return read_like(source, earlier, **given)
    from tsjax.distributed.table import sampled

    return sampled(source, earlier, given)


def _is_dask(source: Any) -> bool:
    return type(source).__module__.startswith("dask") and hasattr(source, "columns")


def _kind(value: Any) -> str | None:
    library = type(value).__module__.partition(".")[0]
    return library if library in ("polars", "pyarrow") else None


def _reading(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """As the table behind a fitted model or an answer was read, or else with the named inputs."""
    for value in given.values():
        if isinstance(schema := getattr(getattr(value, "setup", None), "schema", None), Schema):
            # The rows of an update may be too few to show their step.
            return {"step": value.setup.step if "rows" in given else None} | schema.read_options()
    for name in _RESULTS:
        if isinstance(table := given.get(name), pd.DataFrame):
            return table.attrs.get("reading", {})
    return {"inputs": [name for role in _ROLES for name in names_of(given.get(role))] or None}


def _as_kind(answer: Any, kind: str | None, name: str) -> Any:
    if kind is None or not isinstance(answer, pd.DataFrame | pd.Series):
        return answer
    frame = answer.to_frame(name) if isinstance(answer, pd.Series) else answer
    frame = one_type_each(frame.reset_index(drop=not any(frame.index.names)))
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if kind == "pyarrow":
        return table
    result = sys.modules["polars"].from_arrow(table)
    result.attrs = answer.attrs
    return result
