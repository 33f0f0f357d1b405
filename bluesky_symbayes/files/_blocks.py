"""Cut lines of text, or the rows of a sheet, into the tables that they hold."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ._header import HEADER_WITHIN, Header, header_by_place, is_as_wide, named_header
from ._headings import bare
from ._notes import stated_units
from ._rows import ALIGNED, BLANK, COMMENT, SPACES, Row, Rows, looks_numeric, table_of_rows
from ._table import Layouts, MissingColumns, Table, listed, names_in, wanted_places

TITLE_LINES = 2  # that may stand between one table and the header of the next

_NEW_SCAN = re.compile(r"\W*(scan|run|table|data ?set|block|sweep|series)\W*(no\W*)?\d", re.I)
_SUMMARY = re.compile(r"(grand)?(totals?|sum|summe|mean|average|avg|median|std|stdev)")


def find_tables(rows: Rows, layouts: Layouts) -> Iterator[Table]:
    """Each table with the columns of a layout. MissingColumns says what there is instead."""
    header = named_header(rows, layouts, _near(rows, 0)) or header_by_place(rows, layouts, 0)
    if header is None:
        raise MissingColumns(f"{rows.source} holds no table of numbers.")
    if not wanted_places(header.headings, layouts):
        yield _bare_list(rows, layouts, header)
        return
    start, preamble = 0, None
    while header is not None:
        body, end = _body(rows, header, layouts)
        above = range(start, body[0][0] - 1 if body else end)
        notes = [rows.text(index) for index in above if index != header.index]
        preamble = notes if preamble is None else preamble  # what it says holds for every table
        units = stated_units(preamble, header.headings) | stated_units(notes, header.headings)
        title = next((note.strip("#% \t,;") for note in notes if bare(note)), "")
        yield table_of_rows(
            rows.source,
            header.headings,
            body,
            layouts,
            header_line=header.index + 1,
            title=f"line {header.index + 1}" + f", {title[:40]}" * bool(title),
            units=units | header.units,
            notes=notes if notes is preamble else notes + preamble,
            separator=header.separator,
        )
        start, header = end, _next_header(rows, layouts, header, end)


def _near(rows: Rows, start: int) -> range:
    return range(start, min(len(rows), start + HEADER_WITHIN))


def _body(rows: Rows, header: Header, layouts: Layouts) -> tuple[list[Row], int]:
    """The rows under a header, and the index of the line at which something else begins."""
    body: list[Row] = []
    end = len(rows)
    for line, cells in rows.rows(header.body, header.separator):
        if body:
            # Comments and empty lines were passed over, and a row of words may be a header.
            last, worded = body[-1][0], not any(map(looks_numeric, cells))
            if line > last + 1 or worded:
                between = range(last, line - 1 + worded)
                if any(_begins_another(rows, index, header, layouts) for index in between):
                    end = last
                    break
        body.append((line, cells))
    while body and _is_summary(body[-1][1]):
        body.pop()
    return body, end


def _begins_another(rows: Rows, index: int, header: Header, layouts: Layouts) -> bool:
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
        return (after_a_gap and header.fit[0]) or bool(named_header(rows, layouts, titled))
    if (named := named_header(rows, layouts, range(index, index + 1))) and named.as_wide:
        return True
    # Other words pass for a header only in a file whose header is a comment, and only if there is
    # one for each cell below. Any sentence may have that many, so spaces also need a gap above.
    _, below = next(rows.rows(index, header.separator), (0, []))
    return (
        bool(COMMENT.match(rows.text(header.index)))
        and (after_a_gap or header.separator not in (SPACES, ALIGNED))
        and any(len(way) == len(below) > 1 and not any(map(looks_numeric, way)) for way in ways)
    )


def _next_header(rows: Rows, layouts: Layouts, last: Header, start: int) -> Header | None:
    if not names_in(layouts):
        return header_by_place(rows, layouts, start)
    named = named_header(rows, layouts, _near(rows, start))
    for line, cells in rows.rows(start, last.separator):
        if named and line > named.index:
            break
        # Rows like the last with no header of their own may be more of the same: the user must say.
        if is_as_wide(cells, last) and any(map(looks_numeric, cells)):
            return replace(last, index=line - 1, body=line - 1)
    return named


def _is_summary(cells: list[str | float]) -> bool:
    """Whether this is a spreadsheet's row of totals."""
    label = next((cell for cell in cells if cell != ""), "")
    return isinstance(label, str) and bool(_SUMMARY.fullmatch(bare(label)))


def _bare_list(rows: Rows, layouts: Layouts, header: Header) -> Table:
    """The one quantity that is wanted, as a row or a column of numbers with no heading."""
    body = list(rows.rows(0, header.separator))
    line = header.body + 1
    if len(layouts[0]) == 1 and body[0][0] == line:
        if len(body) == 1:
            body = [(line, [cell]) for cell in body[0][1] if cell != ""]
        if all(len(cells) == 1 for _, cells in body):
            return table_of_rows(
                rows.source,
                [str(layouts[0][0])],
                body,
                layouts,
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
