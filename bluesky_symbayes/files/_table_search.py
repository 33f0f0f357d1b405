"""Find the tables among lines of text or the rows of a sheet: each one's header, and its end."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

from .._units import is_unit
from ._headings import (
    bare,
    declaration,
    declared_headings,
    is_for_notes,
    is_unit_row,
    stated_units,
    units_by_place,
)
from ._rows import (
    ALIGNED,
    BLANK,
    COMMENT,
    SPACES,
    Cell,
    Row,
    Rows,
    are_spare,
    looks_numeric,
    table_of_rows,
)
from ._table import ColumnSets, DataTable, MissingColumns, listed, names_in, wanted_places

TITLE_LINES = 2  # that may stand between one table and the header of the next

_NEW_SCAN = re.compile(r"\W*(scan|run|table|data ?set|block|sweep|series)\W*(no\W*)?\d", re.I)
_SUMMARY = re.compile(r"(grand)?(totals?|sum|summe|mean|average|avg|median|std|stdev)")

HEADER_WITHIN = 1_000  # lines; past any instrument's preamble
TRIAL_ROWS = 20  # on which a header and a separator are tried


@dataclass
class HeaderLine:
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


def find_tables(rows: Rows, column_sets: ColumnSets) -> Iterator[DataTable]:
    """Each table with one of the sets of columns. MissingColumns says what there is instead."""
    header = _named_header(rows, column_sets, _near(rows, 0)) or _header_by_place(
        rows, column_sets, 0
    )
    if header is None:
        raise MissingColumns(f"{rows.source} holds no table of numbers.")
    if not wanted_places(header.headings, column_sets):
        yield _bare_list(rows, column_sets, header)
        return
    start, preamble = 0, None
    while header is not None:
        body, end = _body(rows, header, column_sets)
        above = range(start, body[0][0] - 1 if body else end)
        comments = [rows.text(index) for index in above if index != header.index]
        preamble = comments if preamble is None else preamble  # what it says holds for every table
        units = stated_units(preamble, header.headings) | stated_units(comments, header.headings)
        title = next((comment.strip("#% \t,;") for comment in comments if bare(comment)), "")
        yield table_of_rows(
            rows.source,
            header.headings,
            body,
            column_sets,
            header_line=header.index + 1,
            title=f"line {header.index + 1}" + f", {title[:40]}" * bool(title),
            units=units | header.units,
            comments=comments if comments is preamble else comments + preamble,
            separator=header.separator,
        )
        start, header = end, _next_header(rows, column_sets, header, end)


def _near(rows: Rows, start: int) -> range:
    return range(start, min(len(rows), start + HEADER_WITHIN))


def _body(rows: Rows, header: HeaderLine, column_sets: ColumnSets) -> tuple[list[Row], int]:
    """The rows under a header, and the index of the line at which something else begins."""
    body: list[Row] = []
    end = len(rows)
    for line, cells in rows.rows(header.body, header.separator):
        if body:
            # Comments and empty lines were passed over, and a row of words may be a header.
            last, worded = body[-1][0], not any(map(looks_numeric, cells))
            if line > last + 1 or worded:
                between = range(last, line - 1 + worded)
                if any(_begins_another(rows, index, header, column_sets) for index in between):
                    end = last
                    break
        body.append((line, cells))
    while body and _is_summary(body[-1][1]):
        body.pop()
    return body, end


def _begins_another(rows: Rows, index: int, header: HeaderLine, column_sets: ColumnSets) -> bool:
    """Whether a line that is no row of numbers ends the table under `header`."""
    text = rows.text(index)
    if BLANK.fullmatch(text):
        return False
    ways = rows.headings(index, header.separator, [])
    if _NEW_SCAN.match(text) or header.headings in ways:
        return True
    after_a_gap = bool(BLANK.fullmatch(rows.text(index - 1)))
    if not COMMENT.match(text):  # a title or a last word, unless it is a row of yes and no
        titled = range(index, min(index + TITLE_LINES + 1, len(rows)))
        return (after_a_gap and header.fit[0]) or bool(_named_header(rows, column_sets, titled))
    if (named := _named_header(rows, column_sets, range(index, index + 1))) and named.as_wide:
        return True
    # Other words pass for a header only in a file whose header is a comment, and only if there is
    # one for each cell below. Any sentence may have that many, so spaces also need a gap above.
    _, below = next(rows.rows(index, header.separator), (0, []))
    return (
        bool(COMMENT.match(rows.text(header.index)))
        and (after_a_gap or header.separator not in (SPACES, ALIGNED))
        and any(len(way) == len(below) > 1 and not any(map(looks_numeric, way)) for way in ways)
    )


def _next_header(
    rows: Rows, column_sets: ColumnSets, last: HeaderLine, start: int
) -> HeaderLine | None:
    if not names_in(column_sets):
        return _header_by_place(rows, column_sets, start)
    named = _named_header(rows, column_sets, _near(rows, start))
    for line, cells in rows.rows(start, last.separator):
        if named and line > named.index:
            break
        # Rows like the last with no header of their own may be more of the same: the user must say.
        if _is_as_wide(cells, last) and any(map(looks_numeric, cells)):
            return replace(last, index=line - 1, body=line - 1)
    return named


def _is_summary(cells: list[str | float]) -> bool:
    """Whether this is a spreadsheet's row of totals."""
    label = next((cell for cell in cells if cell != ""), "")
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(bare(label)))


def _bare_list(rows: Rows, column_sets: ColumnSets, header: HeaderLine) -> DataTable:
    """The one quantity that is wanted, as a row or a column of numbers with no heading."""
    body = list(rows.rows(0, header.separator))
    line = header.body + 1
    if len(column_sets[0]) == 1 and body[0][0] == line:
        if len(body) == 1:
            body = [(line, [cell]) for cell in body[0][1] if cell != ""]
        if all(len(cells) == 1 for _, cells in body):
            return table_of_rows(
                rows.source,
                [str(column_sets[0][0])],
                body,
                column_sets,
                header_line=line,
                separator=header.separator,
            )
    above = [row for row in body[:HEADER_WITHIN] if row[0] < line]
    if any(header.headings):
        found = f"line {header.index + 1}: the header has {listed(header.headings)}"
    elif above:
        found = f"line {above[-1][0]}: the header has {listed([*map(str, above[-1][1])])}"
    else:
        found = f"line {line}: {len(header.headings)} columns of data with no header"
    raise MissingColumns(f"{rows.source}, {found}.")


def _named_header(rows: Rows, column_sets: ColumnSets, lines: range) -> HeaderLine | None:
    """The best of these lines that names one of the sets of columns."""
    names = [bare(name) for name in names_in(column_sets)]
    best: HeaderLine | None = None
    for index in lines:
        if best and best.fit[0] and index >= best.first_row - 1:
            break
        text = rows.text(index)
        if any(name in bare(text) for name in names) and not declaration(text):
            ways = _ways_to_read(rows, index, column_sets)
            header = max(ways, key=lambda way: (way.fit, way.as_wide, way.named), default=None)
            # A title can name every column too; the header is the line nearest the data.
            if header and (best is None or (header.fit, header.named) >= (best.fit, best.named)):
                best = header
    return best


def _header_by_place(rows: Rows, column_sets: ColumnSets, start: int) -> HeaderLine | None:
    """The header of the first rows of numbers from a line on, whatever columns it names."""
    first, separator = _first_numeric_row(rows, start)
    if first is None:
        return None
    line, cells = first
    above = range(max(start, line - 1 - HEADER_WITHIN), line - 1)
    if declared := declared_headings([rows.text(index) for index in above]):
        return HeaderLine(
            line - 1, declared + [""] * (len(cells) - len(declared)), separator, line - 1
        )
    for index in [i for i in reversed(above) if bare(rows.text(i))][:2]:  # units may come between
        for own in dict.fromkeys([separator, *rows.separators]):
            for headings in rows.headings(index, own, names_in(column_sets)):
                says_unit = any(is_unit(h.strip("()[]")) and 1 < len(h) < 6 for h in headings)
                if len(headings) == len(cells) and not says_unit:
                    return HeaderLine(index, headings, separator, line - 1)
    return HeaderLine(line - 1, [""] * len(cells), separator, line - 1)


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


def _is_as_wide(cells: list[Cell], header: HeaderLine) -> bool:
    """Whether a row has a cell for each heading, but perhaps those of notes, and no more."""
    width = len(header.headings)
    return are_spare(cells[width:]) and all(map(is_for_notes, header.headings[len(cells) :]))


def _ways_to_read(rows: Rows, index: int, column_sets: ColumnSets) -> Iterator[HeaderLine]:
    for own in rows.separators:
        for headings in rows.headings(index, own, names_in(column_sets)):
            if wanted_places(headings, column_sets):
                # numpy.savetxt, for one, writes the header as given, whatever parts the numbers.
                for separator in dict.fromkeys([own, *rows.separators]):
                    yield _tried(
                        rows, HeaderLine(index, headings, separator, rows.below(index)), column_sets
                    )


def _tried(rows: Rows, header: HeaderLine, column_sets: ColumnSets) -> HeaderLine:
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
    wanted = wanted_places(header.headings, column_sets)
    if fits := [_fits(cells, len(header.headings), wanted) for _, cells in trial]:
        header.fit, header.first_row = (fits[0], sum(fits)), trial[0][0]
        header.as_wide = sum(_is_as_wide(cells, header) for _, cells in trial)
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
