"""The table in JSON or JSON Lines, wherever in the document it lies."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.formats.files import File
from tsjax.io.options import check_size

# What may stand between documents: also comment lines, and the fence of pasted text.
_SPACE = re.compile(r"(?:[\s,\ufeff\x1e]|//.*|```.*)*+")
_START = re.compile(_SPACE.pattern + r'(\{\s*["}]|\[\s*([\[{\]]|-?[\d.]+\s*,))')


def sniff(file: File) -> bool:
    return file.options.separator is None and bool(_START.match(file.text))


def load(file: File) -> pd.DataFrame:
    """The longest table in the text: records, rows, named columns or values keyed by time."""
    try:
        documents = list(_documents(file.text))
        tables = dict(_tables(documents[0] if len(documents) == 1 else documents, ""))
    except json.JSONDecodeError as error:
        raise TsjaxError(
            f"The JSON is damaged or cut short at line {error.lineno:,}, column {error.colno:,}. "
            "Mend it, or download it again."
        ) from None
    except (RecursionError, ValueError):
        raise TsjaxError(
            "The JSON is nested too deeply, or holds an endless number. Save its table as CSV."
        ) from None
    if not tables:
        raise TsjaxError(
            'The JSON holds no table. Give records such as [{"date": "2024-01-31", "y": 1.5}].'
        )
    place = max(tables, key=lambda place: len(tables[place]))
    if place:
        others = [other for other in tables if other != place and len(tables[other]) > 1]
        left = f", and not {listing(others)}" if others else ""
        file.notes.append(f"Read the table under {quoted(place)} in the JSON{left}.")
    return tables[place]


def _documents(text: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        document, at = decoder.raw_decode(text, space.end())
        yield document


def _tables(node: Any, place: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table in `node`, with the keys that lead to it."""
    if not isinstance(node, dict | list) or not node:
        return
    table = _list_table(node) if isinstance(node, list) else _dict_table(node)
    if table is not None:
        yield place, table
        return
    keys: Any = range(len(node))
    if isinstance(node, dict):
        columns = {name: cells for name, cells in node.items() if _is_cells(cells)}
        if (longest := max(map(len, columns.values()), default=0)) > 1:
            yield place, pd.DataFrame({name: c for name, c in columns.items() if len(c) == longest})
        keys = [name for name in node if name not in columns]
    below = {key: list(_tables(node[key], f"{place}/{key}".lstrip("/"))) for key in keys}
    shapes = {tuple(table.columns) for tables in below.values() for _, table in tables}
    if len(below) > 1 and len(shapes) == 1 and all(len(tables) == 1 for tables in below.values()):
        # Tables of one shape side by side are the series of a long table.
        named = [
            tables[0][1].assign(**_labels(key, node[key], tables[0][1]))
            for key, tables in below.items()
        ]
        yield place, pd.concat(named, ignore_index=True)
    else:
        for tables in below.values():
            yield from tables


def _labels(key: str | int, node: Any, table: pd.DataFrame) -> dict[str, Any]:
    """What tells one of several tables from the others: its key, or the text beside it."""
    if isinstance(key, str):
        return {} if "series" in table else {"series": key}
    fields = _flat(node) if isinstance(node, dict) else {}
    return {k: v for k, v in fields.items() if isinstance(v, str | int) and k not in table}


def _list_table(items: list[Any]) -> pd.DataFrame | None:
    """Records, rows that may begin with their names, or plain values."""
    if all(isinstance(item, dict) for item in items):
        records = [_flat(item) for item in items]
        return None if any(map(_holds_table, records[:20])) else _frame(records)
    if all(map(_is_cells, items)):
        named = all(isinstance(cell, str) and not re.match(r"-?\d", cell) for cell in items[0])
        return _frame(items[1:], items[0]) if named and len(items) > 1 else _frame(items)
    return pd.DataFrame({"value": items}) if _is_cells(items) else None


def _dict_table(node: dict[str, Any]) -> pd.DataFrame | None:
    """Rows beside their names, records keyed by time, or columns keyed by time."""
    rows, index = node.get("data"), node.get("index", [])
    table = None
    if _is_cells(node.get("columns")) and isinstance(rows, list) and all(map(_is_cells, rows)):
        table = _frame(rows, node["columns"])
    elif set(node) == {"name", "index", "data"} and _is_cells(rows) and _is_cells(index):
        table = pd.DataFrame({str(node["name"] or "value"): rows})
    if table is not None:
        indexed = _is_cells(index) and len(index) == len(table)
        return _indexed(table, index, "index") if indexed else table
    if _keyed_by_time(node):
        records = [_flat(row) if isinstance(row, dict) else {"value": row} for row in node.values()]
        return _indexed(_frame(records), list(node))
    if all(_keyed_by_time(cells) and _is_cells(list(cells.values())) for cells in node.values()):
        table = _frame(list(node.values())).set_axis(list(node)).T.infer_objects()
        return _indexed(table, list(table.index))
    return None


def _is_cells(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(cell, list | dict) for cell in node)


def _holds_table(record: dict[str, Any]) -> bool:
    lists = (field for field in record.values() if isinstance(field, list) and len(field) > 3)
    return any(not isinstance(field[0], str) for field in lists)


def _keyed_by_time(node: Any) -> bool:
    keys = node if isinstance(node, dict) else ()
    return len(keys) > 1 and all(re.fullmatch(r"-?\d[\d\W_TZQWM]*", key) for key in keys)


def _indexed(table: pd.DataFrame, keys: list[Any], name: str = "date") -> pd.DataFrame:
    """With the keys as a column, unless they only number the rows."""
    texts = [str(key) for key in keys]
    labels = all(re.fullmatch(r"\d{1,7}", text) for text in texts)
    has_time = any(words.Hints(str(column)).time for column in table.columns)
    if texts == [str(row) for row in range(len(keys))] or (labels and has_time):
        return table.reset_index(drop=True)
    return table.set_axis(pd.Index(keys, name=name))


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, field in record.items():
        if isinstance(field, dict):
            flat |= _flat(field, f"{prefix}{name}.")
        else:
            flat[prefix + name] = field
    return flat


def _frame(rows: list[Any], names: Sequence[Any] = ()) -> pd.DataFrame:
    """From records, or from lists of cells and the names of any of their columns."""
    columns = None
    if all(isinstance(row, list) for row in rows):
        width = max(map(len, rows), default=0)
        columns = [*names[:width], *(f"column {at + 1}" for at in range(len(names), width))]
    check_size(
        len(rows),
        len(columns or set().union(*rows)),
        remedy="Keep fewer rows, or mend the longest.",
    )
    cells = pd.DataFrame(rows, columns=columns, dtype=object)
    table = cells.infer_objects()
    for place, (_, column) in enumerate(cells.items()):
        # Integers with a null stay integers: as floats, large ones would merge.
        if column.hasnans and pd.api.types.infer_dtype(column) == "integer":
            with contextlib.suppress(OverflowError, TypeError):
                table.isetitem(place, column.astype("Int64"))
    return table
