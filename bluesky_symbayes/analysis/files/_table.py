"""Find the table in a file: its header, its separator, and its rows with their line numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from . import _source
from ._headings import is_unit, plain, positions
from ._rows import SPACES, Row, SheetRows, TextRows, line_error, looks_numeric
from ._source import Cell

Column = str | int
"""A column's heading, or its place counted from 1."""

Layouts = Sequence[Sequence[Column]]
Rows = TextRows | SheetRows

HEADER_WITHIN = 1_000  # lines
_TRIAL_ROWS = 20  # on which a header and a separator are tried


class MissingColumns(ValueError):
    """No line of the file names the columns asked for."""


@dataclass
class Table:
    """Cells as they stand in the file, each row as wide as the headings."""

    source: str
    separator: str
    header_line: int
    headings: list[str]
    rows: list[Row]

    def has(self, column: Column) -> bool:
        return bool(_places(column, self.headings))

    def place(self, column: Column) -> int:
        """Where a column stands, counted from 0."""
        places = _places(column, self.headings)
        exact = [i for i in places if self.headings[i] == column]
        if len(exact) == 1 and len({plain(self.headings[i]) for i in places}) == len(places):
            return exact[0]
        if len(places) > 1:
            rivals = " or ".join(f"{self.headings[i]!r} (column {i + 1})" for i in places)
            raise self.error(
                self.header_line, f"{column!r} could be {rivals}. Name one, or give its number."
            )
        return places[0]

    def error(self, line: int, cause: str) -> ValueError:
        return line_error(self.source, line, cause)


def read_table(
    path: Path,
    layouts: Layouts,
    encoding: str | None,
    sheet: str | None,
    optional: Sequence[Column] = (),
) -> Table:
    """Read the table that has all the columns of one of the `layouts`, and maybe the `optional`."""
    if optional:
        layouts = [*([*layout, *optional] for layout in layouts), *layouts]
    content = _source.read_bytes(path)
    if not _source.is_workbook(content):
        if sheet is not None:
            raise ValueError(f"{path} is a text file, so it has no sheet {sheet!r}")
        lines = _source.text_lines(content, path, encoding, _names(layouts))
        return _find_table(TextRows(str(path), lines), layouts)

    tables, misses = {}, []
    for name, rows in _source.workbook_sheets(content, path, sheet).items():
        try:
            tables[name] = _find_table(SheetRows(f"{path}, sheet {name!r}", rows), layouts)
        except MissingColumns as miss:
            misses.append(str(miss))
    if len(tables) > 1:
        raise ValueError(f"{path} has data in the sheets {', '.join(tables)}. Name one (--sheet).")
    if not tables:
        raise MissingColumns(" ".join(misses))
    return next(iter(tables.values()))


@dataclass
class _Reading:
    """One way to take a line as the header, and how well the rows below bear it out."""

    index: int
    headings: list[str]
    separator: str
    body: int  # index of the first line below the header and its units
    wanted: list[int]
    fit: tuple[bool, int] = (False, 0)  # whether the first row fits, and how many do
    first_row: int = 0


def _find_table(rows: Rows, layouts: Layouts) -> Table:
    names = _names(layouts)
    best: _Reading | None = None
    for index in range(min(len(rows), HEADER_WITHIN)):
        if best and best.fit[0] and index >= best.first_row - 1:
            break
        words = plain(rows.text(index))
        if any(plain(name) in words for name in names):
            reading = max(_readings(rows, index, layouts), key=lambda r: r.fit, default=None)
            # A title can name every column too; the header is the line nearest the data.
            if reading and (best is None or reading.fit >= best.fit):
                best = reading
    if best is None:
        return _table_by_place(rows, layouts)
    body = list(rows.rows(best.body, best.separator))
    table = Table(rows.source, best.separator, best.index + 1, best.headings, body)
    if not body:
        raise table.error(table.header_line, "there are no rows of data below this header")
    return _square(table, best.wanted)


def _readings(rows: Rows, index: int, layouts: Layouts) -> Iterator[_Reading]:
    for own in rows.separators:
        headings = rows.headings(index, own, _names(layouts))
        if not _wanted(headings, layouts):
            continue
        # numpy.savetxt, for one, writes the header as it is given, whatever parts the numbers.
        for separator in dict.fromkeys([own, *rows.separators]):
            try:
                trial = list(islice(rows.rows(rows.below(index), separator), _TRIAL_ROWS))
            except ValueError:
                trial = []  # a stray quote, which the real reading will report
            reading = _Reading(index, headings, separator, rows.below(index), [])
            if trial and _is_unit_row(trial[0][1], headings):
                reading.body, units = trial.pop(0)
                reading.headings = _with_units(headings, units)
            if _has_unnamed_index(trial, len(headings), separator):
                reading.headings = ["", *reading.headings]
            reading.wanted = _wanted(reading.headings, layouts)
            fits = [_fits(cells, reading) for _, cells in trial]
            if fits:
                reading.fit, reading.first_row = (fits[0], sum(fits)), trial[0][0]
            yield reading


def _is_unit_row(cells: list[Cell], headings: list[str]) -> bool:
    return (
        len(cells) <= len(headings)
        and not any(map(looks_numeric, cells))
        and any(is_unit(str(cell).strip(" ()[]")) for cell in cells)
    )


def _with_units(headings: list[str], cells: list[Cell]) -> list[str]:
    units = [str(cell).strip(" ()[]-") for cell in cells] + [""] * len(headings)
    return [
        f"{name} ({unit})" if unit else name for name, unit in zip(headings, units, strict=False)
    ]


def _has_unnamed_index(trial: list[Row], width: int, separator: str) -> bool:
    """R and pandas write row numbers with no heading above them."""
    if len(trial) < 2 or any(len(cells) != width + 1 or cells[-1] == "" for _, cells in trial):
        return False
    if separator == "," and all(str(cells[1]).isdecimal() for _, cells in trial):
        return False  # as likely the two halves of a decimal comma
    labels = [str(cells[0]).strip() for _, cells in trial]
    return all(map(str.isdecimal, labels)) and all(int(a) < int(b) for a, b in pairwise(labels))


def _fits(cells: list[Cell], reading: _Reading) -> bool:
    if len(cells) <= max(reading.wanted) or not _are_spare(cells[len(reading.headings) :]):
        return False
    first_words = [str(cells[i]).split()[:1] for i in reading.wanted]
    return any(words and looks_numeric(words[0]) for words in first_words)


def _are_spare(cells: Sequence[Cell]) -> bool:
    return "".join(map(str, cells)).strip()[:1] in ("", "#")


def _square(table: Table, wanted: list[int]) -> Table:
    """Bring every row to the header's width, unless its cells may have slid into other columns."""
    width = len(table.headings)
    lengths = {len(cells) for _, cells in table.rows}
    if lengths == {width}:
        return table
    full_rows = list(islice((cells for _, cells in table.rows if len(cells) >= width), 1000))
    numeric = [i for i in range(width) if any(looks_numeric(cells[i]) for cells in full_rows)]
    needed = max(wanted + numeric) + 1  # only notes may be left off the end of a row
    may_slide = table.separator == "," and len(lengths) > 1 and width - 1 not in wanted
    for line, cells in table.rows:
        long = len(cells) > width and (may_slide or not _are_spare(cells[width:]))
        if long or len(cells) < needed:
            cause = f"{len(cells)} values, where the header has {width} columns."
            if long and table.separator == ",":
                cause += " If those are decimal commas, save with semicolons between columns."
            elif table.separator == SPACES:
                cause += " Where spaces part the columns, a cell cannot be empty or hold a space."
            raise table.error(line, cause)
        cells[:] = (cells + [""] * width)[:width]
    return table


def _table_by_place(rows: Rows, layouts: Layouts) -> Table:
    """With no header to go by: columns given by number, or a bare list of the one quantity."""
    first, separator = _first_numeric_row(rows)
    numbered = [layout for layout in layouts if not _names([layout])]
    if first is not None and numbered:
        line, cells = first
        headings = rows.headings(line - 2, separator, []) if line > 1 else []
        if len(headings) != len(cells):
            headings = [""] * len(cells)
        body = list(rows.rows(line - 1, separator))
        if wanted := _wanted(headings, numbered):
            return _square(Table(rows.source, separator, max(line - 1, 1), headings, body), wanted)
    elif first is not None and len(layouts[0]) == 1 and not _line_above(rows, first[0]):
        body = list(rows.rows(0, separator))
        if len(body) == 1:
            body = [(first[0], [cell]) for cell in first[1] if cell != ""]
        if all(len(cells) == 1 for _, cells in body):
            return Table(rows.source, separator, first[0], _names(layouts)[:1], body)
    raise MissingColumns(_describe_miss(rows, layouts, first, separator))


def _first_numeric_row(rows: Rows) -> tuple[Row | None, str]:
    """The first row that is mostly numbers, and the separator that makes it so."""
    found = []
    for rank, separator in enumerate(rows.separators):
        try:
            for line, cells in islice(rows.rows(0, separator), HEADER_WITHIN):
                numbers = sum(map(looks_numeric, cells))
                if numbers >= 2 or (numbers and len([cell for cell in cells if cell != ""]) == 1):
                    found.append((line, numbers == 1, rank, cells, separator))
                    break
        except ValueError:
            continue
    if not found:
        return None, rows.separators[-1]
    line, _, _, cells, separator = min(found)
    return (line, cells), separator


def _line_above(rows: Rows, line: int) -> int:
    """The last line before this one that is neither empty nor a comment, or 0."""
    above = [number for number, _ in islice(rows.rows(0, rows.separators[-1]), line)]
    return max((number for number in above if number < line), default=0)


def _describe_miss(rows: Rows, layouts: Layouts, first: Row | None, separator: str) -> str:
    least = [layout for layout in layouts if len(layout) == min(map(len, layouts))]
    needs = ", or else ".join(" and ".join(map(repr, layout)) for layout in least)
    if first is None:
        return f"{rows.source} holds no table of numbers. It needs the columns {needs}."
    line = _line_above(rows, first[0]) or first[0] - 1
    headings = rows.headings(line - 1, separator, _names(layouts)) if line else []
    if not any(headings):
        found = f"line {first[0]}: {len(first[1])} columns of data with no header"
    else:
        found = f"line {line}: the header has {', '.join(map(repr, headings[:30]))}"
    return f"{rows.source}, {found}. It needs the columns {needs}."


def _names(layouts: Layouts) -> list[str]:
    return list(dict.fromkeys(c for layout in layouts for c in layout if isinstance(c, str)))


def _places(column: Column, headings: Sequence[str]) -> list[int]:
    if isinstance(column, str):
        return positions(column, headings)
    return [column - 1] if 1 <= column <= len(headings) else []


def _wanted(headings: Sequence[str], layouts: Layouts) -> list[int]:
    """The places of the columns of every layout that these headings complete."""
    found = [[_places(column, headings) for column in layout] for layout in layouts]
    return [i for layout in found if all(layout) for places in layout for i in places]
