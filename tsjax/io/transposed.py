"""Tables whose dates run along the header."""

import numpy as np
import pyarrow as pa

from tsjax.io import words
from tsjax.io.columns.numbers import is_number
from tsjax.io.table import Column, Table, text_cells
from tsjax.io.time.text import NUMERIC_DATE, parse_stamp


def transposed(table: Table, notes: list[str]) -> Table | None:
    """The table turned, if its dates run along the header and each row is a series."""
    dated = [c for c in table.columns if (stamp := parse_stamp(c.name)) and stamp.day]
    dated = [c for c in dated if not is_number(c.name) or NUMERIC_DATE.fullmatch(c.name)]
    if len(dated) < max(4, 0.6 * len(table.columns)):
        return None
    others = table.without(dated).columns
    labels = [c for c in others if c.plain_numbers() is None or words.names_group(c.name)]
    names = [str(row + 1) for row in range(len(table))]
    for count in range(len(labels), 0, -1):
        cells = zip(*(column.cells.to_pylist() for column in labels[:count]), strict=True)
        joined = ["/".join(str(cell) for cell in row if cell) for row in cells]
        names = joined if all(joined) and len(set(joined)) == len(joined) else names
    notes.append("The dates run along the header, so each row is read as a series.")
    cells = pa.concat_arrays([c.cells.cast(pa.large_string()).fill_null("") for c in dated])
    cells = cells.take(np.arange(len(cells)).reshape(len(dated), -1).T.ravel())
    columns = [
        Column(name, cells.slice(at * len(dated), len(dated))) for at, name in enumerate(names)
    ]
    return Table([Column("date", text_cells([c.name for c in dated])), *columns], table.separator)
