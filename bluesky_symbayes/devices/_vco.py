"""The laser's VCO, as a positioner in MHz of detuning, and the watch on its lock."""

import json
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from ophyd import Component, DeviceStatus, PositionerBase, Signal
from ophyd.utils import LimitError

from .._readings import is_invalid
from ._arrival import Arrivals
from ._base import LabPV, SequentialDevice, require_limits, require_seconds, wait_until, was_taken
from ._calibration import Calibration
from ._signals import REPLY_TIMEOUT, ComputedSignal, Converted, Input, Monitor, Output, flag_reader

MONITOR_GRACE = 1.0  # s that a monitor update may take
SCANNED_GRACE = 0.05  # s: the same, for a record that is stamped anew without any change


class LaserVCO(SequentialDevice, PositionerBase):
    """The oscillator that sets the probe's frequency through a beat lock.

    A reading holds the detuning in MHz under the device's name and, if there is a lock PV,
    `<name>_locked`: true only if the lock has held since the end of the last move. A
    suspender on `locked` follows the lock as it is now.

    Parameters
    ----------
    prefix
        Goes before each PV's name.
    name
        The device's name in the run.
    calibration
        From volts to MHz of detuning.
    setpoint_pv, readback_pv
        Both in volts. With no readback the setpoint is read, once the put to it has completed.
    lock_pv, locked_value
        The state of the beat lock, or None, and the number or word that means locked. By default
        that is the state with a name such as "Locked", or else 1.
    limits
        In MHz. The calibration's table and the IOC's own limits narrow them.
    tolerance, settle_time
        A move ends when the readback is this near, in MHz, and this many more seconds have passed.
        The readback must also have followed the move, so a line may be narrower than this.
    timeout
        Seconds to wait for the readback.
    **keywords
        For ophyd's `Device`.
    """

    readback = Component(
        Converted,
        source="readback_volts",
        method="_to_detuning",
        dtype="number",
        units="MHz",
        kind="hinted",
    )
    locked = Component(ComputedSignal, method="_lock_held", dtype="boolean", alarm_of="lock_state")
    tolerance = Component(Signal, value=0.0, kind="config")
    calibration_used = Component(
        ComputedSignal, method="_calibration_json", dtype="string", kind="config"
    )
    setpoint_volts = LabPV(Output, "setpoint_pv", kind="omitted")
    readback_volts = LabPV(Input, "readback_pv", kind="omitted")
    lock_state = LabPV(Input, "lock_pv", kind="omitted")
    _lock_monitor = LabPV(Monitor, "lock_pv", kind="omitted")

    egu = "MHz"
    precision = 3

    def __init__(
        self,
        prefix: str = "",
        *,
        name: str,
        calibration: Calibration,
        setpoint_pv: str = "VCO:VOLTS",
        readback_pv: str | None = "VCO:VOLTS_RBV",
        lock_pv: str | None = "VCO:LOCKED",
        locked_value: int | str | None = None,
        limits: Sequence[float] = (-math.inf, math.inf),
        tolerance: float = 0.05,
        settle_time: float = 0.0,
        timeout: float = 5.0,
        **keywords: Any,
    ) -> None:
        require_seconds(settle_time=settle_time, timeout=timeout)
        require_limits(limits, tolerance)
        pv_names = {
            "setpoint_pv": setpoint_pv,
            "readback_pv": readback_pv or setpoint_pv,
            "lock_pv": lock_pv,
        }
        self.calibration = calibration
        self._own_limits = tuple(limits)
        self._sent: float | None = None
        super().__init__(
            prefix, pv_names, name=name, settle_time=settle_time, timeout=timeout, **keywords
        )
        self.readback.name = self.name  # as ophyd's motors do
        self.tolerance.put(float(tolerance))
        self._arrivals, self._watch = Arrivals(self.name), None
        if lock_pv is None:
            self.locked.kind = "omitted"
        else:
            locked = flag_reader(self._lock_monitor, "locked_value", locked_value, lambda n: n == 1)
            self._watch = LockWatch(
                self.lock_state, self._lock_monitor, locked, self.locked.publish
            )

    @property
    def position(self) -> float:
        """The detuning now, in MHz."""
        return self._detuning()

    @property
    def limits(self) -> tuple[float, float]:
        """The detunings that can be set, in MHz."""
        allowed = self.setpoint_volts.range_of(self.calibration.detuning)
        spans = [self._own_limits, self.calibration.limits, allowed]
        return float(max(span[0] for span in spans)), float(min(span[1] for span in spans))

    def check_value(self, detuning: float) -> None:
        low, high = self.limits
        if not (math.isfinite(detuning) and low <= detuning <= high):
            raise LimitError(f"{self.name}: {detuning:g} MHz is outside {self._limits_text()}")

    def move(
        self,
        position: float,
        wait: bool = True,
        timeout: float | None = None,
        moved_cb: Callable[..., None] | None = None,
    ) -> DeviceStatus:
        """Go to a detuning in MHz. `set` does the same without waiting.

        Parameters
        ----------
        position
            The detuning, in MHz.
        wait
            Whether to return only once the move has ended.
        timeout
            Seconds to wait for the readback, in place of the device's own.
        moved_cb
            Called with the status, and the device as `obj`, when the move ends.

        Returns
        -------
        The status of the move.
        """
        self.check_value(position)
        status = self._start(
            self._go, float(position), self.timeout if timeout is None else timeout
        )
        if moved_cb is not None:
            status.add_callback(lambda status: moved_cb(status, obj=self))
        if wait:
            status.wait()
        return status

    def _go(self, detuning: float, timeout: float) -> None:
        start = self._detuning()
        is_near = abs(start - detuning) <= self.tolerance.get()
        if detuning != self._sent or not is_near:
            self._sent, self._moving = None, True
            try:
                if self._send(detuning, start, timeout) or not is_near:
                    time.sleep(self.settle_time)
            finally:
                self._moving = False
            self._sent = detuning
        if self._watch is not None:
            self._watch.mark()

    def _send(self, detuning: float, start: float, timeout: float) -> bool:
        """Put, wait for the readback, and say whether the setpoint is a new one."""
        setpoint, volts = self.setpoint_volts, self.calibration.volts(detuning)
        before, deadline = setpoint.stamped(), time.monotonic() + timeout
        is_new = not math.isclose(volts, before[0], rel_tol=1e-7)  # a PV may be single precision
        old = self.calibration.detuning(before[0]) if is_new else detuning
        has_ended = self._arrivals.watch(old, detuning, start, self.tolerance.get(), True, deadline)

        def arrived_or_cannot() -> bool:
            # A readback that measures the laser cannot arrive until the lock is back, nor one in
            # alarm until that clears. The reading says so, and the plan then waits.
            if has_ended(self._detuning()) or self.readback_volts.invalid:
                return True
            return self._watch is not None and not self._watch.now()

        done = setpoint.put_and_wait(volts, deadline)
        if is_new and not was_taken(setpoint, before, deadline):
            raise self._refusal(detuning, before[0])
        if not wait_until(arrived_or_cannot, deadline):
            raise self._why_not_there(detuning, timeout)
        if not done and self.readback_volts.pvname == setpoint.pvname:
            raise setpoint.not_completed(timeout)
        return is_new

    def _refusal(self, detuning: float, held: float) -> LimitError:
        return LimitError(
            f"{self.name}: the IOC refused {self.calibration.volts(detuning):g} V ({detuning:g} "
            f"MHz) and holds {held:g} V; check {self._limits_text()}"
        )

    def _why_not_there(self, detuning: float, timeout: float) -> Exception:
        held = self.setpoint_volts.get()
        if abs(self.calibration.detuning(held) - detuning) > self.tolerance.get():
            return self._refusal(detuning, held)
        return TimeoutError(
            f"{self.name}: {timeout:g} s after being sent to {detuning:g} MHz, "
            f"{self.readback_volts.pvname} gives {self._detuning():.4g} MHz, which is not within "
            f"the tolerance of {self.tolerance.get():g} MHz"
        )

    def _limits_text(self) -> str:
        low, high = self.limits
        return f"the limits of {self.setpoint_volts.pvname}, {low:g} to {high:g} MHz"

    def _detuning(self) -> float:
        return float(self.readback.get())

    def _to_detuning(self, volts: float) -> float:
        detuning = self.calibration.detuning(volts)
        self._set_position(detuning)
        return detuning

    def _lock_held(self) -> bool:
        return self._watch is None or self._watch.held()

    def _calibration_json(self) -> str:
        return json.dumps(self.calibration.arguments)


class LockWatch:
    """Remembers a drop of the lock, however short, since the last `mark`.

    `state` is read afresh and `monitor` is subscribed to; both are the same PV. Their time stamps
    come from one clock, the IOC's, and so tell whether the monitor has caught up. A lock in
    INVALID alarm counts as off. `publish` is given each new state.
    """

    def __init__(
        self,
        state: Input,
        monitor: Monitor,
        means_locked: Callable[[Any], bool],
        publish: Callable[[bool], None],
    ) -> None:
        self._state, self._means_locked, self._publish = state, means_locked, publish
        self._news = threading.Condition()
        self._marked: float | None = None
        self._grace = MONITOR_GRACE
        self._on_connection(connected=False)
        monitor.subscribe(self._on_connection, event_type=monitor.SUB_META, run=False)
        monitor.subscribe(self._on_update, run=False)

    def now(self) -> bool:
        """Whether the lock is on."""
        return self._look()[0]

    def mark(self) -> None:
        """Forget earlier drops."""
        with self._news:  # caproto renews a subscription some time after it has reconnected
            if not self._news.wait_for(lambda: self._last_update > -math.inf, REPLY_TIMEOUT):
                raise self._state.lost()
        self._unbroken = True
        locked, self._marked = self._look()
        if not locked:
            self._unbroken = False

    def held(self) -> bool:
        """Whether the lock is on, and has been since the last mark."""
        locked, stamp = self._look()
        marked = self._marked
        if not locked or marked is None:
            return locked
        if not self._unbroken:
            return False
        if stamp == marked:
            return True
        with self._news:
            if not self._news.wait_for(lambda: self._last_update >= stamp, self._grace):
                self._grace = SCANNED_GRACE
            return self._last_drop <= marked

    def _look(self) -> tuple[bool, float]:
        value, stamp = self._state.stamped()
        return not self._state.invalid and self._means_locked(value), stamp

    def _on_connection(self, connected: bool, **_: Any) -> None:
        if not connected:  # nobody sees what the lock does now, and the IOC's clock may start anew
            with self._news:
                self._last_update = self._last_drop = -math.inf
                self._unbroken, self._grace = False, MONITOR_GRACE

    def _on_update(self, value: Any, timestamp: float, severity: Any = 0, **_: Any) -> None:
        try:
            locked = not is_invalid(severity) and self._means_locked(value)
        except ValueError:  # which the next look raises where the user sees it
            locked = False
        with self._news:
            self._last_update = timestamp
            if not locked:
                self._last_drop = timestamp
            self._news.notify_all()
        self._publish(locked)
