"""Excel's workbooks, as last calculated. Each sheet may hold tables."""

import warnings
from collections.abc import Iterator, Sequence

from .._arrays import MAX_COLUMNS
from .._rows import BLANK, COMMENT, Cell, Row
from .._table import SPLIT_IT, ColumnSets, DataTable, MissingColumns, SourceFile
from .._table_search import find_tables


class _SheetRows:
    """A sheet behind the interface `Rows`."""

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

    def headings(self, index: int, separator: str, names: Sequence[str]) -> list[list[str]]:
        return [[" ".join(str(cell).lstrip("#").split()) for cell in self._padded(index)]]

    def rows(self, start: int, separator: str) -> Iterator[Row]:
        for index in range(start, len(self)):
            text = self.text(index)
            if not (BLANK.fullmatch(text) or COMMENT.match(text)):
                yield index + 1, self._padded(index)

    def _padded(self, index: int) -> list[Cell]:
        return self._rows[index] + [""] * (self._width - len(self._rows[index]))


def recognises(source: SourceFile) -> bool:
    return bool(source.members)


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    found, misses = [], []
    for name, rows in _sheets(source).items():
        try:
            on_sheet = list(find_tables(_SheetRows(f"{source}, sheet {name!r}", rows), column_sets))
        except MissingColumns as miss:
            misses.append(str(miss))
            continue
        for number, table in enumerate(on_sheet, 1):
            table.name = name if len(on_sheet) == 1 else f"{name}/{number}"
        found += on_sheet
    if not found:
        raise MissingColumns(" ".join(misses))
    return iter(found)


def _sheets(source: SourceFile) -> dict[str, list[list[Cell]]]:
    from openpyxl import load_workbook

    source.refuse_over_limit(sum(source.members.values()))
    sheets = {}
    # openpyxl warns about styles, which are not read.
    with source.read_as(".xlsx"), source.open() as file, warnings.catch_warnings(action="ignore"):
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
            sheets[sheet.title] = [_cells(row, source) for row in sheet.iter_rows(values_only=True)]
    return sheets


def _cells(row: Sequence[object], source: SourceFile) -> list[Cell]:
    if len(row) > MAX_COLUMNS:
        raise ValueError(f"{source} is over the limit of {MAX_COLUMNS:,} columns. {SPLIT_IT}")
    return [
        float(cell) if isinstance(cell, int | float) else "" if cell is None else str(cell)
        for cell in row
    ]
