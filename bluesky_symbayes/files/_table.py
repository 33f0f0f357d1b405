"""What every format gives: a table, with headings and a way to read each column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ._headings import bare, positions

MAX_ROWS = 1_000_000  # of a file or an array; this many take about a gigabyte to analyse
SPLIT_IT = "Split the file, or keep only the columns and rows to be analysed."

Column = str | int
"""A column's heading, or its place counted from 1."""

Layouts = Sequence[Sequence[Column]]
"""The sets of columns that are wanted. Any one set will do."""


class MissingColumns(ValueError):
    """A file does not have the columns asked for."""


@dataclass
class Table:
    """One scan, sheet or group of arrays. Cells are read only from the table that is chosen."""

    source: str
    headings: list[str]
    cells: Callable[[int], Any]  # of the column at a place counted from 0: text, or numbers
    lines: Sequence[int]  # where each row stands in the file
    header_line: int = 0  # 0 where there are no lines, and `lines` counts the rows
    name: str = ""  # by which `scan=` picks it; by default its number from 1
    title: str = ""  # helps the user to tell it from the others
    units: dict[int, str] = field(default_factory=dict)  # by place, if stated outside the heading
    notes: Sequence[str] = ()  # the lines of text above the rows
    others: Sequence[str] = ()  # arrays beside it, for a message that asks which is meant
    separator: str = ""
    decimal: str | None = None  # the decimal mark, where the file states it

    def has(self, column: Column) -> bool:
        return bool(places(column, self.headings))

    def place(self, column: Column) -> int:
        """Where a column stands, counted from 0."""
        found = places(column, self.headings)
        exact = [i for i in found if self.headings[i] == column]
        if len(exact) == 1 and len({bare(self.headings[i]) for i in found}) == len(found):
            return exact[0]
        if len(found) > 1:
            rivals = " or ".join(f"{self.headings[i]!r} (column {i + 1})" for i in found)
            raise self.error(f"{column!r} could be {rivals}. Name one, or give its number.")
        return found[0]

    def where(self, line: int | None = None) -> str:
        """A row's place for a message; by default the header's."""
        line = self.header_line if line is None else line
        word = "line" if self.header_line else "row"
        return f"{self.source}, {word} {line}" if line else self.source

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.where(line)}: {cause}")


def places(column: Column, headings: Sequence[str]) -> list[int]:
    """Everywhere that a column could stand, counted from 0."""
    if isinstance(column, str):
        return positions(column, headings)
    return [column - 1] if 1 <= column <= len(headings) else []


def wanted_places(headings: Sequence[str], layouts: Layouts) -> list[int]:
    """The places of the columns of every layout that these headings complete."""
    found = [[places(column, headings) for column in layout] for layout in layouts]
    return [i for layout in found if all(layout) for column in layout for i in column]


def names_in(layouts: Layouts) -> list[str]:
    return list(dict.fromkeys(c for layout in layouts for c in layout if isinstance(c, str)))


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(map(repr, names[:most])) + ", …" * (len(names) > most)
