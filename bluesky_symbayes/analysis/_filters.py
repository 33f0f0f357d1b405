"""Pick runs by time and by tests on their table. A test is parsed, never evaluated."""

import operator
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import pandas as pd

_TEST = re.compile(r"\s*(.+?)\s*(<=|>=|!=|==|=|<|>|~)\s*(.*?)\s*", re.S)
_AGO = re.compile(r"(\d{1,4}(?:\.\d+)?)\s*([mhdw])(?: ago)?")
_SPANS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter:
    """Mistakes are refused as it is made, before a catalog has taken seconds to open."""

    def __init__(
        self, since: str | None, until: str | None, tests: Sequence[str], last: int | None
    ) -> None:
        self._since = None if since is None else _moment(since, end_of_day=False)
        self._until = None if until is None else _moment(until, end_of_day=True)
        self._tests = [_parsed(test) for test in tests]
        if last is not None and last < 1:
            raise ValueError(f"--last must be 1 or more, not {last}")
        self._last = last

    def narrow(self, catalog: Any) -> Any:
        """The search that the catalog can do itself."""
        if not hasattr(catalog, "search") or self._since is self._until is None:
            return catalog
        from tiled.queries import Comparison

        for order, moment in (("ge", self._since), ("lt", self._until)):
            if moment is not None:
                catalog = catalog.search(Comparison(order, "start.time", moment))
        return catalog

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that pass, oldest first."""
        for order, moment in ((operator.ge, self._since), (operator.lt, self._until)):
            if moment is not None:
                table = table[order(table["time"], pd.Timestamp(moment, unit="s", tz="UTC"))]
        for column, relation, text in self._tests if len(table) else ():
            if column not in table:
                raise ValueError(f"no run has {column!r}; there is {', '.join(map(str, table))}")
            table = table.loc[[_passes(value, relation, text) for value in table[column]]]
        table = table.sort_values("time", kind="stable", na_position="first")
        return table.tail(self._last) if self._last else table


def _parsed(test: str) -> tuple[str, str, str]:
    if not (found := _TEST.fullmatch(test)):
        raise ValueError(f"{test!r} is not a test such as sample=a or 'atom_number>250'")
    if found[2] in _ORDERS and _number(found[3]) is None:
        raise ValueError(
            f"in {test!r}, {found[2]} needs a number; for times use --since and --until"
        )
    return found[1], found[2], found[3]


def _passes(value: Any, relation: str, text: str) -> bool:
    if value is None or value is pd.NA or value != value:
        return relation == "!="
    if relation in _ORDERS:
        return isinstance(value, Real) and bool(_ORDERS[relation](float(value), float(text)))
    if relation == "~":
        return text.casefold() in str(value).casefold()
    if isinstance(value, bool):
        same = str(value).lower() == text.lower()
    else:
        same = value == _number(text) if isinstance(value, Real) else str(value) == text
    return same != (relation == "!=")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _moment(text: str, end_of_day: bool) -> float:
    """Unix time. One with no zone is in this machine's."""
    if found := _AGO.fullmatch(text := text.strip()):
        return (datetime.now() - timedelta(**{_SPANS[found[2]]: float(found[1])})).timestamp()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a time: give 2026-03-01, '2026-03-01 14:00', 36h or 7d"
        ) from None
    return (moment + timedelta(days=end_of_day and len(text) <= 10)).timestamp()
