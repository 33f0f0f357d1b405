"""A text file and a workbook's sheet behind one interface: headings and numbered rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from ._headings import join_words
from ._source import Cell

Row = tuple[int, list[Cell]]
"""A line number, counted from 1, and the cells on that line."""

ALIGNED, SPACES = "  ", " "  # columns set apart by several spaces may have single ones inside
_WRAPPED_LINES = 8  # how far a quoted heading may run

# A spreadsheet's failed formula also starts with '#', and must not pass for a comment.
_FAILED_FORMULA = r"#(?:N/A|NV|[A-Z/0]+[!?])(?:[\s,;\"]|$)|#{3,}[,;\t]+[^,;\t]"
_COMMENT = re.compile(rf'\s*"?(?!{_FAILED_FORMULA})(?:#+|%+|//)')
_BLANK = re.compile(r"""[\s,;|"'=_+:-]*""")  # an empty row, or a rule under the header
_WORDS = {
    SPACES: re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)'),
    ALIGNED: re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: \S+)*)'),
}
_NUMERIC = re.compile(r"[^\w\s]{0,3}\d[\d.,'\u00a0\u202f]*(?:[ed][^\w\s]?\d+)?\"?", re.I)


def looks_numeric(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell.strip()))


def line_error(source: str, line: int, cause: str) -> ValueError:
    return ValueError(f"{source}, line {line}: {cause}")


class TextRows:
    separators: Sequence[str] = ("\t", ";", ",", "|", ALIGNED, SPACES)

    def __init__(self, source: str, lines: list[str]) -> None:
        self.source, self._lines = source, lines

    def __len__(self) -> int:
        return len(self._lines)

    def text(self, index: int) -> str:
        """All the words of a header that starts on this line."""
        return " ".join(self._lines[index : self.below(index)])[:100_000]

    def below(self, index: int) -> int:
        """The line after a header, which a spreadsheet may have wrapped inside quotes."""
        quotes = 0
        for end, line in enumerate(self._lines[index : index + _WRAPPED_LINES], index + 1):
            quotes += line.count('"')
            if quotes % 2 == 0:
                return end
        return index + 1

    def headings(self, index: int, separator: str, names: Sequence[str]) -> list[str]:
        line = self.text(index)
        if mark := _COMMENT.match(line):
            line = ('"' if '"' in mark[0] else "") + line[mark.end() :]
        if separator in _WORDS:
            words = _words(line, separator)
            return join_words(words, names) if separator == SPACES else words
        return [" ".join(cell.split()) for cell in next(_csv([line], separator), [])]

    def rows(self, start: int, separator: str) -> Iterator[Row]:
        """The rows from a line on, without comments and empty rows."""
        lines = islice(self._lines, start, None)
        if separator in _WORDS:
            for number, line in enumerate(lines, start + 1):
                if not (_BLANK.fullmatch(line) or _COMMENT.match(line)):
                    yield number, [*_words(line.partition(" # ")[0], separator)]
            return
        reader = _csv(("" if _COMMENT.match(line) else line for line in lines), separator)
        last = start
        try:
            for cells in reader:
                first, last = last + 1, start + reader.line_num
                if last > first:
                    self._refuse_swallowed_rows(first, last, separator)
                if not _BLANK.fullmatch("".join(cells)):
                    yield first, cells
        except csv.Error as error:
            raise line_error(self.source, last + 1, f"{error}; is a quote left open?") from None

    def _refuse_swallowed_rows(self, first: int, last: int, separator: str) -> None:
        """A quoted note may run over several lines, but a stray quote must not hide data."""
        for line in self._lines[first:last]:
            if sum(map(looks_numeric, line.partition('"')[0].split(separator))) >= 2:
                raise line_error(self.source, first, "a quote is opened here and not closed")


class SheetRows:
    separators: Sequence[str] = ("",)

    def __init__(self, source: str, rows: list[list[Cell]]) -> None:
        self.source, self._rows = source, rows
        self._width = max(map(len, rows), default=0)

    def __len__(self) -> int:
        return len(self._rows)

    def text(self, index: int) -> str:
        return "\t".join(map(str, self._rows[index]))

    def below(self, index: int) -> int:
        return index + 1

    def headings(self, index: int, separator: str, names: Sequence[str]) -> list[str]:
        return [" ".join(str(cell).lstrip("#").split()) for cell in self._padded(index)]

    def rows(self, start: int, separator: str) -> Iterator[Row]:
        for index in range(start, len(self)):
            text = self.text(index)
            if not (_BLANK.fullmatch(text) or _COMMENT.match(text)):
                yield index + 1, self._padded(index)

    def _padded(self, index: int) -> list[Cell]:
        return self._rows[index] + [""] * (self._width - len(self._rows[index]))


def _csv(lines: Iterable[str], separator: str) -> Any:
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _words(line: str, separator: str) -> list[str]:
    if separator == SPACES and line.isascii() and '"' not in line:
        return line.split()
    # A no-break space groups digits; it does not part columns.
    line = re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3})", "'", line)
    return [quoted or bare for quoted, bare in _WORDS[separator].findall(line)]
