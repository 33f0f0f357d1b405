"""What the three devices share: plain errors, and actions that finish in the background.

ophyd's two control layers fail in different ways. A put that the IOC refuses hangs under caproto
and succeeds under pyepics, as does one cut short by a dead IOC. So no action here trusts a put:
each one ends on a fresh reading of its result.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from ophyd import (
    Component,
    Device,
    DeviceStatus,
    EpicsSignal,
    EpicsSignalRO,
    Kind,
    Signal,
    SignalRO,
)
from ophyd.signal import EpicsSignalBase
from ophyd.utils import DestroyedError, ReadOnlyError

REPLY_TIMEOUT = 5.0  # s: an IOC that is silent for longer counts as away
LONGEST_POLL = 0.02  # s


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
        return {self.name: {"value": self.get(), "timestamp": self.timestamp}}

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


class Input(_Reachable, EpicsSignalRO):
    """A PV that is read from the IOC each time."""

    def stamped(self) -> tuple[Any, float]:
        """The value, and when the IOC last processed it."""
        return self.get(), self.timestamp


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


class Computed(SignalRO):
    """A reading that a method of its device works out each time."""

    def __init__(self, *, method: str, dtype: str, units: str = "", **keywords: Any) -> None:
        super().__init__(**keywords)
        self._method = method
        self._description: dict[str, Any] = {"dtype": dtype, "shape": [], "units": units}
        if dtype == "number":
            self._description["precision"] = 3

    def get(self, **_: Any) -> Any:
        self._readback = getattr(self.parent, self._method)()
        self._metadata["timestamp"] = time.time()
        return self._readback

    def describe(self) -> dict[str, Any]:
        return {self.name: {"source": f"computed:{self.name}", **self._description}}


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


def wait_until(condition: Callable[[], bool], deadline: float) -> bool:
    """Poll, eagerly at first, and say whether the condition held before the deadline."""
    pause = 0.0005
    while True:
        expired = time.monotonic() > deadline  # taken first, so that the last look is after it
        if condition():
            return True
        if expired:
            return False
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_POLL)


class SequentialDevice(Device):
    """A device that does one thing at a time, on a thread of its own.

    After a pause the RunEngine repeats an action that may still be under way. The repeat waits
    its turn, so it cannot take the first one's result for its own.
    """

    def __init__(self, prefix: str, pv_names: dict[str, str | None], **keywords: Any) -> None:
        self.pv_names = pv_names
        super().__init__(prefix, **keywords)
        self._worker = ThreadPoolExecutor(1, thread_name_prefix=self.name)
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
        self._worker.shutdown(wait=False)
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
