"""Read a table, as people save it, into a `Series`. Only `read` is public."""

from tsjax.io.reader import read

__all__ = ["read"]
