"""From a file or an object to the tables that the user means."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

from . import _memory
from ._formats import format_of
from ._source import Source
from ._table import Layouts, MissingColumns, Table, listed, names_in, wanted_places

ALL = "all"
MOST_LISTED = 12  # scans in a message; a day's file has hundreds


def read_tables(
    data: Any, layouts: Layouts, scan: int | str | None, encoding: str | None
) -> list[Table]:
    """The one table with the columns of a layout; or the one named `scan`, or "all"."""
    if isinstance(data, str | PathLike):
        source = Source(Path(data).expanduser(), encoding, names_in(layouts))
        tables = list(format_of(source).tables(source, layouts))
    else:
        source, tables = None, list(_memory.tables(data, layouts))
    if not tables:
        raise MissingColumns(f"{source} holds no table of numbers.")
    called = str(source or tables[0].source)
    for number, table in enumerate(tables, 1):
        table.name = table.name or str(number)
    if scan is not None:
        tables = _named(tables, str(scan), called)

    complete = [table for table in tables if wanted_places(table.headings, layouts)]
    if not complete:
        raise MissingColumns(
            f"{tables[0].where()}: the header has {listed(tables[0].headings) or 'no columns'}."
        )
    filled = [table for table in complete if len(table.lines)]
    if not filled:
        raise complete[0].error("there are no rows of data below this header")
    if len(filled) > 1 and scan != ALL:
        raise ValueError(
            f"{called} has {len(filled)} scans, sheets or tables with these columns: "
            f"{_described(filled)}. Pick one (--scan {filled[0].name}), or join them (--scan all)."
        )
    return filled


def _named(tables: list[Table], scan: str, source: str) -> list[Table]:
    scan = scan.strip("/")
    if found := [table for table in tables if table.name == scan]:
        return found
    if scan == ALL:
        return tables
    if found := [table for table in tables if f"/{scan}/" in f"/{table.name}/"]:
        return found
    if scan.isdecimal():  # the number in a name such as "scan_012"; if none has one, the place
        numbers = [re.findall(r"\d+", table.name.partition(".")[0])[-1:] for table in tables]
        if not any(numbers):
            numbers = [[str(place)] for place in range(1, len(tables) + 1)]
        pairs = zip(tables, numbers, strict=True)
        if found := [table for table, own in pairs if own and int(own[0]) == int(scan)]:
            return found
    raise ValueError(f"{source} has no scan or sheet {scan!r} to read; it has {_described(tables)}")


def _described(tables: list[Table]) -> str:
    def describe(table: Table) -> str:
        rows = f"{len(table.lines):,} row{'s' * (len(table.lines) != 1)}"
        return f"{table.name} ({', '.join(filter(None, [table.title, rows]))})"

    shown = [*map(describe, tables[:MOST_LISTED])]
    if len(tables) > MOST_LISTED:
        shown[-2:] = ["…", describe(tables[-1])]
    return ", ".join(shown)
