"""Parquet files as a Dask DataFrame, with the names and checks that `read` gives them."""

import os
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tsjax.data.text import printable
from tsjax.errors import TsjaxError
from tsjax.io.formats.folders import Part, common_schema, is_many, list_parts

_ROWS_A_PARTITION = 1_000_000


def open_parquet(
    source: str | os.PathLike[str], notes: list[str]
) -> tuple[dd.DataFrame, list[str]]:
    """A folder, a pattern or one file, and the columns that come from the folders' names."""
    parts = list_parts(source, notes) if is_many(source) else [Part(Path(source).expanduser(), {})]
    partitions: list[list[tuple[Part, int]]] = [[]]  # Each holds files' row groups.
    schemas, rows = [], 0
    for part in parts:
        try:
            footer = pq.read_metadata(part.path)
        except (pa.ArrowException, OSError) as error:
            fault = "is not a whole Parquet file" if part.path.exists() else "does not exist"
            raise TsjaxError(
                f"{printable(str(part.path))} {fault}. --dask takes Parquet: a folder, a pattern "
                "or one file."
            ) from error
        schemas.append(part.completed(footer.schema.to_arrow_schema().empty_table()).schema)
        for group in range(footer.num_row_groups):
            if rows >= _ROWS_A_PARTITION:
                partitions, rows = [*partitions, []], 0
            partitions[-1].append((part._replace(path=part.path.absolute()), group))
            rows += footer.row_group(group).num_rows
    schema = common_schema(parts, schemas).remove_metadata()
    meta = _load([], schema)
    frame = dd.from_map(_load, partitions, schema=schema, meta=meta, enforce_metadata=False)
    return frame, list(parts[0].keys)


def _load(pieces: list[tuple[Part, int]], schema: pa.Schema) -> pd.DataFrame:
    """In Arrow's types, which are the same in every partition, with nulls or without."""
    tables = [schema.empty_table()]
    for part, group in pieces:
        try:
            with pq.ParquetFile(part.path) as file:
                table = part.completed(file.read_row_group(group))
        except (pa.ArrowException, OSError) as error:
            raise TsjaxError(
                f"A worker cannot read {printable(str(part.path))}. It must be whole, and every "
                "worker must see it under that path."
            ) from error
        tables.append(table.select(schema.names).cast(schema, safe=False))
    return pa.concat_tables(tables).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
