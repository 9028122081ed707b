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
from tsjax.probabilistic.result import Result

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# For Arrow: a name that starts with a letter or a digit and has no control character.
_PLAIN = r"^[\pL\pN][^\pC\p{Zl}\p{Zp}]*$"
_ROWS_AT_ONCE = 100_000


def cut(
    table: pd.DataFrame, series: Series, horizon: int | None, columns: Sequence[str] | None
) -> pd.DataFrame:
    """The first `horizon` steps of the named columns or channels. None keeps all."""
    if columns is not None:
        result = Result.of(table)
        panel = result.panel(panel_of(series))
        wanted = among(panel.names, columns) | among(panel.columns, columns)
        table = table[wanted[result.series_index(panel)]]
    if horizon is not None:
        table = table[table.groupby("unique_id", sort=False).cumcount() < horizon]
    return table.reset_index(drop=True)


def write_table(table: pd.DataFrame, file: Path, notes: Sequence[str] = ()) -> None:
    """CSV, Parquet or a workbook, by the file's suffix. Only a workbook has room for notes."""
    if file.suffix.lower() == ".xlsx":
        from tsjax.reporting.workbook import workbook_of

        write_atomically(file, workbook_of(table, dict.fromkeys(notes)))
        return
    parquet = file.suffix.lower() == ".parquet"
    if parquet:  # A column holds one type, so ids of several become text.
        mixed = [n for n, c in table.items() if pd.api.types.infer_dtype(c).startswith("mixed")]
        table = table.astype(dict.fromkeys(mixed, "string"))
    write_atomically(file, table.to_parquet(index=False) if parquet else _csv(table, str))


def terminal_csv(table: pd.DataFrame) -> str:
    """The CSV file's text, with control characters spelt out."""
    return _csv(table, printable).decode()


def _csv(table: pd.DataFrame, spell: Callable[[str], str]) -> bytes:
    """What pandas' `to_csv` writes, several times as fast. Arrow's own writer has another style."""
    coded = {n: _coded(c, spell) for n, c in table.items() if c.dtype != np.float64}
    header = _harmless(table.columns, spell)
    # Many spreadsheets also split at these, which would start a new cell inside a name.
    always = any(t.str.contains("[;\t\r]").any() for t in (header, *(t for _, t in coded.values())))
    columns: list[np.ndarray | pa.DictionaryArray] = []
    for name, column in table.items():
        if name not in coded:
            columns.append(column.to_numpy())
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
