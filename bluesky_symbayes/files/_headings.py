"""Column headings: the name that a heading stands for, and the unit that it carries."""

import re
import unicodedata
from collections.abc import Sequence

from .._units import is_unit

LONGEST_HEADING = 200  # characters; anything longer is a sentence

_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(?:in\s+)?(.*?)\s*[)\]}]", re.I | re.S)
_PER = re.compile(r"(.+?)\s*/\s*(\S+)", re.S)
_TRAILING = re.compile(r"(.+?)[\s_,.-]+(?:in[\s_]+)?([^\W\d_]+)\.?", re.I | re.S)
_RUN_ON = re.compile(r"(.+?)([kmgt]hz)|(.+?)(hz)", re.I | re.S)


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
