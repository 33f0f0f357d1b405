"""The adaptive loop: choose, expose, record, until the goal is met."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator, RequestStop

from .. import _documents as documents
from ..callbacks import BayesianCallback
from ._apparatus import Apparatus
from ._exposure import ATTEMPTS, expose, move, reconnecting, wait_for_lock
from ._goal import Goal
from ._stubs import INTERRUPTIONS, Computed, cleaning_up, close_run, drop_event, logger, save_event


class AdaptiveRun:
    """One run, from its start document to its stop.

    The run learns only through `callback`, which must be subscribed to its documents. So the
    estimate is a function of the stored rows, whatever the RunEngine repeats after a pause.
    """

    def __init__(
        self,
        apparatus: Apparatus,
        callback: BayesianCallback,
        goal: Goal,
        park: Mapping[str, Any],
        patience: float,
    ) -> None:
        self.apparatus, self.callback, self.goal = apparatus, callback, goal
        self.park, self.patience = park, patience
        model = callback.model
        units = {name: model.unit(name) for name in model.reported}
        self._estimates = Computed(documents.ESTIMATE, units, hinted=[model.headline])
        self._settings: dict[str, Any] = {}

    def plan(self, start: dict[str, Any]) -> MsgGenerator:
        yield from cleaning_up(bps.open_run(start), self._park_after_error)
        yield from cleaning_up(
            self._measure(), self._park_after_error, self._record_summary, close_run
        )

    def _measure(self) -> MsgGenerator:
        # Bounded, so that a dry run (`summarize_plan`), which brings no data, ends too.
        for _ in range(self.goal.shots * self.callback.strategy.exposures_per_shot):
            if self.goal.reached(self.callback):
                break
            yield from self._take_exposure(self._next_settings())
        yield from self._patiently(move, self.park)

    def _take_exposure(self, settings: Mapping[str, Any]) -> MsgGenerator:
        """Add one exposure to the posterior, retaking any during which the lock was off."""
        callback = self.callback
        for _ in range(ATTEMPTS):
            row = callback.rows + 1
            yield from self._patiently(expose, settings)
            yield from save_event()  # the callback updates the estimator
            if callback.rows < row:
                if not callback.start_document:
                    return  # a dry run
                continue  # a pause cut the reading short, and a device forbade repeating it
            yield from self._estimates.record(callback.estimate_data())
            if reason := callback.refused.get(row):
                raise ValueError(f"exposure {row} is stored, but cannot be used: {reason}")
            if row not in callback.excluded[-1:]:
                return
            logger.warning("The lock dropped. Waiting up to %g s to retake.", self.patience)
            yield from self._patiently(wait_for_lock, settings, self.patience)
        lock = self.apparatus.fields.get(documents.VALID)
        cause = f": {lock} was false" if callback.excluded else ""
        raise RuntimeError(f"{ATTEMPTS} exposures in a row could not be used{cause}")

    def _next_settings(self) -> dict[str, Any]:
        history = self.callback.estimator.history
        settings = documents.plain(self.callback.next_controls())
        for name, last in self._settings.items() if len(history) else ():
            # To stay where it read back, a device needs its last setpoint, not that readback.
            if isinstance(last, float) and settings[name] == history.controls[name][-1]:
                settings[name] = last
        self._settings = settings
        return settings

    def _patiently(self, step: Any, *args: Any) -> MsgGenerator:
        yield from reconnecting(self.apparatus, partial(step, self.apparatus, *args), self.patience)

    def _park_after_error(self, error: Exception | None) -> MsgGenerator:
        def park() -> MsgGenerator:
            yield from drop_event()
            yield from move(self.apparatus, self.park)

        try:
            if error is not None:
                yield from park()
        except INTERRUPTIONS:  # the user gave up on a run that had failed already
            yield from park()

    def _record_summary(self, error: Exception | None) -> MsgGenerator:
        if error is None:
            stopped = self.goal.reached(self.callback) or "shots"
        elif isinstance(error, RequestStop):
            stopped = "request"
        else:
            stopped = "abort" if isinstance(error, INTERRUPTIONS) else "fail"
        summary = documents.summary_data(self.callback.result(), stopped)
        yield from Computed(documents.SUMMARY).record(summary)
