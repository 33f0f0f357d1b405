"""One exposure, and the waits that let it be retaken after a fault."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

from bluesky import plan_stubs as bps
from bluesky.utils import FailedStatus, Msg, MsgGenerator

from .._documents import ALARM, AUDIT, PRIMARY, VALID
from .._readings import INVALID, is_invalid
from ._engine import Engine
from ._instruments import Instruments
from ._lag import LagWatch
from ._stubs import INTERRUPTIONS, PlanReadable, causes, explain, logger

T = TypeVar("T")

POLL = 0.2  # s between looks at a lost lock or connection
ATTEMPTS = 10  # at one exposure: past this the fault is not a passing one
REJECTED = "rejected"  # the stream of an exposure in alarm, if its own has no field to say so


class Exposer:
    """Takes exposures with inspected instruments, into `stream`.

    `extra` are readables of the plan's own that go into each event. So does `audit`, if the run
    `audits`.
    """

    def __init__(
        self,
        engine: Engine,
        instruments: Instruments,
        audits: bool,
        stream: str = PRIMARY,
        extra: Sequence[Any] = (),
    ) -> None:
        self.engine, self.instruments, self.patience = engine, instruments, instruments.patience
        self.audit = PlanReadable(AUDIT)
        self._stream, self._to_read = stream, [*instruments.to_read, *extra, *[self.audit] * audits]
        self._lags = None if engine.is_dry_run else LagWatch(instruments)

    @cached_property
    def _alarms(self) -> "Alarms":
        return Alarms(self.instruments)

    @property
    def shot_failed(self) -> bool:
        """Whether the detector said of the last exposure that it was a failed shot."""
        return self._alarms.shot_failed

    def prepare(self) -> MsgGenerator:
        """See how the devices stand before anything is set."""
        if self._lags:
            yield from self.engine.call(self._lags.before_controls)

    def expose(self, settings: Mapping[str, Any]) -> MsgGenerator[list[str]]:
        """Take and emit one exposure. Returns the roles whose fields were in INVALID alarm."""
        alarmed = yield from self._reconnecting(partial(self._take, settings))
        if alarmed and not self._alarms.recorded:
            yield from self.engine.drop_event()
            yield from self.engine.read_event([*self.instruments.to_read, self._alarms], REJECTED)
        yield from self.engine.save_event()
        return alarmed

    def move(self, settings: Mapping[str, Any]) -> MsgGenerator:
        """Set one control after another, so that a cloud is loaded once the laser has settled."""
        for name, device in self.instruments.movables.items():
            if name in settings:
                yield from self.engine.set(device, self.instruments.setpoint(name, settings[name]))

    def park(self, settings: Mapping[str, Any]) -> MsgGenerator:
        """`move`, waiting for a lost connection."""
        yield from self._reconnecting(partial(self.move, settings))

    def wait_until_sound(self, roles: Sequence[str], settings: Mapping[str, Any]) -> MsgGenerator:
        """Wait for the lock or readbacks in `roles`, without spending a sample on each look."""
        instruments = self.instruments
        devices = list(dict.fromkeys(map(instruments.source, roles)))
        keys = [instruments.fields[role] for role in roles]

        def sound() -> MsgGenerator[bool]:
            for name, device in instruments.movables.items():
                if not set(keys).isdisjoint((yield from bps.read(device)) or ()):
                    # A lock reads false until it has held since a move.
                    yield from self.move({name: settings[name]})
            if not (readings := (yield from bps.read(*devices))):  # a pause cut it short
                return False
            if set(self._alarms.judge(readings)) & set(roles):
                return False
            lock = readings.get(instruments.fields.get(VALID, ""))
            return lock is None or bool(instruments.is_true(VALID, lock["value"]))

        if not (yield from self._reconnecting(partial(self._poll, sound))):
            what = "the lock" if VALID in roles else "the readback"
            raise TimeoutError(
                f"{what} did not come back within {self.patience:g} s: "
                f"{' or '.join(keys)} is {'false or ' * (VALID in roles)}in INVALID alarm"
            )

    def _take(self, settings: Mapping[str, Any]) -> MsgGenerator[list[str]]:
        engine, lags = self.engine, self._lags
        yield Msg("checkpoint")  # a pause from here on repeats the exposure, with a fresh sample
        yield from self.move(settings)
        if lags:
            yield from engine.call(partial(lags.before_trigger, settings))
        pauses = engine.pauses
        yield from engine.trigger(self.instruments.to_trigger)
        if lags:
            yield from engine.call(lags.after_trigger)
        alarmed = yield from self._read()
        if pauses != engine.pauses and not engine.rewinds:
            logger.warning(
                "RE.rewindable is false, so the exposure that was paused is kept. It is wrong if "
                "a control or detector was touched during the pause."
            )
        return alarmed

    def _read(self) -> MsgGenerator[list[str]]:
        while True:
            readings = yield from self.engine.read_event(self._to_read, self._stream)
            if not readings:  # a dry run
                return []
            pauses, alarmed = self.engine.pauses, self._alarms.judge(readings)
            if self._alarms.recorded:
                yield Msg("read", self._alarms)
            if pauses == self.engine.pauses:
                return alarmed
            yield from self.engine.drop_event(may_repeat=True)  # it was judged on other readings

    def _reconnecting(self, step: Callable[[], MsgGenerator[T]]) -> MsgGenerator[T]:
        """Run `step`. If a connection is lost, wait for it, and start again."""
        attempts_left = ATTEMPTS
        while True:
            attempts_left -= 1
            try:
                return (yield from step())
            except INTERRUPTIONS:
                raise
            except Exception as error:
                lost = error
            if own := _raised_by_users_function(lost):
                raise own
            if not (attempts_left and self._is_disconnection(lost)):
                if isinstance(lost, FailedStatus):  # which by itself gives no reason
                    lost.add_note(explain(lost))
                raise lost
            yield from self.engine.drop_event()
            logger.warning(
                "Connection lost (%s). Waiting up to %g s.", explain(lost), self.patience
            )
            if not (yield from self._poll(self._answers)):
                raise ConnectionError(
                    f"the connection did not come back within {self.patience:g} s: {explain(lost)}"
                ) from lost
            logger.warning("Connected again. Carrying on.")

    def _poll(self, ready: Callable[[], MsgGenerator[bool]]) -> MsgGenerator[bool]:
        deadline = time.monotonic() + self.patience
        while True:
            last_look = time.monotonic() >= deadline  # so a long pause is followed by one more look
            pauses = self.engine.pauses
            yield from bps.checkpoint()
            if (yield from ready()):
                return True
            if last_look and pauses == self.engine.pauses:
                return False
            yield from bps.sleep(POLL)

    def _answers(self) -> MsgGenerator[bool]:
        if not self._connected():
            return False
        try:
            return bool((yield from bps.read(*self.instruments.to_read)))
        except OSError:  # which covers a lost connection and a time-out
            return False

    def _connected(self) -> bool:
        # Not in the protocols, but every ophyd device has it, and ophyd's errors vary.
        return all(getattr(device, "connected", True) for device in self.instruments.to_read)

    def _is_disconnection(self, error: Exception) -> bool:
        lost = any(isinstance(cause, ConnectionError) for cause in causes(error))
        return lost or not self._connected()


def _raised_by_users_function(error: Exception) -> BaseException | None:
    """What a `function_devices` function raised. It ends the run as it is, with no second try."""
    status = error.args[0] if isinstance(error, FailedStatus) and error.args else None
    return error.__cause__ if getattr(status, "runs_users_function", False) else None


class Alarms(PlanReadable):
    """A readable that names the fields which are in INVALID alarm, since events hold no alarms.

    `recorded` says whether the run's events have it. They do if any device reported a severity
    with the first exposure.
    """

    def __init__(self, instruments: Instruments) -> None:
        super().__init__(ALARM)
        self.recorded: bool | None = None
        self.shot_failed = False
        self._fields, self._shot_flag = instruments.fields, instruments.shot_flag or ""
        self._first_reading = instruments.model.readings[0]
        self._signals = {
            role: _signal(instruments.source(role), key) for role, key in instruments.fields.items()
        }

    def judge(self, readings: Mapping[str, Any]) -> list[str]:
        """The roles whose readings are INVALID, which this then reads as."""
        severities = {
            role: _severity(readings[key], self._signals[role])
            for role, key in self._fields.items()
            if key in readings
        }
        if self._shot_flag in readings:
            self.shot_failed = not readings[self._shot_flag]["value"]
            # A run has one "valid" field. If that is a lock's, a failed shot counts as an alarm.
            if self._fields[VALID] != self._shot_flag:
                severities[self._first_reading] = INVALID * self.shot_failed
        if self.recorded is None and severities:
            self.recorded = any(severity is not None for severity in severities.values())
        alarmed = [role for role, severity in severities.items() if is_invalid(severity)]
        self.data = {ALARM: ", ".join(self._fields[role] for role in alarmed)}
        return alarmed


def _signal(device: Any, key: str) -> Any:
    """The part of an ophyd device that gives a key."""
    parts = [walk.item for walk in device.walk_signals()] if hasattr(device, "walk_signals") else []
    return next((part for part in parts if part.name == key), device)


def _severity(reading: Mapping[str, Any], signal: Any) -> Any:
    # ophyd-async puts it in the reading, as Bluesky's protocol says. ophyd keeps it on the signal.
    if "alarm_severity" in reading:
        return reading["alarm_severity"]
    if (severity := getattr(signal, "alarm_severity", None)) is not None:
        return severity
    metadata = getattr(signal, "metadata", None)
    return metadata.get("severity") if isinstance(metadata, Mapping) else None
