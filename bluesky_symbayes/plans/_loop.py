"""The adaptive loop: choose, expose, record, until the goal is met."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from .. import _documents as documents
from .._documents import AUDIT, VALID
from ..campaign import Campaign
from ._exposure import ATTEMPTS, POLL, Exposer
from ._stubs import INTERRUPTIONS, cleaning_up, logger

MOST_FAILED_SHOTS = 100  # in a row. Where nine in ten fail, chance gives that once in 40,000 shots.


class AdaptiveLoop:
    """One measurement, inside a run that is open.

    The campaign learns only through a `BayesianCallback` that is given the exposures' events.
    So the estimate is a function of the stored rows, whatever the RunEngine repeats after a pause.
    `after_exposure` is a plan to run after each row.
    """

    def __init__(
        self,
        exposer: Exposer,
        campaign: Campaign,
        after_exposure: Callable[[], MsgGenerator] | None = None,
    ) -> None:
        self._exposer, self._campaign = exposer, campaign
        self._park, self._after_exposure = exposer.instruments.park, after_exposure
        self._settings: dict[str, Any] = {}
        campaign.clock = lambda: exposer.engine.seconds

    def measure(self) -> MsgGenerator:
        """Take exposures until the goal is met, and park the controls however that ends."""
        yield from cleaning_up(self._until_goal(), self.park_after_error)

    def park_after_error(self, error: Exception | None) -> MsgGenerator:
        def park() -> MsgGenerator:
            yield from self._exposer.engine.drop_event()
            yield from self._exposer.move(self._park)

        try:
            if error is not None:
                yield from park()
        except INTERRUPTIONS:  # the user gave up on a run that had failed already
            yield from park()

    def _until_goal(self) -> MsgGenerator:
        engine, campaign = self._exposer.engine, self._campaign
        if engine.is_dry_run:  # which brings no data, and so would meet no goal
            for _ in range((campaign.goal.shots or 1) * campaign.exposures_per_shot):
                yield from self._exposer.expose(self._next_settings())
        else:
            yield from self._exposer.prepare()
            while not campaign.stopped:
                yield from self._take_exposure(self._next_settings())
        yield from self._exposer.park(self._park)

    def _take_exposure(self, settings: Mapping[str, Any]) -> MsgGenerator:
        """Add one exposure to the posterior, retaking any that is off lock, in alarm or failed."""
        campaign, exposer = self._campaign, self._exposer
        cause, attempt, failed = "pauses cut them short", 0, 0
        while attempt < ATTEMPTS:
            row, pauses = campaign.rows + 1, exposer.engine.pauses
            alarmed = yield from exposer.expose(settings)  # the callback updates the estimator
            if campaign.rows < row and not alarmed:
                if pauses != exposer.engine.pauses:
                    attempt += 1
                    continue  # a device forbade the RunEngine to repeat what was cut short
                raise RuntimeError(
                    "an exposure was taken, but its event document never came back to the plan. "
                    "A preprocessor may be dropping or renaming the run's messages."
                )
            if self._after_exposure and campaign.rows == row:
                yield from self._after_exposure()
            if reason := campaign.refused.get(row):
                raise ValueError(f"exposure {row} is stored, but cannot be used: {reason}")
            if not alarmed and row not in campaign.excluded[-1:]:
                return
            if exposer.shot_failed:  # there is nothing to wait for
                if campaign.stopped:
                    return
                _note_failed_shots(failed := failed + 1, settings)
                continue
            keys = ", ".join(exposer.instruments.fields[role] for role in alarmed or [VALID])
            cause = f"{keys} was {'in INVALID alarm' if alarmed else 'false'}"
            yield from self._wait_to_retake(alarmed or [VALID], cause, settings, attempt)
            attempt += 1
        raise RuntimeError(f"{ATTEMPTS} exposures in a row could not be used: {cause}")

    def _wait_to_retake(
        self, roles: Sequence[str], cause: str, settings: Mapping[str, Any], attempt: int
    ) -> MsgGenerator:
        exposer = self._exposer
        # Only another exposure renews a reading, and only another load the loader's flag.
        steady = {
            VALID,
            *exposer.instruments.movables.keys() - exposer.instruments.true_values.keys(),
        }
        if waiting := [role for role in roles if role in steady]:
            what = "The lock dropped" if VALID in waiting else "A readback failed"
            logger.warning("%s: %s. Waiting up to %g s to retake.", what, cause, exposer.patience)
            yield from exposer.wait_until_sound(waiting, settings)
        else:
            logger.warning("Retaking an exposure: %s.", cause)
            yield from bps.sleep(min(POLL * (2**attempt - 1), exposer.patience / ATTEMPTS))

    def _next_settings(self) -> dict[str, Any]:
        history = self._campaign.estimator.history
        chosen, audit = self._campaign.choose()
        settings, self._exposer.audit.data = documents.plain(chosen), {AUDIT: audit}
        for name, last in self._settings.items() if len(history) else ():
            # To stay where it read back, a device needs its last setpoint, not that readback.
            if isinstance(last, float) and settings[name] == history.controls[name][-1]:
                settings[name] = last
        self._settings = settings
        return settings


def _note_failed_shots(in_a_row: int, settings: Mapping[str, Any]) -> None:
    at = f" at {dict(settings)}" * bool(settings)
    says = f'{in_a_row} shots in a row failed{at}: the function gave None, NaN or "valid": False'
    if in_a_row == MOST_FAILED_SHOTS:
        raise RuntimeError(says)
    if in_a_row == ATTEMPTS:
        logger.warning("%s. The run ends at %d.", says, MOST_FAILED_SHOTS)
