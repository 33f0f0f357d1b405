"""Recording what the plan works out, and cleaning up without hiding an error."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

from bluesky import plan_stubs as bps
from bluesky.utils import FailedPause, FailedStatus, MsgGenerator, RunEngineControlException

from .._documents import describe_data
from ..inference import Model
from ._engine import Engine

T = TypeVar("T")
Cleanup = Callable[[Exception | None], MsgGenerator]

INTERRUPTIONS = (RunEngineControlException, FailedPause)  # RE.abort() and RE.stop()

logger = logging.getLogger(__package__)


class PlanReadable:
    """A readable for values that the plan works out, so that they can be recorded as events."""

    parent = None

    def __init__(
        self, name: str, units: Mapping[str, str] | None = None, hinted: Sequence[str] = ()
    ) -> None:
        self.name, self._units = name, units or {}
        self.hints = {"fields": list(hinted)}
        self.data: Mapping[str, Any] = {}
        self.configuration: Mapping[str, Any] = {}

    @classmethod
    def of_estimates(cls, name: str, model: Model) -> Self:
        """One for each of a model's quantities, with its headline hinted."""
        return cls(name, {each: model.unit(each) for each in model.reported}, [model.headline])

    def record(self, engine: Engine, data: Mapping[str, Any]) -> MsgGenerator:
        """Emit `data` as one event of the stream of this name."""
        self.data = data
        yield from engine.read_event([self], self.name)
        yield from engine.save_event()

    def read(self) -> dict[str, Any]:
        return _stamped(self.data)

    def describe(self) -> dict[str, Any]:
        return describe_data(self.data, self._units, "computed")

    def read_configuration(self) -> dict[str, Any]:
        return _stamped(self.configuration)

    def describe_configuration(self) -> dict[str, Any]:
        return describe_data(self.configuration, {}, "computed")


def _stamped(data: Mapping[str, Any]) -> dict[str, Any]:
    now = time.time()
    return {key: {"value": value, "timestamp": now} for key, value in data.items()}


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


def staged(devices: Sequence[Any], plan: MsgGenerator[T]) -> MsgGenerator[T]:
    """Run `plan` with the devices staged."""

    def stage_and_run() -> MsgGenerator[T]:
        yield from bps.stage_all(*devices)
        return (yield from plan)

    return (yield from cleaning_up(stage_and_run(), lambda _: bps.unstage_all(*reversed(devices))))


def subscribed(callback: Callable[[str, Any], Any], plan: MsgGenerator[T]) -> MsgGenerator[T]:
    """Run `plan` with `callback` given every document."""
    token = yield from bps.subscribe("all", callback)
    return (yield from cleaning_up(plan, lambda _: bps.unsubscribe(token)))


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """`error`, what it was raised from, and so on."""
    while error is not None:
        yield error
        error = error.__cause__


def explain(error: BaseException) -> str:
    """What went wrong, in words. A failed status has them only in its cause."""
    worded = next((cause for cause in causes(error) if not isinstance(cause, FailedStatus)), error)
    return str(worded) or repr(worded)
