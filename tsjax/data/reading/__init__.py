"""Read a table, as people save it, into a `Series`. Only `read` is public."""

from tsjax.data.reading.reader import read

__all__ = ["read"]
