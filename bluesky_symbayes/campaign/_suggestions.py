"""The suggestions that a campaign has handed out, and the rows that come back."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._documents import VALID, Exposure, plain
from .._readings import as_flag, scalar, whole_if_near
from ..inference import Model

ID = "_id"


class Answer(NamedTuple):
    """A row that came back."""

    label: str  # how an error names it
    id: int | None  # of its suggestion
    exposure: Exposure


class Suggestions:
    """Numbers each suggestion, and matches rows to them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._counts = [name for name, law in model.outcome.parts.items() if law.discrete]
        self._settings: list[Mapping[str, Any]] = []  # by id
        self._audits: set[int] = set()
        self._pending: dict[int, None] = {}
        self._answered: dict[int, Exposure] = {}

    @property
    def pending(self) -> list[dict[str, Any]]:
        return [{ID: number, **self._settings[number]} for number in self._pending]

    def add(self, settings: Mapping[str, Any], audit: bool) -> dict[str, Any]:
        """The row to hand out for these settings."""
        self._pending[number := len(self._settings)] = None
        self._settings.append(settings := {name: scalar(v) for name, v in settings.items()})
        self._audits |= {number} if audit else set()
        return {ID: number, **settings}

    def cancel(self, ids: Iterable[Any]) -> None:
        if not isinstance(ids, Iterable):
            raise ValueError(f"give a list of ids, not {ids!r}")
        for number in [self._known(given) for given in ids]:
            self._pending.pop(number, None)

    def read(self, rows: Iterable[Mapping[str, Any]]) -> list[Answer]:
        """The rows that are new. It changes nothing; a ValueError names a row that is wrong."""
        if isinstance(rows, Mapping | str) or not isinstance(rows, Iterable):
            raise ValueError(f"give a list of rows, each a dict, not {rows!r:.80}")
        answers: list[Answer] = []
        seen: dict[int | None, Exposure] = {}
        for place, row in enumerate(rows, 1):
            label = f"row {place}"
            try:
                if not isinstance(row, Mapping):
                    raise ValueError(f"a row is a dict, not {row!r:.80}")
                number = None if row.get(ID) is None else self._known(row[ID])
                label += "" if number is None else f" ({ID} {number})"
                exposure = self._exposure(row, {} if number is None else self._settings[number])
                if number is not None and (first := self._answered.get(number, seen.get(number))):
                    _check_repeat(first, exposure)
                    continue
            except ValueError as refusal:
                raise ValueError(f"{label}: {refusal}") from None
            seen[number] = exposure = replace(exposure, audit=number in self._audits)
            answers.append(Answer(label, number, exposure))
        return answers

    def settle(self, answers: Iterable[Answer]) -> None:
        """Note that these rows have been taken in."""
        for _, number, exposure in answers:
            if number is not None:
                self._pending.pop(number, None)
                self._answered[number] = exposure

    def _known(self, given: Any) -> int:
        number = whole_if_near(scalar(given))
        if type(number) is not int or not 0 <= number < len(self._settings):
            raise ValueError(f"no suggestion has the {ID} {given!r:.40}")
        return number

    def _exposure(self, row: Mapping[str, Any], asked: Mapping[str, Any]) -> Exposure:
        model = self._model
        roles = [*model.readings, *model.controls]
        for stray in row.keys() - {ID, VALID, *roles}:
            raise ValueError(f"unknown key {stray!r:.40}; a row has {[ID, *roles, VALID]}")
        given = {**asked, **row}
        values = {role: scalar(given[role]) for role in roles if role in given}
        observed = [role for role in roles if role not in model.settable]
        failed = [role for role in observed if role in values and _is_blank(values[role])]
        if VALID in row and not as_flag(row[VALID], None):
            left_out = "it was marked as not valid"
        else:
            left_out = f"it has no {failed[0]}" if failed else ""
        if lacking := [r for r in (model.settable if left_out else roles) if r not in values]:
            raise ValueError(f"it lacks {', '.join(lacking)}")
        if left_out:  # nothing more will look at it, so see now that it can be stored
            model.settings({name: values[name] for name in model.settable}, complete=False)
            values |= {role: _number(role, values.get(role)) for role in observed}
        else:
            values |= {name: whole_if_near(values[name]) for name in self._counts}
        return Exposure(values, left_out, time=time.time())


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _number(role: str, value: Any) -> float:
    if value is not None and not isinstance(value, int | float):
        raise ValueError(f"{role} must be a number, not {value!r:.40}")
    return math.nan if value is None else float(value)


def _check_repeat(first: Exposure, again: Exposure) -> None:
    before, now = ({**plain(each.values), VALID: not each.left_out} for each in (first, again))
    if before != now:
        raise ValueError(f"it was ingested already as {before}, and now reads {now}")
