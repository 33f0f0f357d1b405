"""The photon counter."""

import time
from typing import Any

from ophyd import DeviceStatus
from ophyd.utils.epics_pvs import AlarmSeverity

from ._base import Input, LabPV, Output, SequentialDevice, require_seconds, wait_until


class PhotonCounter(SequentialDevice):
    """A gated counter. `trigger` completes when this exposure's count is there.

    That is when the IOC has completed the put, the count's time stamp has changed, and the
    exposure number, if there is one, has moved on. The value of the count plays no part: two in a
    row are often equal.

    Parameters
    ----------
    trigger_pv, count_pv
        Writing 1 to the first starts an exposure; the second gives its raw count.
    gate_time_pv
        The length of an exposure in seconds, or None.
    exposure_pv
        A number that changes when an exposure ends, or None.
    timeout
        Seconds to wait for a count, beyond twice the gate time.
    """

    count = LabPV(Input, "count_pv", kind="hinted")
    exposure = LabPV(Input, "exposure_pv", kind="normal")
    gate_time = LabPV(Output, "gate_time_pv", kind="config")
    acquire = LabPV(Output, "trigger_pv", kind="omitted")

    def __init__(
        self,
        prefix: str = "",
        *,
        name: str,
        trigger_pv: str = "COUNTER:TRIGGER",
        count_pv: str = "COUNTER:COUNT",
        gate_time_pv: str | None = "COUNTER:GATE_TIME",
        exposure_pv: str | None = "COUNTER:EXPOSURE",
        timeout: float = 5.0,
        **keywords: Any,
    ) -> None:
        require_seconds(timeout=timeout)
        pv_names = {
            "trigger_pv": trigger_pv,
            "count_pv": count_pv,
            "gate_time_pv": gate_time_pv,
            "exposure_pv": exposure_pv,
        }
        super().__init__(prefix, pv_names, name=name, **keywords)
        self.timeout = timeout
        self._unread: dict[str, Any] | None = None

    def trigger(self) -> DeviceStatus:
        """Take one exposure."""
        return self._start(self._expose)

    def read(self) -> dict[str, Any]:
        """The exposure just triggered, whatever the IOC has counted since; else its last count."""
        reading, self._unread = self._unread, None
        return reading or super().read()

    def _expose(self) -> None:
        self._unread = None
        gate_time = self.gate_time.get() or 0.0
        old_number, (_, old_stamp) = self.exposure.get(), self.count.stamped()
        patience = 2 * gate_time + self.timeout
        deadline = time.monotonic() + patience
        reading: dict[str, Any] = {}

        def ended() -> bool:
            if old_number is None:
                return True
            reading.update(self.exposure.read())
            return bool(reading[self.exposure.name]["value"] != old_number)

        def counted() -> bool:
            reading.update(self.count.read())
            return bool(reading[self.count.name]["timestamp"] != old_stamp)

        if not self.acquire.put_and_wait(1, deadline):
            missing = f"the put to {self.acquire.pvname} was not completed"
        elif not wait_until(ended, deadline):
            missing = f"{self.exposure.pvname} did not move on"
        elif not wait_until(counted, deadline):
            missing = f"{self.count.pvname} was not updated"
        elif self.count.alarm_severity == AlarmSeverity.INVALID:
            raise OSError(f"{self.name}: the IOC marks the count in {self.count.pvname} as INVALID")
        else:
            self._unread = reading
            return
        raise TimeoutError(
            f"{self.name}: no count within {patience:.3g} s of the trigger, with a gate time of "
            f"{gate_time:g} s: {missing}"
        )
