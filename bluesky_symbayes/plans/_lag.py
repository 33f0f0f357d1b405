"""Waiting for readings that lag, on devices that do not see to it themselves.

The looks are taken inside `Engine.call`, so that an exposure which the RunEngine repeats after a
pause is checked as the first attempt was.
"""

import asyncio
import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from bluesky.protocols import Triggerable
from bluesky.utils import maybe_await

from .._readings import SHORT_WAIT, Freshness, Sample, poll_intervals, scalar
from ._instruments import Instruments


class LagWatch:
    """Holds an exposure until the readbacks show the new settings, and its readings are new.

    A device whose `set` or `trigger` ends only on a fresh reading says so with an attribute,
    `confirms_readings`, and is not read any more than the event needs.
    """

    def __init__(self, instruments: Instruments) -> None:
        self._instruments, lag = instruments, instruments.lag
        model, movables = instruments.model, instruments.movables
        roles = [r for r in (*model.readings, *model.controls) if lag and self._may_lag(r)]
        self._readbacks = {name: lag for name in roles if name in movables}  # s to wait for each
        self._readings = {
            role: Freshness(instruments.fields[role], lag, may_rest=role in model.controls)
            for role in roles
            if role not in movables
        }
        self._last: dict[str, Sample | None] = {}
        self._stamped_by_read: set[str] = set()  # at the last look
        self._last_settings: Mapping[str, Any] = {}

    def __bool__(self) -> bool:
        return bool(self._readbacks or self._readings)

    async def before_controls(self) -> None:
        readings = await self._read([*self._readbacks, *self._readings])
        # A device that stamps a reading as it is asked for has nothing to say about its age.
        for role in [role for role in self._readings if role in self._stamped_by_read]:
            if await self._read([role]) and role in self._stamped_by_read:  # twice is no chance
                del self._readings[role]
        self._last = {name: _sample(readings.get(name)) for name in self._readbacks}
        for role, freshness in self._readings.items():
            freshness.before_controls(_sample(readings.get(role)))

    async def before_trigger(self, settings: Mapping[str, Any]) -> None:
        began, intervals = time.monotonic(), poll_intervals()
        while True:
            waited = time.monotonic() - began
            readings = await self._read([*self._readbacks, *self._readings])
            behind = [n for n in self._readbacks if self._is_behind(n, readings.get(n), settings)]
            if all(waited >= self._readbacks[name] for name in behind):
                break
            await asyncio.sleep(next(intervals))
        for name in behind:  # it is not slow, then, and the likelihood will use what it reads
            self._readbacks[name] = min(self._readbacks[name], SHORT_WAIT)
        self._last = {name: _sample(readings.get(name)) for name in self._readbacks}
        self._last_settings = settings
        for role, freshness in self._readings.items():
            freshness.before_trigger(_sample(readings.get(role)))

    async def after_trigger(self) -> None:
        waiting, intervals = list(self._readings), poll_intervals()
        while waiting:
            readings = await self._read(waiting)
            waiting = [
                r for r in readings if not self._readings[r].is_fresh(Sample.of(readings[r]))
            ]
            if waiting:
                await asyncio.sleep(next(intervals))

    def _may_lag(self, role: str) -> bool:
        device = self._instruments.source(role)
        if getattr(device, "confirms_readings", False):
            return False
        # To read a device that has no trigger and is no signal may be to take an exposure.
        is_signal = hasattr(device, "subscribe") or hasattr(device, "subscribe_reading")
        has_pv = str(self._instruments.data_key(role).get("source")).startswith(("ca:", "pva:"))
        set_or_triggered = role in self._instruments.movables or isinstance(device, Triggerable)
        return set_or_triggered or is_signal or has_pv

    def _is_behind(self, name: str, reading: Any, settings: Mapping[str, Any]) -> bool:
        """Whether a readback has yet to show that its control was set."""
        if reading is None or name not in settings:
            return False
        value, setting = scalar(reading["value"]), settings[name]
        if name in self._instruments.true_values:
            return self._instruments.is_true(name, reading["value"]) == (not setting)
        numbers = isinstance(value, Real) and isinstance(setting, Real)
        if value == setting or (numbers and math.isclose(value, setting, rel_tol=1e-6)):
            return False
        return setting != self._last_settings.get(name) and _sample(reading) == self._last.get(name)

    async def _read(self, roles: Iterable[str]) -> dict[str, Any]:
        """The reading of each role that gives one. The event's own read reports any fault."""
        sources = {role: self._instruments.source(role) for role in roles}
        by_key: dict[str, Any] = {}
        began = time.time()
        for device in dict.fromkeys(sources.values()):
            with suppress(Exception):  # a detector may have nothing before its first trigger
                by_key |= await maybe_await(device.read())
        fields, ended = self._instruments.fields, time.time()
        readings = {role: by_key[fields[role]] for role in sources if fields[role] in by_key}
        stamps = {role: Sample.of(reading).stamp for role, reading in readings.items()}
        self._stamped_by_read = {role for role in stamps if began <= stamps[role] <= ended}
        return readings


def _sample(reading: Mapping[str, Any] | None) -> Sample | None:
    return None if reading is None else Sample.of(reading)
