"""The rows of the `primary` stream: which of them count, and what each says."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._readings import as_flag, scalar, whole_if_near
from ._names import ALARM, AUDIT, SUGGESTION_ID, TAKEN, VALID, UnreadableRun

if TYPE_CHECKING:
    from ..inference import Model

Row = TypeVar("Row")


def latest_rows(numbered: Iterable[tuple[int, Row]]) -> dict[int, Row]:
    """The rows that count, by sequence number, from (number, row) pairs in the order taken.

    When the RunEngine rewinds, it gives a number to a second event, which replaces the first.
    """
    return dict(sorted(dict(numbered).items()))


class Exposure(NamedTuple):
    """One row, as an estimator needs it."""

    values: Mapping[str, Any]  # each reading and each control, by name
    left_out: str = ""  # why it is not to be used, if it is not
    unclear: str = ""  # why it cannot be understood, if it cannot
    time: float | None = None  # the Unix time at which it was read
    taken: float | None = None  # that at which the shot was taken, if rows may come out of order
    id: int | None = None  # of the suggestion that it answers
    audit: bool = False  # whether its settings were chosen to test the model's shape
    # For the key of each reading, what tells a new one from the last: its time stamp and value.
    stamps: Mapping[str, Any] | None = None


class RowReader:
    """Reads the data of a run's primary events by role.

    Parameters
    ----------
    header
        From `read_header`.
    model
        The model that the values are for, if it is known. It says which readings are counts.
    """

    def __init__(self, header: Mapping[str, Any], model: Model | None = None) -> None:
        self.fields: dict[str, str] = dict(header["fields"])
        self._flags = {VALID: None, **header.get("flags", {})}
        self._any_number_is_a_flag = header.get("format", 1) == 1
        self._roles = [role for role in self.fields if role != VALID]
        self._counts: list[str] = []
        self._readings: Sequence[str] = ()
        if model is not None:
            self._readings, self._roles = model.readings, [*model.readings, *model.controls]
            self._flags = dict.fromkeys(flag_controls(model)) | self._flags
            self._counts = [name for name, law in model.outcome.parts.items() if law.discrete]

    def check_keys(self, data: Mapping[str, Any]) -> None:
        """Raise UnreadableRun if a row has no value for one of the roles."""
        keys = [self.fields[role] for role in (*self._roles, VALID) if role in self.fields]
        if lacking := [key for key in keys if key not in data]:
            raise UnreadableRun(f"the primary stream lacks {lacking}; it has {sorted(data)}")

    def exposure(self, event: Mapping[str, Any]) -> Exposure:
        """What a primary event says. UnreadableRun if it lacks one of the roles."""
        self.check_keys(data := event["data"])
        keys, times = [self.fields[name] for name in self._readings], event.get("timestamps", {})
        stamps = {key: (times.get(key), str(data[key])) for key in keys}
        number = scalar(data.get(SUGGESTION_ID, -1))
        row = Exposure(
            {},
            time=event.get("time"),
            taken=scalar(data.get(TAKEN)),
            id=int(number) if number >= 0 else None,
            audit=scalar(data.get(AUDIT)) in (True, 1),
            stamps=stamps,
        )
        try:
            if reason := self.why_left_out(data):
                return row._replace(left_out=reason)
            return row._replace(values=self.values(data))
        except ValueError as unclear:
            return row._replace(unclear=str(unclear))

    def why_left_out(self, data: Mapping[str, Any]) -> str:
        """Why an exposure is not to be used, in a few words; empty if it is to be.

        ValueError if its "valid" flag is unclear.
        """
        if isinstance(alarmed := data.get(ALARM), str) and alarmed:
            return f"{alarmed} was in INVALID alarm"
        if VALID in self.fields and not self.value(VALID, data):
            return f"{self.fields[VALID]} was false"
        return ""

    def is_used(self, data: Mapping[str, Any]) -> bool:
        """Whether the exposure is neither left out nor of unclear validity."""
        with suppress(ValueError):
            return not self.why_left_out(data)
        return False

    def values(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Each reading and control as a Python number, flag or name. ValueError if unclear."""
        return {role: self.value(role, data) for role in self._roles}

    def value(self, role: str, data: Mapping[str, Any]) -> Any:
        """One of `values`."""
        key = self.fields[role]
        if role in self._flags:
            return self._flag(role, data[key])
        value = scalar(data[key])
        return whole_if_near(value) if role in self._counts else value

    def _flag(self, role: str, value: Any) -> bool:
        number = scalar(value)
        if self._any_number_is_a_flag and isinstance(number, int | float) and number == number:
            return bool(number)
        try:
            return as_flag(value, self._flags[role])
        except ValueError as unclear:
            raise ValueError(
                f"{self.fields[role]} is a flag, and {unclear}. Give the value that means true "
                f"with true_values={{{role!r}: …}}"
            ) from None


def flag_controls(model: Model) -> list[str]:
    """The controls that are true or false."""
    return [name for name, control in model.controls.items() if control.dtype.kind == "b"]
