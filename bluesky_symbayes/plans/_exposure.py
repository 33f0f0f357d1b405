"""One exposure, and the waits that let it be retaken after a fault."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.protocols import Triggerable
from bluesky.utils import FailedStatus, Msg, MsgGenerator

from .._documents import PRIMARY, VALID
from ._apparatus import Apparatus
from ._stubs import INTERRUPTIONS, causes, complete, drop_event, explain, logger, read_event

POLL = 0.2  # s between looks at a lost lock or connection
ATTEMPTS = 10  # at one exposure: past this the fault is not a passing one


def expose(apparatus: Apparatus, settings: Mapping[str, Any]) -> MsgGenerator:
    """Set the controls, trigger the detector and read them all, ready for `save_event`."""
    yield Msg("checkpoint")  # a pause from here on repeats the exposure, with a fresh sample
    yield from move(apparatus, settings)
    if isinstance(apparatus.detector, Triggerable):
        yield from complete("trigger", apparatus.detector)
    yield from read_event(apparatus.devices, PRIMARY)


def move(apparatus: Apparatus, settings: Mapping[str, Any]) -> MsgGenerator:
    """Set one control after another, so that a cloud is loaded once the laser has settled."""
    for name, device in apparatus.controls.items():
        if name in settings:
            yield from complete("set", device, settings[name])


def reconnecting(
    apparatus: Apparatus, step: Callable[[], MsgGenerator], patience: float
) -> MsgGenerator:
    """Run `step`. If a connection is lost, wait `patience` seconds for it, and start again."""
    for attempts_left in reversed(range(ATTEMPTS)):
        try:
            return (yield from step())
        except INTERRUPTIONS:
            raise
        except Exception as error:
            if not (attempts_left and _is_disconnection(error, apparatus)):
                if isinstance(error, FailedStatus):  # which by itself gives no reason
                    error.add_note(explain(error))
                raise
            lost = error
        yield from drop_event()
        logger.warning("Connection lost (%s). Waiting up to %g s.", explain(lost), patience)
        if not (yield from _poll(lambda: _answers(apparatus), patience)):
            raise ConnectionError(
                f"the connection did not come back within {patience:g} s: {explain(lost)}"
            ) from lost
        logger.warning("Connected again. Carrying on.")


def wait_for_lock(
    apparatus: Apparatus, settings: Mapping[str, Any], patience: float
) -> MsgGenerator:
    """Wait `patience` seconds for the lock, without spending a sample on each look."""
    key = apparatus.fields[VALID]

    def locked() -> MsgGenerator[bool]:
        for name, device in apparatus.controls.items():
            if key in ((yield from bps.read(device)) or ()):
                # A lock reads false until it has held since a move.
                yield from move(apparatus, {name: settings[name]})
        reading = yield from bps.read(*apparatus.devices)
        return bool(reading and reading[key]["value"])  # a pause cuts a reading short

    if not (yield from _poll(locked, patience)):
        raise TimeoutError(f"the lock did not come back within {patience:g} s: {key} is false")


def _poll(ready: Callable[[], MsgGenerator[bool]], patience: float) -> MsgGenerator[bool]:
    deadline = time.monotonic() + patience
    while True:
        last_look = time.monotonic() >= deadline  # so a long pause is followed by one more look
        yield from bps.checkpoint()
        if (yield from ready()):
            return True
        if last_look:
            return False
        yield from bps.sleep(POLL)


def _answers(apparatus: Apparatus) -> MsgGenerator[bool]:
    if not _connected(apparatus):
        return False
    try:
        return bool((yield from bps.read(*apparatus.devices)))
    except OSError:  # which covers a lost connection and a time-out
        return False


def _connected(apparatus: Apparatus) -> bool:
    # Not in the protocols, but every ophyd device has it, and ophyd's errors vary.
    return all(getattr(device, "connected", True) for device in apparatus.devices)


def _is_disconnection(error: Exception, apparatus: Apparatus) -> bool:
    lost = any(isinstance(cause, ConnectionError) for cause in causes(error))
    return lost or not _connected(apparatus)
