"""The laser's VCO, as a positioner in MHz of detuning."""

import json
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from ophyd import Component, DeviceStatus, PositionerBase, Signal
from ophyd.utils import LimitError

from ._base import Computed, Input, LabPV, Output, SequentialDevice, require_seconds, wait_until
from ._calibration import Calibration
from ._lock import LockWatch


class LaserVCO(SequentialDevice, PositionerBase):
    """The oscillator that sets the probe's frequency through a beat lock.

    A reading holds the detuning in MHz under the device's name and, if there is a lock PV,
    `<name>_locked`: true only if the lock has held since the end of the last move.

    Parameters
    ----------
    calibration
        From volts to MHz of detuning.
    setpoint_pv, readback_pv
        Both in volts. With no readback the setpoint is read.
    lock_pv, locked_value
        The state of the beat lock, or None, and the value that means locked.
    limits
        In MHz. The calibration's table and the IOC's own limits narrow them.
    tolerance
        A move ends when the readback is this near, in MHz, and `settle_time` seconds have passed.
    timeout
        Seconds to wait for the readback.
    """

    readback = Component(Computed, method="_detuning", dtype="number", units="MHz", kind="hinted")
    locked = Component(Computed, method="_lock_held", dtype="boolean", kind="normal")
    tolerance = Component(Signal, value=0.0, kind="config")
    calibration_used = Component(
        Computed, method="_calibration_json", dtype="string", kind="config"
    )
    setpoint_volts = LabPV(Output, "setpoint_pv", kind="omitted")
    readback_volts = LabPV(Input, "readback_pv", kind="omitted")
    lock_state = LabPV(Input, "lock_pv", kind="omitted")
    _lock_monitor = LabPV(Input, "lock_pv", kind="omitted")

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
        locked_value: int = 1,
        limits: Sequence[float] = (-math.inf, math.inf),
        tolerance: float = 0.05,
        settle_time: float = 0.0,
        timeout: float = 5.0,
        **keywords: Any,
    ) -> None:
        require_seconds(settle_time=settle_time, timeout=timeout)
        if not tolerance > 0:
            raise ValueError(f"tolerance must be above zero, not {tolerance}")
        if len(limits) != 2 or not limits[0] < limits[1]:
            raise ValueError(f"limits must be (low, high), not {limits}")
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
        self._watch = None
        if lock_pv is None:
            self.locked.kind = "omitted"
        else:
            self._watch = LockWatch(self.lock_state, self._lock_monitor, locked_value)

    @property
    def position(self) -> float:
        """The detuning now, in MHz."""
        return self._detuning()

    @property
    def limits(self) -> tuple[float, float]:
        """The detunings that can be set, in MHz."""
        spans = [self._own_limits, self.calibration.limits]
        low, high = self.setpoint_volts.limits
        if low is not None and high is not None and low < high:  # equal limits mean none
            spans.append(tuple(sorted(map(self.calibration.detuning, (low, high)))))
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
        """Go to a detuning in MHz. `set` does the same without waiting."""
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
        def arrived() -> bool:
            return bool(abs(self._detuning() - detuning) <= self.tolerance.get())

        def arrived_or_unlocked() -> bool:
            # A readback that measures the laser cannot arrive until the lock is back.
            return arrived() or (self._watch is not None and not self._watch.now())

        if detuning != self._sent or not arrived():
            self._sent, self._moving = None, True
            try:
                must_settle = self.settle_time > 0 and not arrived()
                self.setpoint_volts.put(self.calibration.volts(detuning))
                if not wait_until(arrived_or_unlocked, time.monotonic() + timeout):
                    raise self._why_not_there(detuning, timeout)
                if must_settle:
                    time.sleep(self.settle_time)
            finally:
                self._moving = False
            self._sent = detuning
        if self._watch is not None:
            self._watch.mark()

    def _why_not_there(self, detuning: float, timeout: float) -> Exception:
        volts, accepted = self.calibration.volts(detuning), self.setpoint_volts.get()
        if abs(self.calibration.detuning(accepted) - detuning) > self.tolerance.get():
            return LimitError(
                f"{self.name}: the IOC refused {volts:g} V ({detuning:g} MHz) and holds "
                f"{accepted:g} V; check {self._limits_text()}"
            )
        return TimeoutError(
            f"{self.name}: {timeout:g} s after being sent to {detuning:g} MHz, "
            f"{self.readback_volts.pvname} gives {self._detuning():.4g} MHz, which is not within "
            f"the tolerance of {self.tolerance.get():g} MHz"
        )

    def _limits_text(self) -> str:
        low, high = self.limits
        return f"the limits of {self.setpoint_volts.pvname}, {low:g} to {high:g} MHz"

    def _detuning(self) -> float:
        detuning = self.calibration.detuning(self.readback_volts.get())
        self._set_position(detuning)
        return detuning

    def _lock_held(self) -> bool:
        return self._watch is None or self._watch.held()

    def _calibration_json(self) -> str:
        return json.dumps(self.calibration.arguments)
