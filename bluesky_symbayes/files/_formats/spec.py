"""SPEC's data files: each scan begins at "#S number", and has its headings after "#L"."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from .._headings import stated_units
from .._rows import ALIGNED, SPACES, TextRows, table_of_rows
from .._table import ColumnSets, DataTable, SourceFile, names_in

IS_TEXT = True
_SCAN, _HEADINGS = ("#S ", "#S\t"), ("#L ", "#L\t")


def recognises(source: SourceFile) -> bool:
    return all(any(line.startswith(tag) for line in source.lines) for tag in (_SCAN, _HEADINGS))


def tables(source: SourceFile, column_sets: ColumnSets) -> Iterator[DataTable]:
    lines = _without_spectra(source.lines)
    starts = [index for index, line in enumerate(lines) if line.startswith(_SCAN)]
    seen: Counter[str] = Counter()
    for start, end in pairwise([*starts, len(lines)]):
        number, *command = lines[start].split()[1:] or ["?"]
        seen[number] += 1
        at = next((i for i in range(start, end) if lines[i].startswith(_HEADINGS)), None)
        if at is None:
            continue
        scan = TextRows(str(source), lines[at:end])
        rows = [(at + line, cells) for line, cells in scan.rows(1, SPACES)]
        # Two spaces part the headings, which may hold one. Some programs write one all the same.
        labels = TextRows(str(source), [lines[at][3:].replace("\t", ALIGNED)])
        ways = [
            way
            for gap in (ALIGNED, SPACES)
            for way in labels.headings(0, gap, names_in(column_sets))
        ]
        headings = next((way for way in ways if rows and len(way) == len(rows[0][1])), ways[0])
        comments = [
            line[3:] for line in lines[: starts[0]] + lines[start:at] if line[:3] in ("#C ", "#U ")
        ]
        yield table_of_rows(
            str(source),
            headings,
            rows,
            column_sets,
            header_line=at + 1,
            name=number if seen[number] == 1 else f"{number}.{seen[number]}",  # as silx has it
            title=" ".join(command),
            units=stated_units(comments, headings),
            comments=comments,
            separator=SPACES,
            decimal=".",
        )


def _without_spectra(lines: list[str]) -> list[str]:
    """An analyser's spectrum stands between rows, after "@A", and runs on past each backslash."""
    kept, runs_on = [], False
    for line in lines:
        spectrum = runs_on or line.startswith("@")
        runs_on = spectrum and line.rstrip().endswith("\\")
        kept.append("" if spectrum else line)
    return kept
