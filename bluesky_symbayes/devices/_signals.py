"""The signals that the devices are made of. They fail in plain words, and report alarms."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from ophyd import EpicsSignal, EpicsSignalRO, Signal, SignalRO
from ophyd.signal import EpicsSignalBase
from ophyd.utils import DestroyedError, ReadOnlyError

from .._readings import LONGEST_POLL, as_flag, is_invalid, scalar, states_of, true_states

REPLY_TIMEOUT = 5.0  # s: an IOC that is silent for longer counts as away


class _Reachable(EpicsSignalBase):
    """Fails with ConnectionError, whichever error the control layer chose."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        # A lab's own defaults might turn monitors on, whose values lag.
        keywords = {"timeout": REPLY_TIMEOUT, "auto_monitor": False, **keywords}
        super().__init__(*args, **keywords)
        self.disconnections = 0
        self.subscribe(self._count_disconnections, event_type=self.SUB_META, run=False)

    def _count_disconnections(self, connected: bool, **_: Any) -> None:
        self.disconnections += not connected

    def get(self, **keywords: Any) -> Any:
        with self._plain_errors():
            return super().get(**keywords)

    def read(self) -> dict[str, Any]:
        value = scalar(self.get())
        return _reading(self.name, value, self.timestamp, self.alarm_severity)

    def stamped(self) -> tuple[Any, float]:
        """The value, and when the IOC last processed it."""
        return scalar(self.get()), self.timestamp

    def lost(self) -> ConnectionError:
        return ConnectionError(f"{self.root.name}: no connection to {self.pvname}")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except ReadOnlyError:
            raise PermissionError(f"{self.root.name}: no write access to {self.pvname}") from None
        except Exception as error:
            if isinstance(error, DestroyedError) or (
                self.connected and isinstance(error, ValueError | TypeError)
            ):
                raise
            raise self.lost() from error


def _reading(name: str, value: Any, stamp: float, severity: Any) -> dict[str, Any]:
    return {name: {"value": value, "timestamp": stamp, "alarm_severity": int(severity or 0)}}


class Monitor(_Reachable, EpicsSignalRO):
    """A PV that is subscribed to."""


class Input(_Reachable, EpicsSignalRO):
    """A PV that is read from the IOC each time."""

    _monitor: Monitor | None = None

    @property
    def invalid(self) -> bool:
        """Whether the value last read was in INVALID alarm."""
        return is_invalid(self.alarm_severity)

    def subscribe(self, callback: Any, event_type: Any = None, run: bool = True) -> int:
        # Once subscribed to, an ophyd signal takes its stamp and alarm from the monitor, which
        # lags. So a second signal does the subscribing.
        if event_type in (None, self.SUB_VALUE) and self._monitor is None:
            self._monitor = Monitor(self.pvname, name=self.name)
            self._monitor.subscribe(lambda obj, **news: self._run_subs(**news))
        return Signal.subscribe(self, callback, event_type=event_type, run=run)

    def destroy(self) -> None:
        if self._monitor is not None:
            self._monitor.destroy()
        super().destroy()


class Output(_Reachable, EpicsSignal):
    """A PV that is written."""

    def put(self, value: Any, *args: Any, **keywords: Any) -> None:
        keywords.setdefault("timeout", REPLY_TIMEOUT)
        with self._plain_errors():
            super().put(value, *args, **keywords)

    def put_and_wait(self, value: Any, deadline: float) -> bool:
        """Put, and say whether the IOC reported completion before the (monotonic) deadline."""
        done = threading.Event()
        patience = max(deadline - time.monotonic(), 0) + 1  # caproto drops any later reply
        self.put(value, callback=lambda *_, **__: done.set(), timeout=patience)
        while not done.wait(LONGEST_POLL):
            if not self.connected:
                raise self.lost()
            if time.monotonic() > deadline:
                return False
        return True

    def refused(self, value: Any) -> PermissionError:
        return PermissionError(
            f"{self.root.name}: the IOC refused the put of {value:.12g} to {self.pvname}, whose "
            "value and time stamp are as before. Check that the record is not disabled."
        )

    def not_completed(self, seconds: float) -> TimeoutError:
        return TimeoutError(
            f"{self.root.name}: the put to {self.pvname} was not completed in {seconds:g} s"
        )

    def range_of(self, convert: Callable[[float], float]) -> tuple[float, float]:
        """The IOC's own limits, converted. They are infinite if it has none."""
        low, high = self.limits
        if low is None or high is None or not low < high:
            return -math.inf, math.inf
        ends = convert(low), convert(high)
        return min(ends), max(ends)


class ComputedSignal(SignalRO):
    """A reading that a method of its device works out each time.

    It has the alarm of the device's signal `alarm_of`, which that method reads.
    """

    def __init__(
        self, *, method: str, dtype: str, units: str = "", alarm_of: str = "", **keywords: Any
    ) -> None:
        super().__init__(**keywords)
        self._method, self._dtype, self._alarm_of, self.units = method, dtype, alarm_of, units

    def get(self, **_: Any) -> Any:
        self._readback = getattr(self.parent, self._method)()
        self._metadata["timestamp"] = time.time()
        return self._readback

    def read(self) -> dict[str, Any]:
        value, source = self.get(), getattr(self.parent, self._alarm_of, None)
        return _reading(self.name, value, self.timestamp, getattr(source, "alarm_severity", 0))

    def describe(self) -> dict[str, Any]:
        key = {"source": f"computed:{self.name}", "dtype": self._dtype, "units": self.units}
        precision = {"precision": 3} if self._dtype == "number" else {}
        return {self.name: {**key, **precision, "shape": []}}

    def publish(self, value: Any) -> None:
        """Tell subscribers, such as a suspender, of a change."""
        Signal.put(self, value, force=True)


class Converted(ComputedSignal):
    """An `Input` of the same device, put through a method. It has that PV's stamp and alarm."""

    def __init__(self, *, source: str, **keywords: Any) -> None:
        super().__init__(alarm_of=source, **keywords)
        self._following = False

    @property
    def _source(self) -> Input:
        return getattr(self.parent, self._alarm_of)

    def get(self, **_: Any) -> Any:
        value, self._metadata["timestamp"] = self._source.stamped()
        self._readback = getattr(self.parent, self._method)(value)
        return self._readback

    def subscribe(self, callback: Any, event_type: Any = None, run: bool = True) -> int:
        if event_type in (None, self.SUB_VALUE) and not self._following:
            self._following, convert = True, getattr(self.parent, self._method)
            self._source.subscribe(lambda value, **_: self.publish(convert(value)))
        return super().subscribe(callback, event_type=event_type, run=run)


def flag_reader(
    signal: EpicsSignalBase, setting: str, stated: Any, number_is_true: Callable[[float], bool]
) -> Callable[[Any], bool]:
    """A function that says whether a value of a PV means true.

    That goes by what the user `stated` in the argument `setting`; else by the names of the PV's
    states, or its text; else by `number_is_true`.
    """

    def means_true(value: Any) -> bool:
        try:
            true = true_states(states_of({"enum_strs": signal.enum_strs}), stated)
            number = scalar(value)
            if true is None and isinstance(number, Real) and math.isfinite(number):
                return bool(number_is_true(float(number)))
            return as_flag(value, true)
        except ValueError as error:
            raise ValueError(
                f"{signal.root.name}: in {signal.pvname}, {error}. Set {setting} to what it reads "
                "when all is well."
            ) from None

    return means_true
