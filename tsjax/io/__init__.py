"""Read a table, as people save it, into a `Series`. Only `read` is public."""

from tsjax.io.read import read
from tsjax.io.side_tables import read_table

__all__ = ["read", "read_table"]
