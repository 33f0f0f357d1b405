"""The suggestions that a campaign has handed out, and the rows that come back."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._documents import (
    AUDIT,
    CANCELLED,
    SUGGESTED,
    SUGGESTION_ID,
    TAKEN,
    VALID,
    Exposure,
    own_fields,
    plain,
)
from .._readings import as_flag, scalar, whole_if_near
from ..inference import Choice, Model
from ..runs import Run

ID, TIME = "_id", "_time"


class Suggestion(NamedTuple):
    settings: Mapping[str, Any]
    audit: bool
    time: float  # Unix time. Unless a row says otherwise, shots are taken in this order.


class Answer(NamedTuple):
    """A row that came back."""

    label: str  # how an error names it
    exposure: Exposure


class Suggestions:
    """Numbers each suggestion, and matches rows to them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._next, self._clock = 0, 0.0
        self.pending: dict[int, Suggestion] = {}
        self._cancelled: dict[int, Suggestion] = {}  # a row may still come for one
        self._answered: dict[int, Exposure] = {}

    def add(self, settings: Mapping[str, Any], audit: bool) -> int:
        """Note one more, and give its id."""
        plain_settings = {name: scalar(setting) for name, setting in settings.items()}
        self.pending[self._next] = Suggestion(plain_settings, audit, self._now())
        self._next += 1
        return self._next - 1

    def cancel(self, ids: Iterable[Any]) -> list[int]:
        """Give the ids of those that were pending."""
        if isinstance(ids, str) or not isinstance(ids, Iterable):
            raise ValueError(f"give a list of ids, not {ids!r:.80}")
        freed = [n for n in dict.fromkeys(map(self._known, ids)) if n in self.pending]
        self._cancelled |= {number: self.pending.pop(number) for number in freed}
        return freed

    def read(self, rows: Iterable[Mapping[str, Any]]) -> list[Answer]:
        """The rows that are new, in the order taken. A ValueError names a row that is wrong."""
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
                if number is not None and (first := self._answered.get(number, seen.get(number))):
                    self._check_repeat(first, row)
                    continue
                seen[number] = self._exposure(row, number)
            except ValueError as refusal:
                raise ValueError(f"{label}: {refusal}") from None
            answers.append(Answer(label, seen[number]))
        return sorted(answers, key=lambda answer: answer.exposure.taken or 0.0)

    def settle(self, exposures: Iterable[Exposure]) -> None:
        """Note that these have been taken in."""
        for exposure in exposures:
            if exposure.id is not None:
                self.pending.pop(exposure.id, None)
                self._cancelled.pop(exposure.id, None)
                self._answered[exposure.id] = exposure

    def event_data(self, number: int) -> dict[str, Any]:
        """A suggestion as a row of the stream `suggested`."""
        settings, audit, when = self.pending.get(number) or self._cancelled[number]
        fields = own_fields(self._model)
        stored = {fields[name]: _as_stored(setting) for name, setting in settings.items()}
        return {SUGGESTION_ID: number, TAKEN: when, AUDIT: audit, **stored}

    def state(self) -> dict[str, Any]:
        """What a run that continues this one needs, beside the exposures that it inherits."""
        unanswered = sorted({*self.pending, *self._cancelled})
        return {
            "next": self._next,
            "unanswered": list(map(self.event_data, unanswered)),
            "cancelled": list(self._cancelled),
            "failed": [number for number, row in self._answered.items() if row.left_out],
        }

    def take_up(self, run: Run, exposures: list[Exposure]) -> None:
        """Go on from a run, which had these exposures."""
        state, fields = run.header.get("suggestions", {}), own_fields(self._model)
        for row in [*state.get("unanswered", ()), *(e["data"] for e in run.events(SUGGESTED))]:
            settings = {
                name: control.nearest(row[fields[name]])
                if isinstance(control, Choice)
                else row[fields[name]]
                for name, control in self._model.settable.items()
            }
            self.pending[int(row[SUGGESTION_ID])] = Suggestion(
                settings, bool(row[AUDIT]), row[TAKEN]
            )
        ids = [*self.pending, *(each.id for each in exposures if each.id is not None)]
        self._next = max(state.get("next", 0), max(ids, default=-1) + 1)
        self._clock = max((each.time for each in self.pending.values()), default=0.0)
        self.cancel(state.get("cancelled", ()))
        self.cancel(event["data"][SUGGESTION_ID] for event in run.events(CANCELLED))
        failed = (Exposure({}, "it was not valid", id=number) for number in state.get("failed", ()))
        self.settle([*failed, *exposures])

    def _now(self) -> float:
        """Always later than the last time, though the clock be coarse or set back."""
        self._clock = max(time.time(), self._clock + 1e-6)
        return self._clock

    def _known(self, given: Any) -> int:
        number = None if isinstance(given, bool) else whole_if_near(scalar(given))
        if type(number) is not int or not 0 <= number < self._next:
            raise ValueError(f"no suggestion has the {ID} {given!r:.40}")
        return number

    def _exposure(self, row: Mapping[str, Any], number: int | None) -> Exposure:
        asked = None if number is None else self.pending.get(number) or self._cancelled.get(number)
        values, left_out = self._values(row, asked.settings if asked else {})
        if lacking := [name for name in self._model.settable if name not in values]:
            raise ValueError(f"it lacks {', '.join(lacking)}")
        taken = scalar(row.get(TIME, asked.time if asked else self._now()))
        if type(taken) not in (int, float) or not 0 < taken < math.inf:
            raise ValueError(f"{TIME} is the Unix time of the shot, not {taken!r:.40}")
        audit = bool(asked and asked.audit)
        return Exposure(
            values, left_out, time=time.time(), audit=audit, id=number, taken=float(taken)
        )

    def _values(self, row: Mapping[str, Any], asked: Mapping[str, Any]) -> tuple[dict, str]:
        """Each role's value, and why the row is to be left out, if it is."""
        model = self._model
        roles = [*model.readings, *model.controls]
        for stray in row.keys() - {ID, TIME, VALID, *roles}:
            raise ValueError(f"unknown key {stray!r:.40}; a row has {[ID, *roles, VALID, TIME]}")
        given = {**asked, **row}
        values = {role: scalar(given[role]) for role in roles if role in given}
        observed = [role for role in roles if role not in model.settable]
        failed = [role for role in observed if role in values and _is_blank(values[role])]
        if VALID in row and not as_flag(row[VALID], None):
            left_out = "it was marked as not valid"
        else:
            left_out = f"it has no {failed[0]}" if failed else ""
        if left_out:  # nothing more will look at it, so see now that it can be stored
            model.settings({n: values[n] for n in values.keys() & model.settable}, complete=False)
            return values | {role: _number(role, values.get(role)) for role in observed}, left_out
        if lacking := [role for role in observed if role not in values]:
            raise ValueError(f"it lacks {', '.join(lacking)}")
        counts = (name for name, law in model.outcome.parts.items() if law.discrete)
        return values | {name: whole_if_near(values[name]) for name in counts}, ""

    def _check_repeat(self, first: Exposure, row: Mapping[str, Any]) -> None:
        used = {name: first.values[name] for name in first.values.keys() & self._model.settable}
        values, left_out = self._values(row, used)
        before = "not valid" if first.left_out else plain(first.values)
        if before != (now := "not valid" if left_out else plain(values)):
            raise ValueError(f"it was ingested already as {before}, and is now {now}")


def _as_stored(value: Any) -> Any:
    """A column has one type, and only a float can be missing."""
    return value if isinstance(value, bool | str) else float(value)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _number(role: str, value: Any) -> float:
    if value is not None and not isinstance(value, int | float):
        raise ValueError(f"{role} must be a number, not {value!r:.40}")
    return math.nan if value is None else float(value)
