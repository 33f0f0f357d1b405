"""From cells to numbers: decimal commas, grouped thousands, typeset signs, units, yes and no."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._headings import is_unit, power_of_ten, split_unit
from ._source import Cell
from ._table import Column, Table

_TYPESET = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"’": "'", "\u200b": None})
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"-?\d{1,15}\.(?:\d{4,}|\d\d?)", re.A)  # its point cannot be grouping thousands
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+)")
_RATE = re.compile(r"(hz|cps|(/|per)\s*[mµμu]?s(ec|econd)?|s\^?-1|[(\[/]\s*m?V)\W*$", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:{point}\d*)?|{point}\d+)(?:[ed][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{point}\d*)?)",
        re.I | re.A,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_YES = ("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí", "si")
_NO = ("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso")
_TRUTH = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


@dataclass(frozen=True)
class Quantity:
    """What a column must hold."""

    column: Column
    unit: str = ""  # convert to this, where the file states a unit
    file_unit: str = ""  # the file's unit, where it states none
    yes_no: bool = False
    count: bool = False
    typical: float = math.inf  # the size of its values, which can tell 1.234 from 1,234


class _Cells:
    """One column: its distinct cells, each read with a decimal point and with a decimal comma."""

    def __init__(self, table: Table, quantity: Quantity) -> None:
        self.table, self.quantity = table, quantity
        self.place = table.place(quantity.column)
        self.heading = table.headings[self.place] or f"column {self.place + 1}"
        cells = np.array([row[self.place] for _, row in table.rows], dtype=object)
        self.codes, self.distinct = pd.factorize(cells, use_na_sentinel=False)
        self._power = self._column_power()
        self.by_point, self.by_comma = np.array(
            [self._read(code, cell) for code, cell in enumerate(self.distinct)]
        ).T
        self.doubtful = np.abs(self.by_point - self.by_comma) > 0

    def error(self, code: int, cause: str) -> ValueError:
        line = self.table.rows[int(np.argmax(self.codes == code))][0]
        cell = self.distinct[code]
        shown = repr(cell.strip()[:40]) if isinstance(cell, str) else f"{cell:g}"
        return self.table.error(line, f"{shown} under {self.heading!r} {cause}")

    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves in no doubt."""
        others = {".": self.by_comma, ",": self.by_point}
        return {mark for mark, other in others.items() if np.isnan(other).any()}

    def values(self, marks: set[str], decimal: str | None) -> NDArray[np.float64]:
        if decimal is not None:
            values = self.by_point if decimal == "." else self.by_comma
            for code in np.flatnonzero(np.isnan(values))[:1]:
                raise self.error(code, f"is not a number with the decimal mark {decimal!r}")
        else:
            values = np.asarray(np.where(np.isnan(self.by_point), self.by_comma, self.by_point))
            for doubtful in np.flatnonzero(self.doubtful).tolist():
                values[doubtful] = self._settle(doubtful, marks)
        return np.asarray(values[self.codes])

    def _settle(self, code: int, marks: set[str]) -> float:
        """The value of a cell like 1,234, whose one mark may be decimal or group thousands."""
        readings = {".": self.by_point[code], ",": self.by_comma[code]}
        decimal, grouped = sorted(readings.values(), key=abs)
        if abs(decimal) <= 10 * self.quantity.typical < abs(grouped) / 5:
            return decimal
        if len(marks) == 1:
            return readings[next(iter(marks))]
        if not marks:
            if self._all_end_in_zeros:  # a fixed format: 7.000, 21.000
                return decimal
            # A point is decimal by default, but not 1.000 among counts such as 987.
            whole = self.quantity.count and decimal.is_integer()
            if "." in self.distinct[code] and self.table.separator != ";" and not whole:
                return decimal
        raise self.error(
            code,
            f"could be {decimal:g} or {grouped:g}. "
            "Say which is the decimal mark (--decimal . or --decimal ,).",
        )

    @cached_property
    def _all_end_in_zeros(self) -> bool:
        return all(str(cell).strip().endswith((".000", ",000")) for cell in self.distinct)

    def _column_power(self) -> int:
        unit = split_unit(self.heading)[1]
        stated, wanted = self.quantity.file_unit, self.quantity.unit
        at = self.table.header_line
        if self.quantity.count and _RATE.search(self.heading):
            raise self.table.error(at, f"{self.heading!r} is a rate or a voltage. Give raw counts.")
        if not (wanted and (stated or unit)):
            return 0
        if stated and power_of_ten(unit, stated) not in (None, 0) and unit != "mHz":
            raise self.table.error(at, f"{self.heading!r} is in {unit}, not in {stated}")
        power = power_of_ten(stated or unit, wanted)
        if power is None or (not stated and (unit, wanted) == ("mHz", "MHz")):  # a likely slip
            raise self.table.error(
                at,
                f"{self.heading!r} must be in {wanted} or a multiple, not in {stated or unit!r}. "
                "Convert the column, or name its unit if the header is wrong.",
            )
        return power

    def _read(self, code: int, cell: Cell) -> tuple[float, float]:
        power = self._power
        if not isinstance(cell, str):
            readings = [_scaled(repr(cell), power)] * 2
        elif _PLAIN.fullmatch(cell):  # nearly every cell of a long file
            readings = [_scaled(cell, power), math.nan]
        else:
            text = _tidy(cell)
            if self.quantity.yes_no and text.casefold() in _TRUTH:
                return _TRUTH[text.casefold()], _TRUTH[text.casefold()]
            if self.quantity.unit and (found := _WITH_UNIT.fullmatch(text)) and is_unit(found[2]):
                if (own := power_of_ten(found[2], self.quantity.unit)) is None:
                    raise self.error(code, f"is not in {self.quantity.unit} or a multiple")
                text, power = found[1], own
            readings = [_number(text, mark, power) for mark in ".,"]
        if not any(map(math.isfinite, readings)):
            if not str(cell).strip():
                raise self.error(code, "is empty. Fill it in, or remove the row.")
            kind = "true/false, yes/no or 1/0" if self.quantity.yes_no else "a finite number"
            raise self.error(code, f"is not {kind}")
        return readings[0], readings[1]


def read_quantities(
    table: Table, quantities: Mapping[str, Quantity], decimal: str | None
) -> dict[str, NDArray[np.float64]]:
    """The values of each quantity, in its own unit."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark is '.' or ',', not {decimal!r}")
    columns = {name: _Cells(table, quantity) for name, quantity in quantities.items()}
    _refuse_shared_columns(table, columns)
    marks = set().union(*(column.marks() for column in columns.values()))
    return {name: column.values(marks, decimal) for name, column in columns.items()}


def _refuse_shared_columns(table: Table, columns: Mapping[str, _Cells]) -> None:
    for (one, first), (other, second) in combinations(columns.items(), 2):
        if first.place == second.place:
            raise table.error(
                table.header_line, f"{first.heading!r} cannot be both {one} and {other}"
            )


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "^", cell)).translate(_TYPESET)
    # Spreadsheets guard text with ' or ="…"; people put a space after a sign, or a note behind.
    text = cell.partition(" #")[0].strip().removeprefix("=").strip("\"' ")
    if text[:2] in ("- ", "+ "):
        text = text[0] + text[1:].lstrip()
    if _SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    return text


def _number(text: str, mark: str, power: int) -> float:
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    text = text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
    return _scaled(text.lower().replace("d", "e"), power)


def _scaled(number: str, power: int) -> float:
    """Shift the exponent in the text, so that 2600 kHz is exactly the 2.6 of a file in MHz."""
    digits, _, exponent = number.partition("e")
    try:
        value = float(f"{digits}e{int(exponent or 0) + power}")
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
