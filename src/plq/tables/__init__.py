"""Reading and writing users' files."""

from plq.tables.reading import Table, read_table
from plq.tables.writing import result_frame

__all__ = ["Table", "read_table", "result_frame"]
