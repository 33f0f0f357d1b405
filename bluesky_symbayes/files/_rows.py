"""Lines of text as headings and numbered rows of cells, and such rows as a table."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any, Protocol

from ._headings import is_for_notes, join_words
from ._table import ColumnSets, DataTable, wanted_places

Cell = str | float
"""Text, or a number that a workbook held as a number and that needs no parsing."""

Row = tuple[int, list[Cell]]
"""A line number, counted from 1, and the cells on that line."""

ALIGNED, SPACES = "  ", " "  # columns set apart by several spaces may have single ones inside
WRAPPED_LINES = 8  # how far a quoted heading may run

# A spreadsheet's failed formula also starts with '#', and must not pass for a comment.
_FAILED_FORMULA = r"#(?:N/A|NV|[A-Z/0]+[!?])(?:[\s,;\"]|$)|#{3,}[,;\t]+[^,;\t]"
COMMENT = re.compile(rf'\s*"?(?!{_FAILED_FORMULA})(?:#+|%+|//|!)')
BLANK = re.compile(r"""[\s,;|"'=_+:-]*""")  # an empty row, or a rule under the header
# What may come before the first heading and is none: "Columns:", SPEC's "L", or a mark.
_LABEL = re.compile(r"\s*(?:[^\W\d][\w ]{0,30}[:=]|(?i:columns?|fields?)\s)\s*|L\s+|[;*@\s]+")
_NUMBERING = re.compile(r"(?<![^\s,;])(?:\d+:|\[\d+\]|\(\d+\)|\d+\)) ?(?=[^\W\d])")  # 1:x 2:y
_WORDS = {
    SPACES: re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)'),
    ALIGNED: re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: \S+)*)'),
}
_NUMERIC = re.compile(r"[^\w\s]{0,3}\d[\d.,'\u00a0\u202f]*(?:[ed][^\w\s]?\d+)?[\")-]?", re.I)


class Rows(Protocol):
    """Lines, counted from 0, among which a table is to be found."""

    source: str
    separators: Sequence[str]

    def __len__(self) -> int: ...

    def text(self, index: int) -> str:
        """All the words of a header that starts on this line."""

    def below(self, index: int) -> int:
        """The line after a header, which a spreadsheet may have wrapped inside quotes."""

    def headings(self, index: int, separator: str, names: Sequence[str]) -> list[list[str]]:
        """Each way to read a line as headings, the plainest first. It may hold these `names`."""

    def rows(self, start: int, separator: str) -> Iterator[Row]:
        """The rows from a line on, without comments and empty rows."""


class TextRows:
    separators: Sequence[str] = ("\t", ";", ",", "|", ALIGNED, SPACES)

    def __init__(self, source: str, lines: list[str]) -> None:
        self.source, self._lines = source, lines

    def __len__(self) -> int:
        return len(self._lines)

    def text(self, index: int) -> str:
        return " ".join(self._lines[index : self.below(index)])[:100_000]

    def below(self, index: int) -> int:
        quotes = 0
        for end, line in enumerate(self._lines[index : index + WRAPPED_LINES], index + 1):
            quotes += line.count('"')
            if quotes % 2 == 0:
                return end
        return index + 1

    def headings(self, index: int, separator: str, names: Sequence[str]) -> list[list[str]]:
        line = self.text(index)
        if mark := COMMENT.match(line):
            line = ('"' if '"' in mark[0] else "") + line[mark.end() :]
        label = _LABEL.match(line) if mark or line.startswith((";", "*", "@")) else None
        ways = []
        for text in [line, line[label.end() :]] if label else [line]:
            text = _NUMBERING.sub("", text)
            if separator not in _WORDS:
                ways.append([" ".join(cell.split()) for cell in next(_csv([text], separator), [])])
                continue
            words = _words(text, separator)
            ways.append(join_words(words, names) if separator == SPACES else words)
        return ways

    def rows(self, start: int, separator: str) -> Iterator[Row]:
        lines = (self._lines[index] for index in range(start, len(self)))
        if separator in _WORDS:
            for number, line in enumerate(lines, start + 1):
                if not (BLANK.fullmatch(line) or COMMENT.match(line)):
                    yield number, [*_words(line.partition(" # ")[0], separator)]
            return
        reader = _csv(("" if COMMENT.match(line) else line for line in lines), separator)
        last = start
        try:
            for cells in reader:
                first, last = last + 1, start + reader.line_num
                if last > first:
                    self._refuse_swallowed_rows(first, last, separator)
                if not BLANK.fullmatch("".join(cells)):
                    yield first, cells
        except csv.Error as error:
            raise self._error(last + 1, f"{error}; is a quote left open?") from None

    def _refuse_swallowed_rows(self, first: int, last: int, separator: str) -> None:
        """A quoted note may run over several lines, but a stray quote must not hide data."""
        for line in self._lines[first:last]:
            if sum(map(looks_numeric, line.partition('"')[0].split(separator))) >= 2:
                raise self._error(first, "a quote is opened here and not closed")

    def _error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.source}, line {line}: {cause}")


def looks_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell.strip()))


def are_spare(cells: Sequence[Cell]) -> bool:
    """Whether cells past the last column are empty, or a comment."""
    return "".join(map(str, cells)).strip()[:1] in ("", "#")


def table_of_rows(
    source: str, headings: list[str], rows: list[Row], column_sets: ColumnSets, **details: Any
) -> DataTable:
    """A table whose rows are checked against its headings when a column is first read."""

    @cache
    def ragged() -> dict[int, str]:
        return dict(_ragged_rows(table, rows, wanted_places(headings, column_sets)))

    def cells(place: int) -> list[Cell]:
        slid = ragged()
        return [
            row[place] if place < len(row) and index not in slid else ""
            for index, (_, row) in enumerate(rows)
        ]

    table = DataTable(source, headings, cells, [line for line, _ in rows], ragged=ragged, **details)
    return table


def _ragged_rows(table: DataTable, rows: list[Row], wanted: list[int]) -> Iterator[tuple[int, str]]:
    """A row may differ from the header in length only if no cell can be in the wrong column."""
    width = len(table.headings)
    lengths = {len(cells) for _, cells in rows}
    if lengths == {width}:
        # "counts T comment" over three numbers: T was a column, and not the unit of the counts.
        joined = [h for h in table.headings if h[-2:-1] == " " and table.separator == SPACES]
        if joined and is_for_notes(table.headings[-1]) and looks_numeric(rows[0][1][-1]):
            raise table.error(f"{joined[0]!r} could be one heading or two. Put each in quotes.")
        return
    full_rows = list(islice((cells for _, cells in rows if len(cells) >= width), 1000))
    if full_rows or table.separator not in _WORDS:
        filled = [i for i in range(width) if any(looks_numeric(cells[i]) for cells in full_rows)]
    else:  # a heading of two words would look the same as a last column that is always empty
        filled = [i for i in range(width) if not is_for_notes(table.headings[i])]
    needed = max(wanted + filled) + 1  # only notes may be left off the end of a row
    may_slide = table.separator == "," and len(lengths) > 1 and width - 1 not in wanted
    for index, (_, cells) in enumerate(rows):
        long = len(cells) > width and (may_slide or not are_spare(cells[width:]))
        if long or len(cells) < needed:
            cause = f"{len(cells)} values, where the header has {width} columns."
            if long and table.separator == ",":
                cause += " If those are decimal commas, save with semicolons between columns."
            elif table.separator in _WORDS:
                cause += (
                    " Where spaces part the columns, a cell cannot be empty, and one that holds "
                    "a space needs quotes. Or give every column by its number."
                )
            yield index, cause


def _csv(lines: Iterable[str], separator: str) -> Any:
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _words(line: str, separator: str) -> list[str]:
    if separator == SPACES and line.isascii() and '"' not in line:
        return line.split()
    # A no-break space groups digits; it does not part columns.
    line = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3})", "'", line)
    return [quoted or unquoted for quoted, unquoted in _WORDS[separator].findall(line)]
