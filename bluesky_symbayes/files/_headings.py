"""A column's name and unit, from its heading or from the comments above the table."""

import re
import unicodedata
from collections.abc import Sequence

from .._units import conversion, is_unit

LONGEST_HEADING = 200  # characters; anything longer is a sentence

_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(?:in\s+)?(.*?)\s*[)\]}]", re.I | re.S)
_PER = re.compile(r"(.+?)\s*/\s*(\S+)", re.S)
_TRAILING = re.compile(r"(.+?)[\s_,.-]+(?:in[\s_]+)?([^\W\d_]+)\.?", re.I | re.S)
_RUN_ON = re.compile(r"(.+?)([kmgt]hz)|(.+?)(hz)", re.I | re.S)

# "# Column.1: energy keV" in the XDI format, "% col 2 = counts", or "# 3: hold (ms)".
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


def bare(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def is_for_notes(heading: str) -> bool:
    """Whether this column may well be empty in every row."""
    return bare(heading).removesuffix("s") in ("", "comment", "note", "remark")


def split_unit(heading: str) -> tuple[str, str]:
    """("detuning", "kHz") from `detuning (kHz)`, `detuning/kHz`, `detuning_kHz` and the like."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    if len(heading) > LONGEST_HEADING:
        return heading, ""
    if found := _BRACKETED.fullmatch(heading) or _PER.fullmatch(heading):
        return found[1], found[2]
    if (found := _TRAILING.fullmatch(heading)) and is_unit(found[2]):
        return found[1], found[2]
    if found := _RUN_ON.fullmatch(heading):
        return found[1] or found[3], found[2] or found[4]
    return heading, ""


def positions(name: str, headings: Sequence[str]) -> list[int]:
    """Where `name` stands among the headings, whatever their case, spacing and unit."""
    if not (wanted := bare(name)):
        return [i for i, heading in enumerate(headings) if heading == name]
    return [
        i
        for i, heading in enumerate(headings)
        if wanted in (bare(heading), bare(split_unit(heading)[0]))
    ]


def join_words(words: Sequence[str], names: Sequence[str]) -> list[str]:
    """Headings from a line split at every space: `with`, `atoms`, `(counts)` are one."""
    wanted = {bare(name) for name in names}
    headings: list[str] = []
    start = 0
    while start < len(words):
        length = next((n for n in (4, 3, 2) if _spell(words[start : start + n], n, wanted)), 1)
        word = " ".join(words[start : start + length])
        start += length
        if headings and _continues(headings[-1], word, wanted, words[start:]):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings


def _spell(words: Sequence[str], length: int, wanted: set[str]) -> bool:
    if len(words) != length or not all(map(bare, words)):
        return False
    if is_unit(words[-1]) and not (_is_symbol(words[-1]) or words[-2] in ("in", "/")):
        return bare("".join(words)) in wanted
    name, unit = split_unit(" ".join(words))
    return bare(name) in wanted or (not unit and bare("".join(words)) in wanted)


def _continues(heading: str, word: str, wanted: set[str], rest: Sequence[str]) -> bool:
    left_open = sum(map(heading.count, "([")) > sum(map(heading.count, ")]"))
    if left_open or word.startswith(("(", "[", "/")) or heading.endswith(("/", " in")):
        return True
    if word == "in" and rest:
        return is_unit(rest[0])
    return len(word) > 1 and _is_symbol(word) and bare(word) not in wanted


def _is_symbol(word: str) -> bool:
    """Whether a word is a unit such as kHz, and not as likely a heading: min, Seconds."""
    return len(word) < 4 and is_unit(word) and word.lower() not in ("min", "sec", "deg", "h")


def declaration(line: str) -> tuple[int, str, str] | None:
    """The number, name and unit of the one column that a line describes, if it does."""
    found = _DECLARATION.fullmatch(line) if len(line) < 500 else None
    if found is None or re.search(r"(?<!\w)\d+\s*[:=]", found["text"]):
        return None
    name, unit = found["text"].partition(" ")[::2] if found["xdi"] else split_unit(found["text"])
    return int(found["number"]), name, unit.strip(" ()[]")


def declared_headings(comments: Sequence[str]) -> list[str]:
    """The headings that lines of one column each give, with their units."""
    columns = {number: rest for number, *rest in filter(None, map(declaration, comments))}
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


def stated_units(comments: Sequence[str], headings: Sequence[str]) -> dict[int, str]:
    """The units that the comments give to columns, by place. A later line overrules an earlier."""
    units: dict[int, str] = {}
    declared = list(filter(None, map(declaration, comments)))
    first = min([1, *(number for number, _, _ in declared)])  # some count from 0
    for comment in comments:
        cells = _unit_cells(comment)
        if len(cells) == len(headings) and is_unit_row(cells, not _UNITS_LABEL.match(comment)):
            units |= units_by_place(cells)
        for place, heading in enumerate(headings):
            if unit := _unit_after(split_unit(heading)[0], comment):
                units[place] = unit
    for number, name, unit in declared:
        if unit:
            units |= dict.fromkeys(positions(name, headings) or [number - first], unit)
    return units


def rival_unit(comments: Sequence[str], wanted: str) -> tuple[str, str] | None:
    """A multiple of `wanted` that a comment names for no column, and that comment."""
    for comment in comments:
        cells = _unit_cells(comment)
        named = units_by_place(cells).values() if is_unit_row(cells, strictly=True) else ()
        for unit in (*named, *_IN_UNIT.findall(comment)):
            if conversion(unit, wanted) not in (None, 1):
                return unit, comment
    return None


def _unit_cells(comment: str) -> list[str]:
    label = _UNITS_LABEL.match(comment)
    text = (comment[label.end() :] if label else comment.lstrip("#%!/ ")).strip(" ")
    return re.split(r"[,;\t]" if re.search(r"[,;\t]", text) else " +", text)


def _unit_after(name: str, comment: str) -> str:
    """The unit in "detuning is in kHz", "detuning_unit = kHz" or "name: detuning, unit: kHz"."""
    wanted, tokens = [bare(word) for word in _TOKEN.findall(name)], list(_TOKEN.finditer(comment))
    words = [bare(token[0]) for token in tokens]
    for start in range(len(words) if wanted else 0):
        if words[start : start + len(wanted)] == wanted:
            rest = (t for t in tokens[start + len(wanted) :] if bare(t[0]) not in _LINKING_WORDS)
            unit = next(rest, None)
            # With a number after it, it is the unit of that number; with a slash, of a rate.
            if unit and is_unit(unit[0]) and not re.match(r"\W*\d|/", comment[unit.end() :]):
                linked = len(unit[0]) > 1 or re.search(
                    r"[(\[:=]\s*$|\bin\s+$", comment[: unit.start()]
                )
                return unit[0] if linked else ""  # a lone letter may be the word "A"
    return ""
