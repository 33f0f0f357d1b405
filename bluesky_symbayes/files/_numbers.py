"""From text to a number: decimal commas, grouped thousands, typeset and trailing signs."""

import math
import re
import unicodedata
from decimal import Decimal, DecimalException

_TYPESET = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"’": "'", "\u200b": None})
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d*)?")
_TRAILING_MINUS = re.compile(r"([\d.,]+)-")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:{point}\d*)?|{point}\d+)(?:[ed][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{point}\d*)?)",
        re.I | re.A,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}


def tidy(cell: str) -> str:
    """A cell without what spreadsheets and typesetting add to a number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "^", cell)).translate(_TYPESET)
    # Spreadsheets guard text with ' or ="…"; people put a space after a sign, or a note behind.
    text = cell.partition(" #")[0].strip().removeprefix("=").strip("\"' ")
    if text[:2] in ("- ", "+ "):
        text = text[0] + text[1:].lstrip()
    if negative := _TRAILING_MINUS.fullmatch(text):
        text = f"-{negative[1]}"
    if _SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    return text


def read_number(text: str, mark: str, factor: Decimal) -> float:
    """`factor` times the number that the text is with this decimal mark; NaN if it is none."""
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    text = text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
    return scaled(text.lower().replace("d", "e"), factor)


def scaled(number: str, factor: Decimal) -> float:
    """In decimal arithmetic, so that 2600 kHz is exactly the 2.6 of a file in MHz."""
    try:
        value = float(number if factor == 1 else Decimal(number) * factor)
    except DecimalException:
        return math.nan
    return value if math.isfinite(value) else math.nan
