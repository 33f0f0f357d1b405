"""A detector and a control for any PV, such as a probe's monitor or a hold time."""

import math
import time
from collections.abc import Sequence
from numbers import Real
from typing import Any

from ophyd import Component, DeviceStatus
from ophyd.utils import LimitError

from ._arrival import Arrivals
from ._base import (
    LabPV,
    SequentialDevice,
    TriggeredDetector,
    require_limits,
    require_seconds,
    wait_until,
    was_taken,
)
from ._signals import Converted, Input, Output

# With no tolerance given, the most that a readback may be off, as a share of the largest setting.
# It allows for single precision and a 12-bit converter at a quarter of its range.
RELATIVE_TOLERANCE = 1e-3


class PVDetector(TriggeredDetector):
    """A number read from one PV, under the device's name.

    Parameters
    ----------
    prefix
        Goes before each PV's name.
    name
        The device's name in the run.
    value_pv
        The reading.
    trigger_pv
        Writing 1 to it starts an exposure. With None, another detector's trigger fills
        `value_pv`, and our plans wait for that.
    timeout
        Seconds to wait for a reading after the trigger.
    scanned
        Whether the record is scanned periodically. None finds out from its time stamps.
    scale, unit
        The reading is `scale` times the PV's value, in `unit`.
    **keywords
        For ophyd's `Device`.
    """

    reading = Component(Converted, source="raw", method="_scaled", dtype="number", kind="hinted")
    raw = LabPV(Input, "value_pv", kind="omitted")
    acquire = LabPV(Output, "trigger_pv", kind="omitted")

    def __init__(
        self,
        prefix: str = "",
        *,
        name: str,
        value_pv: str,
        trigger_pv: str | None = None,
        timeout: float = 5.0,
        scanned: bool | None = None,
        scale: float = 1.0,
        unit: str = "",
        **keywords: Any,
    ) -> None:
        self.scale = _checked_scale(scale)
        pv_names = {"value_pv": value_pv, "trigger_pv": trigger_pv}
        super().__init__(prefix, pv_names, name=name, timeout=timeout, scanned=scanned, **keywords)
        self.reading.name, self.reading.units = self.name, unit
        self.confirms_readings = trigger_pv is not None

    def _expose(self) -> None:
        if self.confirms_readings:
            self._acquire(self.raw, self.reading.read)

    def _scaled(self, value: Any) -> float:
        return self.scale * _number(self.raw, value)


class PVControl(SequentialDevice):
    """A number set through one PV. A move ends when the put completes and the readback agrees.

    Parameters
    ----------
    prefix
        Goes before each PV's name.
    name
        The device's name in the run, under which it reads.
    setpoint_pv, readback_pv
        With no readback the setpoint is read.
    tolerance
        How near the readback must come, in `unit`. By default it must follow the move and come
        to rest, within a thousandth of the largest setting. How near it comes is then remembered.
    settle_time
        Seconds to wait after a move to a new setting.
    timeout
        Seconds to wait for the readback.
    limits
        The least and the greatest setting, in `unit`. The IOC's own limits narrow them.
    scale, unit
        The setting is `scale` times the PV's value, in `unit`: 0.001 and "s" for a PV in ms.
    **keywords
        For ophyd's `Device`.
    """

    readback = Component(Converted, source="raw", method="_scaled", dtype="number", kind="hinted")
    setpoint = LabPV(Output, "setpoint_pv", kind="omitted")
    raw = LabPV(Input, "readback_pv", kind="omitted")

    def __init__(
        self,
        prefix: str = "",
        *,
        name: str,
        setpoint_pv: str,
        readback_pv: str | None = None,
        tolerance: float | None = None,
        settle_time: float = 0.0,
        timeout: float = 5.0,
        limits: Sequence[float] = (-math.inf, math.inf),
        scale: float = 1.0,
        unit: str = "",
        **keywords: Any,
    ) -> None:
        require_seconds(settle_time=settle_time, timeout=timeout)
        require_limits(limits, tolerance)
        self.scale, self._own_limits = _checked_scale(scale), tuple(limits)
        pv_names = {"setpoint_pv": setpoint_pv, "readback_pv": readback_pv or setpoint_pv}
        super().__init__(prefix, dict(pv_names), name=name, **keywords)
        self.readback.name, self.readback.units = self.name, unit
        self.tolerance, self.settle_time, self.timeout = tolerance, settle_time, timeout
        self._arrivals, self._largest = Arrivals(self.name), 0.0

    @property
    def position(self) -> float:
        """The readback now."""
        return float(self.readback.get())

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest setting."""
        low, high = self.setpoint.range_of(self._scaled)
        return max(low, self._own_limits[0]), min(high, self._own_limits[1])

    def check_value(self, value: Any) -> None:
        if not isinstance(value, Real):
            raise ValueError(f"{self.name} is set to a number, not {value!r}")
        low, high = self.limits
        if not (math.isfinite(value) and low <= float(value) <= high):
            raise LimitError(
                f"{self.name}: {value:g} is outside the limits of {self.setpoint.pvname}, "
                f"{low:g} to {high:g}"
            )
        self._largest = max(self._largest, abs(float(value)))  # a plan checks its range's ends

    def set(self, value: float) -> DeviceStatus:
        """Go to a setting.

        Parameters
        ----------
        value
            In the device's unit.

        Returns
        -------
        A status that is done once the readback is there.
        """
        self.check_value(value)
        return self._start(self._go, float(value))

    def _go(self, value: float) -> None:
        before, start, raw = self.setpoint.stamped(), self.position, value / self.scale
        if isinstance(old := before[0], int):  # a PV of whole numbers
            raw = round(raw)
        is_setpoint = self.raw.pvname == self.setpoint.pvname
        deadline = time.monotonic() + self.timeout
        self._largest = max(self._largest, abs(self._scaled(old)))
        tolerance = self.tolerance or RELATIVE_TOLERANCE * self._largest
        has_ended = self._arrivals.watch(
            self._scaled(old),
            self._scaled(raw),
            start,
            tolerance,
            is_setpoint or self.tolerance is not None,
            deadline,
        )
        done = self.setpoint.put_and_wait(raw, deadline)
        if raw != old and not was_taken(self.setpoint, before, deadline):
            raise self.setpoint.refused(raw)
        if not wait_until(lambda: has_ended(self.position) or self.raw.invalid, deadline):
            raise TimeoutError(
                f"{self.name}: {self.timeout:g} s after being sent to {value:.12g}, "
                f"{self.raw.pvname} gives {self.position:.12g}. Check that the IOC took the "
                "setting, or give a wider tolerance."
            )
        if not done and is_setpoint:
            raise self.setpoint.not_completed(self.timeout)
        if raw != old:
            time.sleep(self.settle_time)

    def _scaled(self, value: Any) -> float:
        return self.scale * _number(self.raw, value)


def _checked_scale(scale: float) -> float:
    if not (math.isfinite(scale) and scale):
        raise ValueError(f"scale must be a finite number other than zero, not {scale}")
    return scale


def _number(pv: Input, value: Any) -> float:
    if not isinstance(value, Real):
        raise ValueError(f"{pv.root.name}: {pv.pvname} holds {value!r}, and not one number")
    return float(value)
