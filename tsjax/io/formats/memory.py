"""Tables and arrays that are in memory already."""

import contextlib
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.errors import TsjaxError
from tsjax.io.options import check_size
from tsjax.io.table import Table, build_table, text_cells


def from_memory(source: Any, notes: list[str], keys: Collection[str] = ()) -> Table:
    """The table in a frame, a pandas Series, a dictionary of columns or an array.

    Args:
        keys: The columns that come from the names of folders.
    """
    frame = as_frame(source)
    check_size(len(frame), frame.shape[1])
    index, columns = frame.index, list(frame.items())
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iuf":
        columns[:0] = [
            ("" if name is None else name, pd.Series(index.get_level_values(level)))
            for level, name in enumerate(index.names)
            if name is None or name not in list(frame.columns)
        ]
    table = build_table([_name(n) for n, _ in columns], [_cells(c) for _, c in columns], notes)
    for column, (_, given) in zip(table.columns, columns, strict=True):
        column.source, column.is_key = given, column.name in keys
    return table


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    """Integers with a null stay integers: as floats, large ones would merge."""
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count and list(frame).count(name) == 1:
            frame[name] = pd.array(column.to_pandas(integer_object_nulls=True).to_numpy())
    return frame


def one_type_each(frame: pd.DataFrame) -> pd.DataFrame:
    """For Arrow, in which a column holds one type: ids of several become text."""
    mixed = [name for name, c in frame.items() if pd.api.types.infer_dtype(c).startswith("mixed")]
    return frame.astype(dict.fromkeys(mixed, "string"))


def as_frame(source: Any) -> pd.DataFrame:
    attrs = vars(source).get("attrs") if hasattr(source, "__dict__") else None
    if hasattr(type(source), "collect_schema") and hasattr(type(source), "collect"):  # lazy Polars
        source = source.collect()
    if isinstance(source, pa.RecordBatchReader):
        source = source.read_all()
    elif hasattr(type(source), "to_arrow") and hasattr(source, "columns"):
        source = source.to_arrow()
    if isinstance(source, pa.Table | pa.RecordBatch):
        source = _from_arrow(source)
        source.attrs |= attrs or {}
    elif hasattr(source, "to_pandas"):
        source = source.to_pandas()
    elif isinstance(source, list) and source and all(isinstance(row, dict) for row in source):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    try:
        if isinstance(source, dict | np.ma.MaskedArray):
            return pd.DataFrame(source)
        array = np.asarray(source)
        if array.ndim in (1, 2):
            return pd.DataFrame(array).infer_objects()
        what = f"an array of shape {array.shape}" if array.ndim else type(source).__name__
    except (ValueError, TypeError):
        what = "rows or columns of unequal lengths"
    raise TsjaxError(
        f"Cannot read {what}. Give a path, a DataFrame, or an array of [rows] or [rows, channels]."
    )


def _name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " ".join(str(part).strip() for part in parts).strip()


def _cells(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        column = pa.table({"cells": column})["cells"].to_pandas()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        stamps = pa.array(pd.DatetimeIndex(column))
        return stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
    if column.dtype.kind in "iu":
        whole = column.to_numpy(column.dtype.kind + "8", na_value=0)
        return pa.array(whole, mask=column.isna().to_numpy())
    if column.dtype.kind in "fb":
        return pa.array(column.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    if column.dtype.kind != "m":
        with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeError):  # mixed cells
            cells = pa.table({"cells": column})["cells"].combine_chunks()
            kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
            if kind in (pa.string(), pa.large_string(), pa.date32()):
                return text_cells(cells.cast(kind).cast(pa.large_string()).fill_null(""))
    cells = zip(column.astype(object), column.isna(), strict=True)
    texts = ["" if absent else str(cell) for cell, absent in cells]
    if column.dtype.kind == "m":
        texts = [text.removeprefix("0 days ") for text in texts]
    return text_cells(texts)
