"""Whether a lock has held all the while, which a reading before and one after cannot tell."""

import math
import threading
from typing import Any

from ._base import REPLY_TIMEOUT, Input

MONITOR_GRACE = 1.0  # s that a monitor update may take
SCANNED_GRACE = 0.05  # s: the same, for a record that is stamped anew without any change


class LockWatch:
    """Remembers a drop of the lock, however short, since the last `mark`.

    `state` is read afresh and `monitor` is subscribed to; both are the same PV. Their time stamps
    come from one clock, the IOC's, and so tell whether the monitor has caught up.
    """

    def __init__(self, state: Input, monitor: Input, locked_value: int) -> None:
        self._state, self._locked_value = state, locked_value
        self._news = threading.Condition()
        self._marked: float | None = None
        self._grace = MONITOR_GRACE
        self._on_connection(connected=False)
        monitor.subscribe(self._on_connection, event_type=monitor.SUB_META, run=False)
        monitor.subscribe(self._on_update, run=False)

    def now(self) -> bool:
        """Whether the lock is on."""
        return bool(self._state.get() == self._locked_value)

    def mark(self) -> None:
        """Forget earlier drops."""
        with self._news:  # caproto renews a subscription some time after it has reconnected
            if not self._news.wait_for(lambda: self._last_update > -math.inf, REPLY_TIMEOUT):
                raise self._state.lost()
        self._unbroken = True
        value, self._marked = self._state.stamped()
        if value != self._locked_value:
            self._unbroken = False

    def held(self) -> bool:
        """Whether the lock is on, and has been since the last mark."""
        value, stamp = self._state.stamped()
        marked = self._marked
        if value != self._locked_value or marked is None:
            return bool(value == self._locked_value)
        if not self._unbroken:
            return False
        if stamp == marked:
            return True
        with self._news:
            if not self._news.wait_for(lambda: self._last_update >= stamp, self._grace):
                self._grace = SCANNED_GRACE
            return self._last_drop <= marked

    def _on_connection(self, connected: bool, **_: Any) -> None:
        if not connected:  # nobody sees what the lock does now, and the IOC's clock may start anew
            with self._news:
                self._last_update = self._last_drop = -math.inf
                self._unbroken, self._grace = False, MONITOR_GRACE

    def _on_update(self, value: Any, timestamp: float, **_: Any) -> None:
        with self._news:
            self._last_update = timestamp
            if value != self._locked_value:
                self._last_drop = timestamp
            self._news.notify_all()
