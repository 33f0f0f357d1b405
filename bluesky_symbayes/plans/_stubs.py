"""Small plans that record exactly once and clean up without hiding an error.

The messages of an exposure are made here and not by `bluesky.plan_stubs`, whose stubs each format
a stack trace, which takes longer than choosing the exposure does.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from bluesky import plan_stubs as bps
from bluesky.protocols import Readable
from bluesky.utils import (
    FailedPause,
    FailedStatus,
    IllegalMessageSequence,
    Msg,
    MsgGenerator,
    RunEngineControlException,
    short_uid,
)

from .._documents import describe_data

T = TypeVar("T")
Cleanup = Callable[[Exception | None], MsgGenerator]

INTERRUPTIONS = (RunEngineControlException, FailedPause)  # RE.abort() and RE.stop()

logger = logging.getLogger(__package__)


def complete(command: str, device: Any, *args: Any) -> MsgGenerator:
    """Set or trigger a device, and wait until it is done."""
    while True:
        group = short_uid(command)
        status = yield Msg(command, device, *args, group=group)
        # A pause cuts a wait short, and a device may forbid the RunEngine to repeat it.
        if (yield Msg("wait", group=group)) or status is None or status.done:
            return


def read_event(devices: Sequence[Readable], stream: str) -> MsgGenerator:
    """Begin an event and read `devices` into it. `save_event` ends it."""
    yield Msg("create", name=stream)
    yield Msg("read", *devices)


def save_event() -> MsgGenerator:
    """Emit the event exactly once.

    After a pause the RunEngine repeats every message since the last checkpoint. Up to here that
    is what we want, as it takes the whole exposure again. From here it would emit a row twice.
    """
    yield _rewindable(False)
    yield Msg("save")
    yield _rewindable(True)


def drop_event() -> MsgGenerator:
    """Give up the event that an error left half read, if there is one, and do not repeat it."""
    yield _rewindable(False)
    with suppress(IllegalMessageSequence):
        yield Msg("drop")
    yield _rewindable(True)


def rewinding(plan: MsgGenerator[T]) -> MsgGenerator[T]:
    """Run `plan` with rewinding on, and leave that setting as it was found, however it ends."""
    before = yield _rewindable(None)

    def switched_on() -> MsgGenerator[T]:
        yield _rewindable(True)
        return (yield from plan)

    def restore(_: Exception | None) -> MsgGenerator:
        yield _rewindable(before)

    return (yield from cleaning_up(switched_on(), restore))


def _rewindable(on: bool | None) -> Msg:
    return Msg("rewindable", None, on)


class Computed:
    """A readable for values that the plan works out, so that they can be recorded as events."""

    parent = None

    def __init__(
        self, name: str, units: Mapping[str, str] | None = None, hinted: Sequence[str] = ()
    ) -> None:
        self.name, self._units = name, units or {}
        self.hints = {"fields": list(hinted)}
        self._data: Mapping[str, Any] = {}

    def record(self, data: Mapping[str, Any]) -> MsgGenerator:
        """Emit `data` as one event of the stream of this name."""
        self._data = data
        yield from read_event([self], self.name)
        yield from save_event()

    def read(self) -> dict[str, Any]:
        now = time.time()
        return {key: {"value": value, "timestamp": now} for key, value in self._data.items()}

    def describe(self) -> dict[str, Any]:
        return describe_data(self._data, self._units, "computed")


def cleaning_up(plan: MsgGenerator[T], *cleanups: Cleanup) -> MsgGenerator[T]:
    """Run `plan`, then every cleanup, each given the error so far or None.

    The first error is the one raised, since later ones tend to follow from it. Bluesky's own
    wrappers raise the last.
    """
    first: Exception | None = None
    try:
        result = yield from plan
    except Exception as error:
        first = error
    for cleanup in cleanups:
        try:
            yield from cleanup(first)
        except Exception as error:
            if first is None:
                first = error
            else:
                logger.warning("While the run was closing, this failed too: %s", explain(error))
    if first is not None:
        raise first
    return result


def close_run(error: Exception | None) -> MsgGenerator:
    """Close the run with the exit status that `error` means, and its cause in words."""
    if error is None:
        yield from bps.close_run()
        return
    yield from drop_event()  # a lab's baseline is read as the run closes
    if isinstance(error, INTERRUPTIONS):
        yield from bps.close_run(exit_status=getattr(error, "exit_status", "abort"))
    else:
        yield from bps.close_run(exit_status="fail", reason=explain(error))


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """`error`, what it was raised from, and so on."""
    while error is not None:
        yield error
        error = error.__cause__


def explain(error: BaseException) -> str:
    """What went wrong, in words. A failed status has them only in its cause."""
    worded = next((cause for cause in causes(error) if not isinstance(cause, FailedStatus)), error)
    return str(worded) or repr(worded)
