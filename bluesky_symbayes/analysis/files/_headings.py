"""Column headings: the name that a heading stands for, and the unit that it carries."""

import re
import unicodedata
from collections.abc import Sequence

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_BASES = ("Hz", "s", "V", "A", "W", "K", "T", "G", "m", "eV", "rad")
_UNITS = {prefix + base: (base, power) for base in _BASES for prefix, power in _PREFIXES.items()}
# Headings come in any letter case, and nobody who types "mhz" means millihertz.
_ANY_CASE = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "THz")}

_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(?:in\s+)?(.*?)\s*[)\]}]", re.I | re.S)
_PER = re.compile(r"(.+?)\s*/\s*(\S+)", re.S)
_TRAILING = re.compile(r"(.+?)[\s_,.-]+(?:in[\s_]+)?([^\W\d_]+)\.?", re.I | re.S)
_RUN_ON = re.compile(r"(.+?)([kmgt]hz)|(.+?)(hz)", re.I | re.S)


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _spelt(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip()
    return unit if unit in _UNITS else _ANY_CASE.get(unit.lower(), unit)


def is_unit(text: str) -> bool:
    return _spelt(text) in _UNITS


def split_unit(heading: str) -> tuple[str, str]:
    """("detuning", "kHz") from `detuning (kHz)`, `detuning/kHz`, `detuning_kHz` and the like."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    if len(heading) > 200:  # a sentence, not a heading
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
    if not (wanted := plain(name)):
        return [i for i, heading in enumerate(headings) if heading == name]
    return [
        i
        for i, heading in enumerate(headings)
        if wanted in (plain(heading), plain(split_unit(heading)[0]))
    ]


def power_of_ten(unit: str, wanted: str) -> int | None:
    """The power of ten that turns a number in `unit` into one in the `wanted` unit, if any does."""
    unit, wanted = _spelt(unit), _spelt(wanted)
    if unit == wanted:
        return 0
    if unit in _UNITS and wanted in _UNITS and _UNITS[unit][0] == _UNITS[wanted][0]:
        return _UNITS[unit][1] - _UNITS[wanted][1]
    return None


def join_words(words: Sequence[str], names: Sequence[str]) -> list[str]:
    """Headings from a line split at every space: `with`, `atoms`, `(counts)` are one."""
    wanted = {plain(name) for name in names}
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
    if len(words) != length or not all(map(plain, words)):
        return False
    name, unit = split_unit(" ".join(words))
    return plain(name) in wanted or (not unit and plain("".join(words)) in wanted)


def _continues(heading: str, word: str, wanted: set[str], rest: Sequence[str]) -> bool:
    left_open = sum(map(heading.count, "([")) > sum(map(heading.count, ")]"))
    if left_open or word.startswith(("(", "[", "/")) or heading.endswith(("/", " in")):
        return True
    if word == "in" and rest:
        return is_unit(rest[0])
    return len(word) > 1 and is_unit(word) and plain(word) not in wanted
