"""Find a table's header among lines of text or the rows of a sheet, and what parts its columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

from .._units import is_unit
from ._headings import bare, is_for_notes
from ._notes import declaration, declared_headings, is_unit_row, units_by_place
from ._rows import ALIGNED, SPACES, Cell, Row, Rows, are_spare, looks_numeric
from ._table import Layouts, names_in, wanted_places

HEADER_WITHIN = 1_000  # lines; past any instrument's preamble
TRIAL_ROWS = 20  # on which a header and a separator are tried


@dataclass
class Header:
    """One way to take a line as the header, and how well the rows below bear it out."""

    index: int  # of its line, from 0
    headings: list[str]
    separator: str
    body: int  # index of the first line below the header and its units
    units: dict[int, str] = field(default_factory=dict)
    fit: tuple[bool, int] = (False, 0)  # whether the first row fits, and how many do
    as_wide: int = 0  # how many rows have just as many cells
    named: int = 0  # how many of the wanted columns it has
    first_row: int = 0  # its line, from 1


def named_header(rows: Rows, layouts: Layouts, lines: range) -> Header | None:
    """The best of these lines that names the columns of a layout."""
    names = [bare(name) for name in names_in(layouts)]
    best: Header | None = None
    for index in lines:
        if best and best.fit[0] and index >= best.first_row - 1:
            break
        text = rows.text(index)
        if any(name in bare(text) for name in names) and not declaration(text):
            ways = _ways_to_read(rows, index, layouts)
            header = max(ways, key=lambda way: (way.fit, way.as_wide, way.named), default=None)
            # A title can name every column too; the header is the line nearest the data.
            if header and (best is None or (header.fit, header.named) >= (best.fit, best.named)):
                best = header
    return best


def header_by_place(rows: Rows, layouts: Layouts, start: int) -> Header | None:
    """The header of the first rows of numbers from a line on, whatever columns it names."""
    first, separator = _first_numeric_row(rows, start)
    if first is None:
        return None
    line, cells = first
    above = range(max(start, line - 1 - HEADER_WITHIN), line - 1)
    if declared := declared_headings([rows.text(index) for index in above]):
        return Header(line - 1, declared + [""] * (len(cells) - len(declared)), separator, line - 1)
    for index in [i for i in reversed(above) if bare(rows.text(i))][:2]:  # units may come between
        for own in dict.fromkeys([separator, *rows.separators]):
            for headings in rows.headings(index, own, names_in(layouts)):
                says_unit = any(is_unit(h.strip("()[]")) and 1 < len(h) < 6 for h in headings)
                if len(headings) == len(cells) and not says_unit:
                    return Header(index, headings, separator, line - 1)
    return Header(line - 1, [""] * len(cells), separator, line - 1)


def _first_numeric_row(rows: Rows, start: int) -> tuple[Row | None, str]:
    """The first row that is mostly numbers, and the separator that makes it so."""
    found = []
    for rank, separator in enumerate(rows.separators):
        try:
            for line, cells in islice(rows.rows(start, separator), HEADER_WITHIN):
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


def is_as_wide(cells: list[Cell], header: Header) -> bool:
    """Whether a row has a cell for each heading, but perhaps those of notes, and no more."""
    width = len(header.headings)
    return are_spare(cells[width:]) and all(map(is_for_notes, header.headings[len(cells) :]))


def _ways_to_read(rows: Rows, index: int, layouts: Layouts) -> Iterator[Header]:
    for own in rows.separators:
        for headings in rows.headings(index, own, names_in(layouts)):
            if wanted_places(headings, layouts):
                # numpy.savetxt, for one, writes the header as given, whatever parts the numbers.
                for separator in dict.fromkeys([own, *rows.separators]):
                    yield _tried(
                        rows, Header(index, headings, separator, rows.below(index)), layouts
                    )


def _tried(rows: Rows, header: Header, layouts: Layouts) -> Header:
    try:
        trial = list(islice(rows.rows(header.body, header.separator), TRIAL_ROWS))
    except ValueError:
        trial = []  # a stray quote, which the real reading will report
    width, units = len(header.headings), list[Cell]()
    if trial and _are_units(trial[0][1], width):
        header.body, units = trial.pop(0)
        if len(units) < width and header.separator in (SPACES, ALIGNED):
            units = []  # there is no telling under which headings they stand
    if _has_unnamed_index(trial, width, header.separator):
        header.headings, units = ["", *header.headings], ["", *units]
    header.units = units_by_place(units)
    wanted = wanted_places(header.headings, layouts)
    if fits := [_fits(cells, len(header.headings), wanted) for _, cells in trial]:
        header.fit, header.first_row = (fits[0], sum(fits)), trial[0][0]
        header.as_wide = sum(is_as_wide(cells, header) for _, cells in trial)
        header.named = len(set(wanted))
    return header


def _are_units(cells: list[Cell], width: int) -> bool:
    return len(cells) <= width and not any(map(looks_numeric, cells)) and is_unit_row(cells)


def _has_unnamed_index(trial: list[Row], width: int, separator: str) -> bool:
    """R and pandas write row numbers with no heading above them."""
    if len(trial) < 2 or any(len(cells) != width + 1 or cells[-1] == "" for _, cells in trial):
        return False
    if separator == "," and all(str(cells[1]).isdecimal() for _, cells in trial):
        return False  # as likely the two halves of a decimal comma
    labels = [str(cells[0]).strip() for _, cells in trial]
    return all(map(str.isdecimal, labels)) and all(int(a) < int(b) for a, b in pairwise(labels))


def _fits(cells: list[Cell], width: int, wanted: list[int]) -> bool:
    if len(cells) <= max(wanted) or not are_spare(cells[width:]):
        return False
    first_words = [str(cells[i]).split()[:1] for i in wanted]
    return any(words and looks_numeric(words[0]) for words in first_words)
