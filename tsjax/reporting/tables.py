"""A forecast's table as a file or on a terminal, where a column's name must stay text."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.names import among
from tsjax.data.series import Series, panel_of
from tsjax.data.text import printable
from tsjax.files import write_atomically
from tsjax.io.formats.memory import one_type_each
from tsjax.probabilistic.result import Result

_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?\Z)([\t\r]|\s*[=+\-@])")  # A plain number is none.
_ROWS_AT_ONCE = 100_000


def cut(
    result: Result, series: Series, horizon: int | None, columns: Sequence[str] | None
) -> Result:
    """The first `horizon` steps of the named columns or channels. None keeps all."""
    rows = result.rows
    if columns is not None:
        panel = result.panel(panel_of(series))
        wanted = among(panel.names, columns) | among(panel.columns, columns)
        rows = rows[wanted[result.series_index(panel)]]
    if horizon is not None:
        rows = rows[rows.groupby("unique_id", sort=False).cumcount() < horizon]
    return result.replace(rows=rows.reset_index(drop=True))


def write_table(table: pd.DataFrame, file: Path, notes: Sequence[str] = ()) -> None:
    """CSV, Parquet or a workbook, by the file's suffix. Only a workbook has room for notes."""
    if file.suffix.lower() == ".xlsx":
        from tsjax.reporting.workbook import workbook_of

        write_atomically(file, workbook_of(table, dict.fromkeys(notes)))
    elif file.suffix.lower() == ".parquet":
        write_atomically(file, one_type_each(table).to_parquet(index=False))
    else:
        write_atomically(file, _csv(table, str))


def terminal_csv(table: pd.DataFrame) -> str:
    """The CSV file's text, with control characters spelt out."""
    return _csv(table, printable)


def _csv(table: pd.DataFrame, spell: Callable[[str], str]) -> str:
    """What pandas' `to_csv` writes, three times as fast. Arrow's own writer has another style."""
    coded = {n: _coded(c, spell) for n, c in table.items() if c.dtype != np.float64}
    header, modelled = _harmless(table.columns, spell), _modelled(table)
    # Many spreadsheets also split at these, which would start a new cell inside a name.
    always = any(t.str.contains("[;\t\r]").any() for t in (header, *(t for _, t in coded.values())))
    labels = {
        n: _quoted(t, always and table[n].dtype.kind not in "biuf") for n, (_, t) in coded.items()
    }

    def cells(name: str, rows: slice) -> pa.Array:
        if name in coded:
            return labels[name].take(coded[name][0][rows])
        decimals = modelled[name][rows] if name in modelled else np.inf
        return _digits(_rounded(table[name].to_numpy()[rows], decimals))

    blocks = [",".join(_quoted(header, always).to_pylist())]
    for first in range(0, len(table), _ROWS_AT_ONCE):
        columns = [cells(name, slice(first, first + _ROWS_AT_ONCE)) for name in table]
        blocks.append("\n".join(pc.binary_join_element_wise(*columns, ",").to_pylist()))
    return "\n".join([*blocks, ""])


def _modelled(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each column that a model computed, the decimals that mean something in each row.

    Models work in float32, so a series keeps seven digits of its largest value. It keeps more if
    it takes more to show its range to four digits, as for a meter's reading.
    """
    result = Result(table)
    names = ["forecast", "baseline", *result.probabilities, *result.paths, *result.parts.values()]
    names = [name for name in names if name in table and table[name].dtype == np.float64]
    if not names or "unique_id" not in table:
        return {}
    series, ids = pd.factorize(table["unique_id"], use_na_sentinel=False)
    low, high = np.full((2, len(ids)), np.nan)
    for name in set(names) - set(result.parts.values()):
        np.fmin.at(low, series, table[name].to_numpy())
        np.fmax.at(high, series, table[name].to_numpy())
    with np.errstate(all="ignore"):
        size = _decimals(np.maximum(-low, high), 7)
        spread = _decimals(np.where(high > low, high - low, 1), 4)
    return dict.fromkeys(names, np.maximum(size, spread).clip(0).astype(np.float32)[series])


def _decimals(values: np.ndarray, digits: int) -> np.ndarray:
    return digits - 1 - np.floor(np.log10(np.abs(values)))


def _rounded(values: np.ndarray, decimals: np.ndarray | float) -> np.ndarray:
    """To so many decimals, and at most to the 15 digits that a sum of float64 values is sure of."""
    with np.errstate(all="ignore"):
        decimals = np.minimum(decimals, _decimals(values, 15))
        exact = (decimals >= 0) & (decimals <= 22)  # The powers of ten that float64 holds.
        return np.where(exact, np.round(values * 10**decimals) / 10**decimals + 0.0, values)


def _coded(column: pd.Series, spell: Callable[[str], str]) -> tuple[np.ndarray, pd.Index]:
    """Each cell's code, and the text of each code."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return codes, _harmless(distinct.astype(str).where(distinct.notna(), ""), spell)


def _harmless(texts: pd.Index, spell: Callable[[str], str]) -> pd.Index:
    """With an apostrophe before any text that a spreadsheet would take for a formula."""
    names = [spell(name) for name in texts.tolist()]
    return pd.Index(["'" * bool(_FORMULA.match(name)) + name for name in names], dtype=str)


def _quoted(texts: pd.Index, always: bool) -> pa.Array:
    needed = texts.str.contains('[,"\n\r]') | always
    return pa.array(
        texts.where(~needed, '"' + texts.str.replace('"', '""') + '"').tolist(), "string"
    )


def _digits(values: np.ndarray) -> pa.Array:
    """Numbers as Python writes them, and a blank for NaN."""
    texts = pc.cast(pa.array(values, from_pandas=True), "string")
    texts = pc.if_else(
        values == np.round(values), pc.binary_join_element_wise(texts, ".0", ""), texts
    )
    # Arrow and Python switch to exponents at different sizes.
    odd = (np.abs(values) >= 1e10) | ((np.abs(values) < 1e-4) & (values != 0))
    spelt = pa.array(map(repr, values[odd].tolist()), "string")
    return pc.replace_with_mask(texts, pa.array(odd), spelt).fill_null("")
