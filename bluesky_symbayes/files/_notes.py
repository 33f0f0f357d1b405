"""What the lines above a table say about its columns: their names, and their units."""

import re
from collections.abc import Sequence

from .._units import conversion, is_unit
from ._headings import bare, positions, split_unit

# "# Column.1: detuning kHz" in the XDI format, "% col 2 = counts", or "# 3: hold (ms)".
_DECLARATION = re.compile(
    r"(?:\W*col(?:umn)?(?P<xdi>\.)?[\s_#]*|\s*[#%!/]+\s*(?=\d+:))(?P<number>\d{1,3})\b[\s:=)-]*"
    r"(?P<text>[^\W\d][^|]*?)\s*(?:\|\|.*)?",
    re.I,
)
_UNITS_LABEL = re.compile(r"\W*units?\b\s*[:=]?", re.I)
_NO_UNIT = ("", "1", "au", "arb", "none", "na", "count", "counts", "cts", "photons", "bool")
_LINKING_WORDS = ("is", "are", "in", "unit", "units", "given", "of", "column", "values")
_TOKEN = re.compile(r"[^\W_]+")
# Not "in s: 12", which gives the unit of some setting.
_IN_UNIT = re.compile(r"(?:\bin|units?)[\s:=(\[\"']+([^\W\d_]+)\b(?![)\]]?\s*[:=]\s*[-+.\d])", re.I)


def declaration(line: str) -> tuple[int, str, str] | None:
    """The number, name and unit of the one column that a line describes, if it does."""
    found = _DECLARATION.fullmatch(line) if len(line) < 500 else None
    if found is None or re.search(r"(?<!\w)\d+\s*[:=]", found["text"]):
        return None
    name, unit = found["text"].partition(" ")[::2] if found["xdi"] else split_unit(found["text"])
    return int(found["number"]), name, unit.strip(" ()[]")


def declared_headings(notes: Sequence[str]) -> list[str]:
    """The headings that lines of one column each give, with their units."""
    columns = {number: rest for number, *rest in filter(None, map(declaration, notes))}
    named = [
        columns.get(i, ("", "")) for i in range(min(*columns, 1, 1), max(columns, default=0) + 1)
    ]
    return [f"{name} ({unit})" if unit else name for name, unit in named]


def is_unit_row(cells: Sequence[object], strictly: bool = False) -> bool:
    """Whether cells give units. `strictly`, for a comment, none of them may be another word."""
    words = [str(cell).strip() for cell in cells]
    units = [is_unit(word.strip(" ()[]")) for word in words]
    return any(units) and all(
        unit or bare(word) in _NO_UNIT or (word[0] in "([" if strictly else not word[0].isdigit())
        for word, unit in zip(words, units, strict=True)
    )


def units_by_place(cells: Sequence[object]) -> dict[int, str]:
    return {i: unit for i, cell in enumerate(cells) if (unit := str(cell).strip(" ()[]-"))}


def stated_units(notes: Sequence[str], headings: Sequence[str]) -> dict[int, str]:
    """The units that the notes give to columns, by place. A later line overrules an earlier."""
    units: dict[int, str] = {}
    declared = list(filter(None, map(declaration, notes)))
    first = min([1, *(number for number, _, _ in declared)])  # some count from 0
    for note in notes:
        cells = _unit_cells(note)
        if len(cells) == len(headings) and is_unit_row(cells, not _UNITS_LABEL.match(note)):
            units |= units_by_place(cells)
        for place, heading in enumerate(headings):
            if unit := _unit_after(split_unit(heading)[0], note):
                units[place] = unit
    for number, name, unit in declared:
        if unit:
            units |= dict.fromkeys(positions(name, headings) or [number - first], unit)
    return units


def rival_unit(notes: Sequence[str], wanted: str) -> tuple[str, str] | None:
    """A multiple of `wanted` that a note names without saying of which column, and that note."""
    for note in notes:
        cells = _unit_cells(note)
        named = units_by_place(cells).values() if is_unit_row(cells, strictly=True) else ()
        for unit in (*named, *_IN_UNIT.findall(note)):
            if conversion(unit, wanted) not in (None, 1):
                return unit, note
    return None


def _unit_cells(note: str) -> list[str]:
    label = _UNITS_LABEL.match(note)
    text = (note[label.end() :] if label else note.lstrip("#%!/ ")).strip(" ")
    return re.split(r"[,;\t]" if re.search(r"[,;\t]", text) else " +", text)


def _unit_after(name: str, note: str) -> str:
    """The unit in "detuning is in kHz", "detuning_unit = kHz" or "name: detuning, unit: kHz"."""
    wanted, tokens = [bare(word) for word in _TOKEN.findall(name)], list(_TOKEN.finditer(note))
    words = [bare(token[0]) for token in tokens]
    for start in range(len(words) if wanted else 0):
        if words[start : start + len(wanted)] == wanted:
            rest = (t for t in tokens[start + len(wanted) :] if bare(t[0]) not in _LINKING_WORDS)
            unit = next(rest, None)
            # With a number after it, it is the unit of that number; with a slash, of a rate.
            if unit and is_unit(unit[0]) and not re.match(r"\W*\d|/", note[unit.end() :]):
                linked = len(unit[0]) > 1 or re.search(
                    r"[(\[:=]\s*$|\bin\s+$", note[: unit.start()]
                )
                return unit[0] if linked else ""  # a lone letter may be the word "A"
    return ""
