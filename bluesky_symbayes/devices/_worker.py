"""A device's own thread, which cannot keep Python from exiting as an executor's would."""

import atexit
import logging
import threading
import time
import weakref
from collections.abc import Callable
from queue import SimpleQueue

logger = logging.getLogger(__package__)

GRACE = 3.0  # s for which an action under way may hold up the exit

_under_way: dict[threading.Thread, threading.Event] = {}


class Worker:
    """Does one action after another, always on the same thread. An action must not raise."""

    def __init__(self, name: str) -> None:
        self._actions: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=_work, args=[self._actions], name=name, daemon=True)
        self.close = weakref.finalize(self, self._actions.put, None)

    def submit(self, action: Callable[[], None]) -> None:
        if not self.close.alive:
            raise RuntimeError(f"{self._thread.name} has been destroyed")
        self._actions.put(action)
        if self._thread.ident is None:
            self._thread.start()


def _work(actions: "SimpleQueue[Callable[[], None] | None]") -> None:
    thread = threading.current_thread()
    while action := actions.get():
        _under_way[thread] = ended = threading.Event()
        try:
            action()
        finally:
            del action, _under_way[thread]  # the action holds its device, and so the worker
            ended.set()


@atexit.register
def _give_time_to_end() -> None:
    deadline = time.monotonic() + GRACE
    for thread, ended in _under_way.copy().items():
        if not ended.wait(max(deadline - time.monotonic(), 0)):
            logger.warning("%s has not returned. Python exits without it.", thread.name)
