"""What every format takes and gives: a file, within the limits, and the tables in it."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from .._text import EncodingError, decode
from ._headings import bare, positions

MAX_ROWS = 1_000_000  # of a file or an array; this many take about a gigabyte to analyse
SPLIT_IT = "Split the file, or keep only the columns and rows to be analysed."

Column = str | int
"""A column's heading, or its place counted from 1."""

ColumnSets = Sequence[Sequence[Column]]
"""The sets of columns that are wanted. Any one set will do."""

MAX_BYTES = 100_000_000  # held in memory at once; as text, that is about MAX_ROWS wide rows
SIGNATURE_BYTES = 4096  # enough for any format to know its own

_PADDING = re.compile(r'(?<=[^\W\d])\0+(?=[,;\t"\n]|\Z)')  # of a word in a fixed-width field


class SourceFile:
    """A file. The `names` of the wanted columns help to find its `encoding`, if none is given."""

    def __init__(self, path: Path, encoding: str | None, names: Sequence[str]) -> None:
        self.path, self._encoding, self._names = path, encoding, names
        with self.open() as file:
            self.start = file.read(SIGNATURE_BYTES)

    def __str__(self) -> str:
        return str(self.path)

    def open(self) -> BinaryIO:
        # A pipe can be read only once.
        return self.path.open("rb") if self.path.is_file() else io.BytesIO(self.content)

    @cached_property
    def content(self) -> bytes:
        self.refuse_over_limit(self.path.stat().st_size)
        with self.path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe has no size until it is read
        self.refuse_over_limit(len(content))
        return content

    @cached_property
    def lines(self) -> list[str]:
        try:
            text = decode(self.content, self._encoding, self._names)
        except EncodingError as error:
            raise ValueError(f"{self}, {error}. Name the encoding (--encoding).") from None
        if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(
                f"{self}, line {line}: binary data. Give a text table, or an .xlsx, .npz, .mat "
                "or HDF5 file."
            )
        if text.count("\n") > MAX_ROWS:
            raise ValueError(f"{self} is over the limit of {MAX_ROWS:,} lines. {SPLIT_IT}")
        return text.split("\n")

    @cached_property
    def members(self) -> dict[str, int]:
        """The unpacked size of each file in a zip archive. Empty if this is no archive."""
        if not self.start.startswith(b"PK\x03\x04"):
            return {}
        with self.read_as(".xlsx or .npz"), self.open() as file, zipfile.ZipFile(file) as archive:
            return {member.filename: member.file_size for member in archive.infolist()}

    def refuse_over_limit(self, size: int) -> None:
        if size > MAX_BYTES:
            raise ValueError(f"{self} holds over the limit of {MAX_BYTES // 10**6} MB. {SPLIT_IT}")

    @contextmanager
    def read_as(self, kind: str) -> Iterator[None]:
        """Around a library's reader: on a damaged file, each raises whatever it likes."""
        try:
            yield
        except Exception as error:
            if isinstance(error, ValueError) and str(error).startswith(str(self)):
                raise  # our own refusal
            raise ValueError(f"{self} is not a readable {kind} file ({error})") from error


class MissingColumns(ValueError):
    """A file does not have the columns asked for."""


@dataclass
class DataTable:
    """One scan, sheet or group of arrays. Cells are read only from the table that is chosen."""

    source: str
    headings: list[str]
    cells: Callable[[int], Any]  # of the column at a place counted from 0: text, or numbers
    lines: Sequence[int]  # where each row stands in the file
    header_line: int = 0  # 0 where there are no lines, and `lines` counts the rows
    name: str = ""  # by which `scan=` picks it; by default its number from 1
    title: str = ""  # helps the user to tell it from the others
    units: dict[int, str] = field(default_factory=dict)  # by place, if stated outside the heading
    comments: Sequence[str] = ()  # the lines of text above the rows
    others: Sequence[str] = ()  # arrays beside it, for a message that asks which is meant
    separator: str = ""
    decimal: str | None = None  # the decimal mark, where the file states it
    # By row from 0, why its cells may be in the wrong columns. `cells` gives them as empty.
    ragged: Callable[[], dict[int, str]] = dict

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


def wanted_places(headings: Sequence[str], column_sets: ColumnSets) -> list[int]:
    """The places of the columns of every set that these headings complete."""
    found = [[places(column, headings) for column in column_set] for column_set in column_sets]
    return [i for column_set in found if all(column_set) for column in column_set for i in column]


def names_in(column_sets: ColumnSets) -> list[str]:
    return list(
        dict.fromkeys(c for column_set in column_sets for c in column_set if isinstance(c, str))
    )


def listed(names: Sequence[str], most: int = 30) -> str:
    return ", ".join(map(repr, names[:most])) + ", …" * (len(names) > most)
