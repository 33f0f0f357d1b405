"""Plain text: columns parted by commas, semicolons, tabs or spaces, under any comments.

This takes in formats that only agree on what the comments say, such as XDI and Qudi's.
"""

from collections.abc import Iterator

from .._blocks import find_tables
from .._rows import TextRows
from .._source import Source
from .._table import Layouts, Table


def tables(source: Source, layouts: Layouts) -> Iterator[Table]:
    return find_tables(TextRows(str(source), source.lines), layouts)
