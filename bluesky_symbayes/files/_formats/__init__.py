"""The tables in a file, whatever its format, and those among them that the user means.

Each format is one module here, which is found without being listed. `recognises(source)` says
whether a file is of its format, by the content where it can. `tables(source, column_sets)` gives
the file's tables, or raises `MissingColumns`. A format that is text also sets `IS_TEXT`.
"""

import pkgutil
import re
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from .._arrays import tables_in_memory
from .._table import (
    ColumnSets,
    DataTable,
    MissingColumns,
    SourceFile,
    listed,
    names_in,
    wanted_places,
)
from . import text, unsupported, xlsx

ALL = "all"
MOST_LISTED = 12  # scans in a message; a day's file has hundreds


def read_tables(
    data: Any, column_sets: ColumnSets, scan: int | str | None, encoding: str | None
) -> list[DataTable]:
    """The one table with one of the sets of columns; or the one named `scan`, or "all"."""
    if isinstance(data, str | PathLike):
        source = SourceFile(Path(data).expanduser(), encoding, names_in(column_sets))
        tables = list(format_of(source).tables(source, column_sets))
    else:
        source, tables = None, list(tables_in_memory(data, column_sets))
    if not tables:
        raise MissingColumns(f"{source} holds no table of numbers.")
    called = str(source or tables[0].source)
    for number, table in enumerate(tables, 1):
        table.name = table.name or str(number)
    if scan is not None:
        tables = _named(tables, str(scan), called)

    complete = [table for table in tables if wanted_places(table.headings, column_sets)]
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


def _named(tables: list[DataTable], scan: str, source: str) -> list[DataTable]:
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


def _described(tables: list[DataTable]) -> str:
    def describe(table: DataTable) -> str:
        rows = f"{len(table.lines):,} row{'s' * (len(table.lines) != 1)}"
        return f"{table.name} ({', '.join(filter(None, [table.title, rows]))})"

    shown = [*map(describe, tables[:MOST_LISTED])]
    if len(tables) > MOST_LISTED:
        shown[-2:] = ["…", describe(tables[-1])]
    return ", ".join(shown)


def format_of(source: SourceFile) -> ModuleType:
    """The module that reads this file. What no other recognises is taken for plain text."""
    modules = (
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    # A text format must decode the file to know it, which fails on a binary one. `xlsx` takes any
    # zip archive and `unsupported` only gives advice, so each yields to a format that knows better.
    others = [module for module in modules if module is not text]
    others.sort(key=lambda module: (hasattr(module, "IS_TEXT"), module in (unsupported, xlsx)))
    return next((module for module in others if module.recognises(source)), text)
