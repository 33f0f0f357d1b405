"""What the devices share: PVs that a lab names, and actions that finish in the background.

ophyd's two control layers fail in different ways. A put that the IOC refuses may hang or seem to
succeed, as may one cut short by a dead IOC. So no action here trusts a put: each one ends on a
fresh reading of its result.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from ophyd import Component, Device, DeviceStatus, Kind, Signal
from ophyd.signal import EpicsSignalBase

from .._readings import Freshness, Sample, StaleReading, is_invalid, poll_intervals
from ._signals import Input, Output
from ._worker import Worker

logger = logging.getLogger(__package__)


class LabPV(Component):
    """A signal whose PV the lab names under the key `suffix`. With no PV it holds None."""

    def maybe_add_prefix(self, instance: Any, keyword: str, value: Any) -> Any:
        return instance.prefix + instance.pv_names[value] if keyword == "suffix" else value

    def create_component(self, instance: Any) -> Any:
        if instance.pv_names[self.suffix] is not None:
            return super().create_component(instance)
        name = f"{instance.name}_{self.attr}"
        return Signal(
            name=name, attr_name=self.attr, parent=instance, kind=Kind.omitted, value=None
        )


def require_seconds(**times: float) -> None:
    for name, seconds in times.items():
        if not 0 <= seconds < math.inf:
            raise ValueError(f"{name} must be zero or more seconds, not {seconds}")


def require_limits(limits: Sequence[float], tolerance: float | None) -> None:
    if tolerance is not None and not tolerance > 0:
        raise ValueError(f"tolerance must be above zero, not {tolerance}")
    if len(limits) != 2 or not limits[0] < limits[1]:
        raise ValueError(f"limits must be (low, high), not {limits}")


def wait_until(condition: Callable[[], bool], deadline: float) -> bool:
    """Poll, eagerly at first, and say whether the condition held before the deadline."""
    intervals = poll_intervals()
    while True:
        expired = time.monotonic() > deadline  # taken first, so that the last look is after it
        if condition():
            return True
        if expired:
            return False
        time.sleep(next(intervals))


def was_taken(pv: Output, before: tuple[Any, float], deadline: float) -> bool:
    """Whether a put has changed the PV's value or stamp. No control layer tells of a refusal."""
    return wait_until(lambda: pv.stamped() != before, deadline)


class SequentialDevice(Device):
    """A device that does one thing at a time, on a thread of its own.

    After a pause the RunEngine repeats an action that may still be under way. The repeat waits
    its turn, so it cannot take the first one's result for its own.
    """

    confirms_readings = True  # so a plan need not look for a lag
    lab_model: Any = None  # the model of the lab file that it was built from

    def __init__(self, prefix: str, pv_names: dict[str, str | None], **keywords: Any) -> None:
        self.pv_names = pv_names
        super().__init__(prefix, **keywords)
        self._worker = Worker(self.name)
        self._watched = list(self.pv_signals().values())

    def pv_signals(self) -> dict[str, EpicsSignalBase]:
        """The signal of each PV that the lab named, by its key in the lab file."""
        components = {attr: getattr(type(self), attr) for attr in self.component_names}
        return {
            component.suffix: getattr(self, attr)
            for attr, component in components.items()
            if isinstance(component, LabPV) and self.pv_names[component.suffix] is not None
            if not attr.startswith("_")
        }

    def destroy(self) -> None:
        self._worker.close()
        super().destroy()

    def _start(self, action: Callable[..., None], *arguments: Any) -> DeviceStatus:
        status = DeviceStatus(self, call_stop_on_failure=False)

        def act() -> None:
            before = [(signal, signal.disconnections) for signal in self._watched]
            try:
                try:
                    action(*arguments)
                finally:
                    # A restarted IOC's first value is not our result, nor its silence a time-out.
                    for signal, disconnections in before:
                        if signal.disconnections != disconnections:
                            raise signal.lost()
            except Exception as error:
                status.set_exception(error)
            else:
                status.set_finished()

        self._worker.submit(act)
        return status


class TriggeredDetector(SequentialDevice):
    """A device whose trigger is done when this exposure's own reading is there.

    It has an `acquire` signal to write 1 to. A subclass gives `_expose`.
    """

    def __init__(self, *args: Any, timeout: float, scanned: bool | None, **keywords: Any) -> None:
        require_seconds(timeout=timeout)
        super().__init__(*args, **keywords)
        self.timeout, self._scanned = timeout, scanned
        self._unread: dict[str, Any] | None = None
        self._freshness: Freshness | None = None
        self._disconnections = 0

    def trigger(self) -> DeviceStatus:
        """Take one exposure."""
        return self._start(self._expose)

    def read(self) -> dict[str, Any]:
        """The exposure just triggered, whatever the IOC has counted since; else its last one."""
        reading, self._unread = self._unread, None
        return reading or super().read()

    def _expose(self) -> None:
        raise NotImplementedError

    def _acquire(
        self, pv: Input, read: Callable[[], Any], gate_time: float = 0.0, number: Any = None
    ) -> None:
        """Trigger, and keep what `read` gives of `pv` once it is this exposure's.

        `number` is a signal that changes when an exposure ends.
        """
        self._unread, freshness = None, self._freshness_of(pv)
        old_number = None if number is None else number.get()
        freshness.before_trigger(Sample.of(*read().values()))
        # A scanned reading is new after any trigger, so only the trigger's record can tell.
        in_doubt = old_number is None and self._scanned is not False
        trigger = self.acquire.stamped() if in_doubt else None
        began, patience = time.monotonic(), 2 * gate_time + self.timeout
        deadline = began + patience
        numbered: dict[str, Any] = {}

        def ended() -> bool:
            if old_number is None:  # the put may have completed as the exposure began
                return time.monotonic() >= began + gate_time
            numbered.update(number.read())
            return bool(numbered[number.name]["value"] != old_number)

        if not self.acquire.put_and_wait(1, deadline):
            missing = f"the put to {self.acquire.pvname} was not completed"
        elif trigger and not was_taken(self.acquire, trigger, deadline):
            raise self.acquire.refused(1)
        elif not wait_until(ended, deadline):
            missing = f"{number.pvname} did not move on"
        elif not (reading := _fresh_reading(read, freshness, deadline)):
            missing = f"{pv.pvname} was not updated"
        else:
            if is_invalid(pv.alarm_severity):
                logger.warning("%s: the IOC marks the value in %s as INVALID", self.name, pv.pvname)
            self._unread = reading | numbered
            return
        raise TimeoutError(
            f"{self.name}: no count within {patience:.3g} s of the trigger, with a gate time of "
            f"{gate_time:g} s: {missing}"
        )

    def _freshness_of(self, pv: Input) -> Freshness:
        if self._freshness is None or self._disconnections != pv.disconnections:  # a new IOC
            self._disconnections = pv.disconnections
            self._freshness = Freshness(pv.pvname, 0, scanned=self._scanned, always_stamped=True)
        return self._freshness


def _fresh_reading(
    read: Callable[[], dict[str, Any]], freshness: Freshness, deadline: float
) -> dict[str, Any] | None:
    freshness.lag, intervals = max(deadline - time.monotonic(), 0), poll_intervals()
    try:
        while not freshness.is_fresh(Sample.of(*(reading := read()).values())):
            time.sleep(next(intervals))
    except StaleReading:
        return None
    return reading
