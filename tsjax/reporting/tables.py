"""A forecast's table as a file or on a terminal, where a column's name must stay text."""

import io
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

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# For Arrow: a name that starts with a letter or a digit and has no control character.
_PLAIN = r"^[\pL\pN][^\pC\p{Zl}\p{Zp}]*$"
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
        return
    parquet = file.suffix.lower() == ".parquet"
    write_atomically(
        file, one_type_each(table).to_parquet(index=False) if parquet else _csv(table, str)
    )


def terminal_csv(table: pd.DataFrame) -> str:
    """The CSV file's text, with control characters spelt out."""
    return _csv(table, printable).decode()


def _csv(table: pd.DataFrame, spell: Callable[[str], str]) -> bytes:
    """What pandas' `to_csv` writes, several times as fast. Arrow's own writer has another style."""
    coded = {n: _coded(c, spell) for n, c in table.items() if c.dtype != np.float64}
    modelled = _modelled(table)
    header = _harmless(table.columns, spell)
    # Many spreadsheets also split at these, which would start a new cell inside a name.
    always = any(t.str.contains("[;\t\r]").any() for t in (header, *(t for _, t in coded.values())))
    columns: list[np.ndarray | pa.DictionaryArray] = []
    for name, column in table.items():
        if name not in coded:
            columns.append(_rounded(column.to_numpy(), modelled.get(name)))
            continue
        places, texts = coded[name]
        cells = _quoted(texts, always and not pd.api.types.is_numeric_dtype(column))
        columns.append(pa.DictionaryArray.from_arrays(places, cells))

    file = io.BytesIO()
    file.write(",".join(_quoted(header, always).to_pylist()).encode() + b"\n")
    for first in range(0, len(table), _ROWS_AT_ONCE):
        parts = (column[first : first + _ROWS_AT_ONCE] for column in columns)
        texts = [_digits(p) if isinstance(p, np.ndarray) else p.dictionary_decode() for p in parts]
        lines = pc.binary_join_element_wise(*texts, ",")
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
        file.writelines([text[0].as_buffer(), b"\n"])
    return file.getvalue()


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


def _rounded(values: np.ndarray, decimals: np.ndarray | None) -> np.ndarray:
    """Without `decimals`, to the 15 digits that a sum of float64 values is sure of."""
    with np.errstate(all="ignore"):
        most = _decimals(values, 15)
        decimals = most if decimals is None else np.minimum(decimals, most)
        exact = (decimals >= 0) & (decimals <= 22)  # The powers of ten that float64 holds.
        return np.where(exact, np.round(values * 10**decimals) / 10**decimals + 0.0, values)


def _coded(column: pd.Series, spell: Callable[[str], str]) -> tuple[np.ndarray, pd.Index]:
    """Each cell's code, and the text of each code."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return codes, _harmless(distinct.astype(str).where(distinct.notna(), ""), spell)


def _harmless(texts: pd.Index, spell: Callable[[str], str]) -> pd.Index:
    names = np.array(texts, object)
    odd = ~np.asarray(pc.match_substring_regex(pa.array(names, "string"), _PLAIN))
    names[odd] = [_never_a_formula(spell(name)) for name in names[odd]]
    return pd.Index(names, dtype=str)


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


def _never_a_formula(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) and not _NUMBER.fullmatch(name) else name
