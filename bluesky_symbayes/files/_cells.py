"""From a table's cells to numbers in the wanted unit, however people have written them."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._units import conversion, is_unit
from ._headings import bare, rival_unit, split_unit
from ._table import Column, DataTable

_PLAIN = re.compile(r"-?\d{1,15}\.(?:\d{4,}|\d\d?)", re.A)  # its point cannot be grouping thousands
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+)")
_BRACKETED = re.compile(r"\(([\d.,]+)\)")
_RATE = re.compile(r"(hz|cps|(/|per)\s*[mµμu]?s(ec|econd)?|s\^?-1|[(\[/]\s*(m?V|volts?))\W*$", re.I)
_MISSING = re.compile(r"|-+|nan|n/?a|<na>|none|null|#[A-Z/0]+[!?]?", re.I)
_YES = ("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí", "si")
_NO = ("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso")
_TRUTH = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)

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


@dataclass(frozen=True)
class ColumnSpec:
    """What a column must hold."""

    column: Column
    unit: str = ""  # convert to this, where the file states a unit
    file_unit: str = ""  # the file's unit, as the user gave it
    yes_no: bool = False
    count: bool = False
    typical: float = math.inf  # the size of its values, which can tell 1.234 from 1,234
    names: tuple[str, ...] = ()  # of a choice among names, which is read as a name's place here
    lenient: bool = False  # a cell that is no number is NaN, as `keep` needs it


def unit_in_file(table: DataTable, column: Column) -> str:
    """The unit that a column's heading, or the file elsewhere, gives it. Empty if none does."""
    place = table.place(column)
    own, stated = split_unit(table.headings[place])[1], table.units.get(place, "")
    if is_unit(own) and is_unit(stated) and conversion(own, stated) != 1:
        raise table.error(f"the file also says that {table.headings[place]!r} is in {stated}")
    return own if is_unit(own) else stated or own


class Cells:
    """One column: its distinct cells, each read with a decimal point and with a decimal comma.

    Only the rows that are `needed` must be readable. In any other, a cell that is not is NaN.
    """

    def __init__(
        self, table: DataTable, spec: ColumnSpec, skip_missing: bool, needed: NDArray[np.bool_]
    ) -> None:
        self.table, self.spec, self._skip_missing, self._needed = table, spec, skip_missing, needed
        self.place = table.place(spec.column)
        self.heading = table.headings[self.place] or f"column {self.place + 1}"
        self.unit = spec.file_unit or unit_in_file(table, spec.column)
        self._factor = self._column_factor()
        cells, codes = table.cells(self.place), dict[Any, int]()
        cells = cells if isinstance(cells, list) else map(_as_cell, cells.tolist())
        self.codes = np.array([codes.setdefault(cell, len(codes)) for cell in cells])
        self.distinct = list(codes)
        self._matters = np.bincount(self.codes[needed], minlength=len(codes)) > 0
        self.by_point, self.by_comma = readings = np.full((2, len(codes)), np.nan)
        for code, cell in enumerate(self.distinct):
            strict = self._matters[code] and not spec.lenient
            readings[:, code] = _or_nan(strict, self._read, code, cell)
        self.missing = np.isnan(self.by_point) & np.isnan(self.by_comma)

    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves in no doubt."""
        others = {".": self.by_comma, ",": self.by_point}
        return {mark for mark, other in others.items() if np.isnan(other[~self.missing]).any()}

    def values(self, marks: set[str], decimal: str | None) -> NDArray[np.float64]:
        """A number for each row, or NaN for a missing one that is to be skipped."""
        if decimal is not None:
            values = self.by_point if decimal == "." else self.by_comma
            for code in np.flatnonzero(np.isnan(values) & ~self.missing & self._matters)[:1]:
                raise self._error(code, f"is not a number with the decimal mark {decimal!r}")
        else:
            values = np.asarray(np.where(np.isnan(self.by_point), self.by_comma, self.by_point))
            for doubtful in np.flatnonzero(np.abs(self.by_point - self.by_comma) > 0).tolist():
                values[doubtful] = _or_nan(self._matters[doubtful], self._settle, doubtful, marks)
        return np.asarray(values[self.codes])

    def _error(self, code: int, cause: str) -> ValueError:
        cell = self.distinct[code]
        shown = repr(cell.strip()[:40]) if isinstance(cell, str) else f"{cell:g}"
        line = self.table.lines[int(np.argmax((self.codes == code) & self._needed))]
        return self.table.error(f"{shown} under {self.heading!r} {cause}", line)

    def _settle(self, code: int, marks: set[str]) -> float:
        """The value of a cell like 1,234, whose one mark may be decimal or group thousands."""
        readings = {".": self.by_point[code], ",": self.by_comma[code]}
        decimal, grouped = sorted(readings.values(), key=abs)
        if abs(decimal) <= 10 * self.spec.typical < abs(grouped) / 5:
            return decimal
        if len(marks) == 1:
            return readings[next(iter(marks))]
        if not marks:
            if self._all_end_in_zeros:  # a fixed format: 7.000, 21.000
                return decimal
            # A point is decimal by default, but not 1.000 among counts such as 987.
            whole = self.spec.count and decimal.is_integer()
            if "." in self.distinct[code] and self.table.separator != ";" and not whole:
                return decimal
        raise self._error(
            code,
            f"could be {decimal:g} or {grouped:g}. "
            "Say which is the decimal mark (--decimal . or --decimal ,).",
        )

    def _column_factor(self) -> Decimal:
        table, given, wanted = self.table, self.spec.file_unit, self.spec.unit
        if self.spec.count and any(map(_RATE.search, (self.heading, f"({self.unit})"))):
            raise table.error(f"{self.heading!r} is a rate or a voltage. Give raw counts.")
        if not wanted:
            return Decimal(1)
        if not self.unit:
            if rival := rival_unit(table.comments, wanted):
                raise table.error(
                    f"{self.heading!r} has no unit, and the file mentions {rival[0]} in "
                    f"{rival[1].strip()[:60]!r}. Say which unit it is in (--unit NAME=UNIT)."
                )
            return Decimal(1)
        own = split_unit(self.heading)[1]
        if given and conversion(own, given) not in (None, 1) and own != "mHz":
            raise table.error(f"{self.heading!r} is in {own}, not in {given}")
        factor = conversion(self.unit, wanted)
        if factor is None or (not given and (self.unit, wanted) == ("mHz", "MHz")):  # a likely slip
            raise table.error(
                f"{self.heading!r} must be in {wanted} or a multiple, not in {self.unit!r}. "
                "Convert the column, or name its unit if the header is wrong (--unit NAME=UNIT)."
            )
        return factor

    def _read(self, code: int, cell: str | float) -> tuple[float, float]:
        """The cell with a decimal point, and with a decimal comma."""
        if self.spec.names:
            readings = [self._place_of_name(str(cell))] * 2
        elif not isinstance(cell, str):
            readings = [scaled(repr(cell), self._factor)] * 2
        elif _PLAIN.fullmatch(cell):  # nearly every cell of a long file
            readings = [scaled(cell, self._factor), math.nan]
        else:
            readings = self._read_text(code, tidy(cell))
        if not any(map(math.isfinite, readings)):
            kind = "true/false, yes/no or 1/0" if self.spec.yes_no else "a finite number"
            kind = f"one of {', '.join(self.spec.names)}" if self.spec.names else kind
            cause = f"is not {kind}" if str(cell).strip() else "is empty"
            if not _MISSING.fullmatch(str(cell).strip()):
                raise self._error(code, cause)
            if not self._skip_missing:
                advice = "Fill it in, or leave out every such row (--skip-missing)."
                raise self._error(code, f"{cause}. {advice}")
        return readings[0], readings[1]

    def _read_text(self, code: int, text: str) -> list[float]:
        factor, wanted = self._factor, self.spec.unit
        if self.spec.yes_no and text.casefold() in _TRUTH:
            return [_TRUTH[text.casefold()]] * 2
        if wanted and (found := _WITH_UNIT.fullmatch(text)) and is_unit(found[2]):
            if (own := conversion(found[2], wanted)) is None:
                raise self._error(code, f"is not in {wanted} or a multiple")
            text, factor, self.unit = found[1], own, self.unit or found[2]
        if found := _BRACKETED.fullmatch(text):
            # A spreadsheet's way to write a negative number, unless the column has another.
            if self.spec.count or self._has_minus_signs:
                raise self._error(code, "may be negative, or marked as doubtful. Write it plainly.")
            text = f"-{found[1]}"
        return [read_number(text, mark, factor) for mark in ".,"]

    @cached_property
    def _all_end_in_zeros(self) -> bool:
        return all(str(cell).strip().endswith((".000", ",000")) for cell in self.distinct)

    @cached_property
    def _has_minus_signs(self) -> bool:
        return any(tidy(str(cell)).startswith("-") for cell in self.distinct)

    def _place_of_name(self, cell: str) -> float:
        names = self.spec.names
        alike = [i for i, name in enumerate(names) if name == cell.strip()]
        alike = alike or [i for i, name in enumerate(names) if bare(name) == bare(cell) != ""]
        return alike[0] if len(alike) == 1 else math.nan


def _or_nan(strict: bool, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except ValueError:
        if strict:
            raise
        return math.nan


def read_columns(
    table: DataTable,
    specs: Mapping[str, ColumnSpec],
    needed: Mapping[str, NDArray[np.bool_]],
    decimal: str | None,
    skip_missing: bool,
) -> tuple[dict[str, NDArray[np.float64]], dict[str, str]]:
    """The values of each column in the wanted unit, and the unit that each had in the file.

    `needed` says in which rows each must be readable.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark is '.' or ',', not {decimal!r}")
    columns = {name: Cells(table, spec, skip_missing, needed[name]) for name, spec in specs.items()}
    marks = set().union(*(column.marks() for column in columns.values()))
    decimal = decimal or table.decimal
    return (
        {name: column.values(marks, decimal) for name, column in columns.items()},
        {name: column.unit for name, column in columns.items()},
    )


def read_words(table: DataTable, column: Column) -> NDArray[np.str_]:
    """A column's cells as text."""
    return np.array([str(_as_cell(cell)).strip() for cell in table.cells(table.place(column))])


def _as_cell(value: Any) -> str | float:
    """An array's element as a number, or else as text."""
    if isinstance(value, Real | np.bool_):
        return float(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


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
