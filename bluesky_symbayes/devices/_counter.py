"""The photon counter."""

from typing import Any

from ._base import LabPV, TriggeredDetector
from ._signals import Input, Output


class PhotonCounter(TriggeredDetector):
    """A gated counter or photodiode. `trigger` completes when this exposure's count is there.

    That is when the IOC has completed the put, the exposure number, if there is one, has moved
    on, and the count has a new time stamp. A count that is scanned periodically must be stamped
    after all that. An equal value proves nothing: two counts in a row are often equal.

    Parameters
    ----------
    prefix
        Goes before each PV's name.
    name
        The device's name in the run.
    trigger_pv, count_pv
        Writing 1 to the first starts an exposure; the second gives its raw count.
    gate_time_pv
        The length of an exposure in seconds, or None.
    exposure_pv
        A number that changes when an exposure ends, or None.
    timeout
        Seconds to wait for a count, beyond twice the gate time.
    scanned
        Whether the count's record is scanned periodically. None finds out from its time stamps.
    **keywords
        For ophyd's `Device`.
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
        scanned: bool | None = None,
        **keywords: Any,
    ) -> None:
        pv_names = {
            "trigger_pv": trigger_pv,
            "count_pv": count_pv,
            "gate_time_pv": gate_time_pv,
            "exposure_pv": exposure_pv,
        }
        super().__init__(prefix, pv_names, name=name, timeout=timeout, scanned=scanned, **keywords)

    def _expose(self) -> None:
        self._acquire(self.count, self.count.read, self.gate_time.get() or 0.0, self.exposure)
