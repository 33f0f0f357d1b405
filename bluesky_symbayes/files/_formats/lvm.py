"""LabVIEW's measurement files, with no, one or several X columns, and one or many segments.

The `lvm_read` package does not serve: it reads a damaged cell as NaN and keeps no line numbers.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._rows import Cell, Row, looks_numeric, table_of_rows
from .._table import ColumnSets, DataTable, SourceFile

IS_TEXT = True
_X = "X_Value"


@dataclass
class _Segment:
    """What one call of LabVIEW's writer left. Each field has a cell above each channel."""

    fields: dict[str, list[str]]
    headings: list[str]
    header_line: int
    rows: list[Row] = field(default_factory=list)

    def above(self, key: str, place: int) -> str:
        cells = self.fields.get(key, [])
        return cells[place].strip() if place < len(cells) else ""

    def x(self, row: int) -> float:
        """The X of a row, from the first channel's start and step."""
        try:
            start, step = (float(self.above(k, 1).replace(",", ".")) for k in ("X0", "Delta_X"))
        except ValueError:
            return math.nan
        return start + row * step


def recognises(source: SourceFile) -> bool:
    return source.lines[0].startswith("LabVIEW Measurement")


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    stated = re.search(r"^Separator(.)", "\n".join(source.lines[:30]), re.M)
    separator = stated[1] if stated else "\t"
    for first, *rest in _logs(list(_segments(source.lines, separator))):
        for segment in (first, *rest):
            _fill_in(segment)
        mark = first.above("Decimal_Separator", 1)
        yield table_of_rows(
            str(source),
            _headings(first),
            [row for segment in (first, *rest) for row in segment.rows],
            column_sets,
            header_line=first.header_line,
            title=f"line {first.header_line}",
            units=_units(first),
            comments=[first.above(key, 1) for key in ("Description", "Notes")],
            separator=separator,
            decimal=mark if mark in (".", ",") else None,
        )


def _segments(lines: list[str], separator: str) -> Iterator[_Segment]:
    fields: dict[str, list[str]] = {}
    segment, special = None, False
    for number, line in enumerate(lines, 1):
        cells = line.split(separator)
        key = cells[0].strip()
        if special or key == "***Start_Special***":
            special = key != "***End_Special***"
        elif key == _X:
            yield (segment := _Segment(dict(fields), [cell.strip() for cell in cells], number))
        elif key[:1].isalpha() and key not in ("NaN", "Inf"):
            fields[key] = cells
            if key == "Channels" and segment and segment.rows:  # the headings may not be repeated
                yield (segment := _Segment(fields, segment.headings, number))
                fields = segment.fields = dict(fields)
        elif segment and not key.startswith("***") and any(map(str.strip, cells)):
            segment.rows.append((number, list[Cell](cells)))


def _logs(segments: list[_Segment]) -> list[list[_Segment]]:
    """Segments make one table if each has one row, or if each takes up where the last left off."""
    logs: list[list[_Segment]] = []
    for segment in (segment for segment in segments if segment.rows):
        last = logs[-1][-1] if logs else None
        if (
            last is not None
            and (last.headings, _units(last)) == (segment.headings, _units(segment))
            and (
                len(last.rows) == len(segment.rows) == 1
                or math.isclose(last.x(len(last.rows)), segment.x(0), rel_tol=1e-3)
            )
        ):
            logs[-1].append(segment)
        else:
            logs.append([segment])
    return logs


def _fill_in(segment: _Segment) -> None:
    """Give each row its X where the file has no such column, and cut off its comment."""
    width = len(segment.headings)
    for row, (_, cells) in enumerate(segment.rows):
        if cells[0] == "":
            cells[0] = segment.x(row)
        has_comment = segment.headings[-1] == "Comment" and len(cells) >= width
        if has_comment and (len(cells) == width or not looks_numeric(cells[width - 1])):
            del cells[width - 1 :]


def _headings(segment: _Segment) -> list[str]:
    """With an X column for each channel, the later ones are named after theirs."""
    names = segment.headings
    return [
        f"{_X} {names[i + 1]}" if name == _X and 0 < i < len(names) - 1 else name
        for i, name in enumerate(names)
    ]


def _units(segment: _Segment) -> dict[int, str]:
    units = {}
    for place, name in enumerate(segment.headings):
        if name != _X:
            units[place] = segment.above("Y_Unit_Label", place)
        else:
            implied = {"Time": "s", "Frequency": "Hz"}.get(segment.above("X_Dimension", place + 1))
            units[place] = segment.above("X_Unit_Label", place + 1) or implied or ""
    return {place: unit for place, unit in units.items() if unit}
