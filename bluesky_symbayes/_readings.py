"""What a device's reading means, as a plain number or flag, and whether it is this exposure's.

The plans and our own devices both judge readings here.
"""

import math
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple

INVALID = 3  # the EPICS alarm severity of a value that is not to be believed

# A count this near a whole number, relatively, is that number: it went through a rate, perhaps in
# single precision, whose rounding is 6e-8.
WHOLE_NUMBER_TOLERANCE = 1e-6

# Words that mean the same on any device. "High", "Open" and "Busy" do not, so they are not here.
TRUE_WORDS = frozenset({
    "1", "true", "yes", "on", "ok", "good", "valid", "ready", "lock", "locked", "in lock",
    "loaded", "present", "atoms", "cloud",
})  # fmt: skip
FALSE_WORDS = frozenset({
    "0", "false", "no", "off", "bad", "invalid", "fault", "error", "failed", "lost", "unlock",
    "unlocked", "out of lock", "lock lost", "empty", "unloaded", "released", "absent",
})  # fmt: skip

FIRST_POLL, LONGEST_POLL = 0.0005, 0.02  # s between looks: eager at first, and then sparing
FASTEST_SCAN = 0.1  # s: EPICS's shortest scan period, so a briefer watch would show nothing
USUAL_SCAN = 1.2  # s: outlasts EPICS's scan period of 1 s, and all of the faster ones
SLOWEST_SCAN = 11.0  # s: outlasts its slowest, 10 s
# A scan is looked for up to this many exposure times. A slower one falls in under 1 exposure in
# 30, and in the others it shows as a lag, which makes the search longer.
EXPOSURE_TIMES = 30
SHORT_WAIT = 0.25  # s for an update, once the field is known to post none when its value repeats
LAG_MARGIN = 3  # times the longest lag seen, that is also waited
TOO_UNLIKELY = 1e-6  # chance of a run of repeats below which the field is taken to be stuck


def scalar(value: Any) -> Any:
    """One Python value from a NumPy scalar, an enum, bytes or an array of one element.

    Anything else comes back as it is, for its user to refuse.
    """
    if type(value) in (float, int, bool, str):
        return value
    if isinstance(value, Enum):
        return value.value if isinstance(value.value, str) else value.name
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and len(value) == 1:
        return scalar(value[0])
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def whole_if_near(value: Any) -> Any:
    """An int for a float that is one but for rounding, or for a flag. Else `value` as it is."""
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and math.isfinite(value):
        whole = round(value)
        if abs(value - whole) <= min(WHOLE_NUMBER_TOLERANCE * max(whole, 1), 0.01):
            return whole
    return value


def as_flag(value: Any, true_values: Sequence[Any] | None = None) -> bool:
    """Whether a reading means true: it is one of `true_values`, or else 1 or a usual word.

    ValueError if that is unclear, as for 2, NaN or "Ramping".
    """
    forms = [scalar(value), *([value.value] if isinstance(value, Enum) else [])]
    known = all(isinstance(f, str) or (isinstance(f, Real) and math.isfinite(f)) for f in forms)
    if known and true_values is not None:
        return any(_folded(form) == _folded(true) for form in forms for true in true_values)
    if known and (meaning := _meaning(forms[0])) is not None:
        return meaning
    raise ValueError(f"{forms[0]!r} is neither clearly true nor clearly false")


def states_of(data_key: Mapping[str, Any]) -> list[str]:
    """The names of an enum's states in order, as ophyd or ophyd-async describes them."""
    return [str(scalar(s)) for s in data_key.get("enum_strs") or data_key.get("choices") or ()]


def true_states(states: Sequence[str], stated: Any = None) -> list[Any] | None:
    """The readings that mean true, both by name and by number. None leaves it to `as_flag`.

    An enum is often read as its number, and 0 may well be "Locked". `stated` is the user's word
    on it: a value, or a list of them.
    """
    if stated is None:
        meanings = [_meaning(state) for state in states]
        numbers = [number for number, meaning in enumerate(meanings) if meaning]
        if not numbers and len(states) == 2 and meanings.count(False) == 1:
            numbers = [meanings.index(None)]
    else:
        values = [scalar(v) for v in (stated if isinstance(stated, list | tuple) else [stated])]
        if not values or not all(isinstance(value, str | Real) for value in values):
            raise ValueError(f"{stated!r} is not a number or a word, or a list of them")
        if not any(states):  # no enum, or one whose states have no names
            return values
        numbers = [_number_of(value, states) for value in values]
    return [form for number in numbers for form in (states[number], number)] or None


def is_invalid(severity: Any) -> bool:
    """Whether an alarm severity says not to believe the value. ophyd-async gives -1 for that."""
    if name := getattr(severity, "name", ""):  # Tango numbers its qualities otherwise
        return "INVALID" in name
    return isinstance(severity, Real) and not 0 <= float(severity) < INVALID


def _number_of(value: Any, states: Sequence[str]) -> int:
    for number, state in enumerate(states):
        if _folded(value) in (_folded(state), str(number)):
            return number
    raise ValueError(f"{value!r} is not one of the states {list(states)}")


def _meaning(value: Any) -> bool | None:
    word = _folded(value)
    if negated := re.fullmatch(r"(?:not|no) (.+)", word):
        opposite = _meaning(negated[1])
        return None if opposite is None else not opposite
    return True if word in TRUE_WORDS else False if word in FALSE_WORDS else None


def _folded(value: Any) -> str:
    """A form in which True, 1.0 and "1" are equal, and so are "NOT_LOCKED" and "not locked"."""
    if isinstance(value, str):
        return " ".join(value.replace("_", " ").split()).casefold()
    return f"{float(value):.15g}"


class StaleReading(TimeoutError):
    """A reading cannot be tied to its exposure."""


class Sample(NamedTuple):
    """One look at a field. The value is held as text, in which NaN equals NaN."""

    value: str
    stamp: float

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> "Sample":
        return cls(repr(scalar(reading["value"])), reading.get("timestamp") or 0.0)


def poll_intervals() -> Iterator[float]:
    """The seconds to sleep between one look and the next."""
    interval = FIRST_POLL
    while True:
        yield interval
        interval = min(2 * interval, LONGEST_POLL)


class Freshness:
    """Follows one field from exposure to exposure, and learns how it updates.

    Two things make a reading belong to the exposure before. A monitor may bring the update after
    the trigger is done; then the reading has not changed yet. Or a record may be scanned, and so be
    stamped in mid-exposure with its old value; then the reading has changed too early. Two
    machines' clocks differ, so a stamp is only ever compared with another from the same field.

    Give `before_trigger` a sample, and once the trigger is done give `is_fresh` new ones until
    it says yes. Either raises `StaleReading` where waiting cannot help.

    Parameters
    ----------
    name
        Of the field, for errors.
    lag
        The longest wait for an update, in seconds.
    scanned
        Whether the field is stamped periodically. None finds out.
    always_stamped
        Whether each exposure stamps the field, even with an equal value. Monitors do not.
    may_rest
        Whether the field may stay as it is for any number of exposures, as a constant does.
    clock
        Gives the time in seconds.
    """

    def __init__(
        self,
        name: str,
        lag: float,
        *,
        scanned: bool | None = None,
        always_stamped: bool = False,
        may_rest: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.name, self.lag, self.scanned = name, lag, scanned
        self._told_scanned = scanned
        self._always_stamped, self._may_rest, self._clock = always_stamped, may_rest, clock
        self._last: Sample | None = None  # the reading accepted, or the first look of all
        self._before: Sample | None = None
        self._first_after: Sample | None = None
        self._accepted_at = self._triggered_at = self._ended_at = 0.0
        self._longest_lag = 0.0
        self._longest_still = 0.0  # s without an update: no scan has a shorter period
        self._suspected_period = 0.0
        self._updates = self._stamped_repeats = self._new_values_in_time = 0
        self._silences = self._silences_in_a_row = 0
        self._follows_controls = self._stamps_are_idle = False

    def before_controls(self, sample: Sample | None) -> None:
        """Take the first look of all, before anything is set."""
        self._last, self._accepted_at = sample, self._clock()

    def before_trigger(self, sample: Sample | None) -> None:
        """Take a look just before the trigger. None if the field cannot be read yet."""
        last, now = self._last, self._clock()
        self._before, self._last, self._first_after, self._triggered_at = sample, None, None, now
        if last is None or sample is None:
            return
        if sample == last:
            self._longest_still = max(self._longest_still, now - self._accepted_at)
            return
        # An update with no trigger. If a scan made it, its period is at most this long.
        self._suspected_period = max(self._suspected_period, 1.5 * abs(sample.stamp - last.stamp))
        if not (self._updates or self._silences):
            self._follows_controls = True  # it cannot be a late answer, since none was asked for
        late = self._silences_in_a_row and sample.value != last.value
        if late and not (self._follows_controls or self._may_rest):
            raise StaleReading(
                f"{self.name} changed only after the plan had stopped waiting for it, so the last "
                "exposure was stored with a stale value. Give a longer lag= (in seconds), or "
                "read it without a monitor."
            )

    def is_fresh(self, sample: Sample) -> bool:
        """Whether a look after the trigger shows this exposure's reading."""
        now, before = self._clock(), self._before
        if self._first_after is None:
            self._first_after, self._ended_at = sample, now
        first, waited = self._first_after, now - self._ended_at
        if before is None:
            pass
        elif sample != first:
            if first == before:
                self._longest_lag = max(self._longest_lag, waited)
            elif self.scanned is None:
                self.scanned = True
            self._note_update(before, sample)
        elif first == before:
            if waited < self._wait_for_an_update():
                return False
            self._note_silence()
        else:
            if waited < self._wait_for_a_scan(before, sample):
                return False
            self._longest_still = max(self._longest_still, waited)
            self.scanned = self._told_scanned  # what passed for a scan has not come again
            self._new_values_in_time += sample.value != before.value
            self._note_update(before, sample)
        self._last, self._accepted_at = sample, now
        return True

    @property
    def _stamps_repeats(self) -> bool:
        # Once could be a monitor's stamp that trailed a value which was read directly.
        return self._always_stamped or self._stamped_repeats > 1

    def _wait_for_an_update(self) -> float:
        if self.scanned:
            return max(self.lag, min(self._suspected_period, SLOWEST_SCAN))
        if self._stamps_are_idle:
            return LAG_MARGIN * self._longest_lag
        if self._stamps_repeats or not (self._silences or self._may_rest):
            return self.lag
        if self._silences and not self._updates and (self._follows_controls or self._may_rest):
            return 0.0
        return min(max(SHORT_WAIT, LAG_MARGIN * self._longest_lag), self.lag)

    def _wait_for_a_scan(self, before: Sample, sample: Sample) -> float:
        """Seconds to watch a field that was updated before the trigger was seen to be done."""
        if self.scanned is not None:
            return SLOWEST_SCAN if self.scanned else 0.0
        looks_scanned = sample.value == before.value and not self._new_values_in_time
        likely = EXPOSURE_TIMES * (self._ended_at - self._triggered_at)
        period = max(
            min(likely, SLOWEST_SCAN if looks_scanned else USUAL_SCAN) * (likely >= FASTEST_SCAN),
            min(max(self._suspected_period, LAG_MARGIN * self._longest_lag), SLOWEST_SCAN),
        )
        # Somewhat over, so that the next exposure, a little longer, need not be watched again.
        return 0.0 if self._longest_still >= period else min(1.5 * period, SLOWEST_SCAN)

    def _note_update(self, before: Sample, sample: Sample) -> None:
        self._updates += 1
        self._silences_in_a_row = 0
        self._stamped_repeats += sample.value == before.value
        self._stamps_are_idle = sample.stamp == before.stamp

    def _note_silence(self) -> None:
        """No update came. From a monitor that means the same value again, which must be kept."""
        self._silences += 1
        self._silences_in_a_row += 1
        if self._may_rest or (self._follows_controls and not self._updates):
            return
        earlier = self._silences - self._silences_in_a_row
        repeat_chance = (earlier + 1) / (earlier + self._updates + 2)  # Laplace's rule
        if self._stamps_repeats or repeat_chance**self._silences_in_a_row < TOO_UNLIKELY:
            raise StaleReading(
                f"{self.name} is stale: its value and time stamp did not change with the last "
                f"{self._silences_in_a_row} trigger(s). Check that the trigger reaches it. If it "
                "is slow, give a longer lag= (in seconds); lag=0 takes it as it is."
            )
