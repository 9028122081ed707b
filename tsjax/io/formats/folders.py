"""One table in many files: a folder of Parquet files, or the files that fit a pattern."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from tsjax.data.text import listing, printable
from tsjax.errors import TsjaxError

_PARQUET = ("", ".parquet", ".parq", ".pq")
_ROW_NUMBERS = re.compile(r"__(index_level_\d+|null_dask_index)__")


class Part(NamedTuple):
    """One of the files. `keys` are the partition columns in its path, as `store=12/` gives one."""

    path: Path
    keys: dict[str, Any]

    def completed(self, table: pa.Table) -> pa.Table:
        """The file's table with the partition columns first, and without pandas' row numbers."""
        numbers = [f.name for f in table.schema if pa.types.is_integer(f.type)]
        table = table.drop_columns(list(filter(_ROW_NUMBERS.fullmatch, numbers)))
        for at, field in enumerate(table.schema):
            if pa.types.is_dictionary(field.type):  # Each file may have its own categories.
                table = table.set_column(at, field.name, table[at].cast(field.type.value_type))
        for name, value in reversed(self.keys.items()):
            if name not in table.column_names:
                table = table.add_column(0, name, pa.repeat(value, len(table)))
        return table


def is_many(source: Any) -> bool:
    """Whether this is the path of a folder, or a pattern. A file's own name may hold a `*`."""
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        return False
    path = os.path.expanduser(source)  # noqa: PTH111
    if os.path.lexists(path):
        return Path(path).is_dir()
    return glob.escape(path) != path and "://" not in path


def list_parts(source: str | os.PathLike[str], notes: list[str]) -> list[Part]:
    """In the order of their numbers. Names that begin with `.` or `_` are no part of a table."""
    path, shown = Path(source).expanduser(), printable(os.fspath(source))
    folder = path.is_dir()
    root = next(p for p in (path, *path.parents) if p.is_dir())
    pattern = "**/*" if folder else str(path.relative_to(root))
    paths = map(Path, glob.glob(pattern, root_dir=root, recursive=True))  # noqa: PTH207
    names = (n for n in paths if not any(p[0] == "_" and "=" not in p for p in n.parts))
    files = sorted((name for name in names if (root / name).is_file()), key=_in_order)
    others = [name for name in files if folder and name.suffix.lower() not in _PARQUET]
    if len(others) == len(files):
        raise TsjaxError(
            f"{shown} is a folder without Parquet files. Give one file in it, or a pattern in "
            f"quotes, such as '{Path(shown) / '*.csv'}'."
            if folder
            else f"No file fits the pattern {shown}. Check the path."
        )
    if others:
        notes.append(f"Only the folder's Parquet files are read, and not {listing(others, 3)}.")
    files = sorted(set(files) - set(others), key=_in_order)
    keys = _typed([dict(_keys(name.parent.parts)) for name in files])
    return [Part(root / name, own) for name, own in zip(files, keys, strict=True)]


def common_schema(parts: list[Part], schemas: list[pa.Schema]) -> pa.Schema:
    """The columns of all the files, which may stand in any order. One that differs is named."""
    kinds = [frozenset(zip(schema.names, schema.types, strict=True)) for schema in schemas]
    usual = kinds.index(Counter(kinds).most_common(1)[0][0])
    common, model = schemas[usual], printable(str(parts[usual].path))
    for part, schema in zip(parts, schemas, strict=True):
        names, own = set(common.names), set(schema.names)
        differences = (("lacks", names - own), ("has", own - names))
        faults = [f"{verb} {listing(sorted(odd))}" for verb, odd in differences if odd]
        try:
            common = pa.unify_schemas([common, schema], promote_options="permissive")
        except pa.ArrowException as error:
            faults.append(f"has another type in a column ({str(error).rpartition('Field ')[2]})")
        if faults:
            raise TsjaxError(
                f"The file {printable(str(part.path))} does not match the others, such as {model}: "
                f"it {' and '.join(faults)}. Mend it, or move it away."
            )
    return common


def _in_order(name: Path) -> list[Any]:
    return [int(p) if at % 2 else p for at, p in enumerate(re.split("([0-9]+)", str(name)))]


def _keys(folders: Iterable[str]) -> Iterable[tuple[str, str | None]]:
    for name, equals, value in (folder.partition("=") for folder in folders):
        if name and equals:
            yield unquote(name), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)


def _typed(keys: list[dict[str, str | None]]) -> list[dict[str, pa.Scalar]]:
    """A key is an integer if it is written as one throughout: `7` is, and `007` is not."""
    whole = re.compile("0|-?[1-9][0-9]{0,17}")
    texts = {name for own in keys for name, v in own.items() if v and not whole.fullmatch(v)}
    return [
        {
            name: pa.scalar(value or None, pa.string()).cast("string" if name in texts else "int64")
            for name, value in own.items()
        }
        for own in keys
    ]
