"""Plain text: columns parted by commas, semicolons, tabs or spaces, under any comments.

This takes in formats that only agree on what the comments say, such as XDI and Qudi's.
"""

from collections.abc import Iterator

from .._rows import TextRows
from .._table import ColumnSets, DataTable, SourceFile
from .._table_search import find_tables


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    return find_tables(TextRows(str(source), source.lines), column_sets)
