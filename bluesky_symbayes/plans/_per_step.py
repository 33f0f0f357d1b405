"""A whole measurement at each point of one of Bluesky's scans."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from .. import _documents as documents
from .._documents import PRIMARY, SCAN_EXPOSURES, SCAN_POINT, SCAN_RESULT
from ..callbacks import BayesianCallback
from ..campaign import Campaign, Repeat, Strategy, takes_goal
from ..campaign._warnings import warn_of_goal
from ..inference import Model
from ..runs import Run
from ._engine import Engine
from ._exposure import Exposer
from ._instruments import Instruments, as_list, roots
from ._loop import AdaptiveLoop
from ._model_choice import choose_model
from ._stubs import PlanReadable, logger, staged, subscribed


@takes_goal
def estimate_per_step(
    model: Model | dict[str, Any] | None,
    detector: Readable | Sequence[Readable],
    controls: Mapping[str, Any] | None = None,
    *,
    shots: int | None = 30,
    strategy: str | Strategy = "greatest-gain",
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    park: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
    **goal: Any,
) -> "PerStep":
    """A `per_step` for Bluesky's `scan` and `grid_scan` that estimates a model at each point.

    The run's `primary` stream has a row for each point: the motors, the scan's own detectors, and
    each quantity with its `_error`. The stream `exposures` keeps the raw exposures. The goals are
    those of one point.

    Parameters
    ----------
    model, detector, controls
        As for `adaptive_estimate`.
    **goal
    strategy, fields, true_values, park, patience, lag
        As for `adaptive_estimate`.

    Returns
    -------
    The function to give as `per_step=`.
    """
    detectors, controls = as_list(detector), controls or {}
    chosen, _ = choose_model(model, [*detectors, *controls.values()])
    return PerStep(
        partial(Repeat, chosen, shots=shots, strategy=strategy, **goal),
        partial(Instruments, chosen, detectors, controls, fields, true_values, park, patience, lag),
    )


class PerStep:
    """Begins afresh with each scan, which it knows by the scan's own `pos_cache`."""

    def __init__(
        self, campaign: Callable[[], Campaign], instruments: Callable[[], Instruments]
    ) -> None:
        self._model, goal = instruments().model, campaign().goal  # a mistake shows now
        if not any(goal.limits[name] for name in goal.limits.keys() - {"stop_on_finding"}):
            raise ValueError(
                "a scan's point must end: give shots, seconds, precision, error or budget"
            )
        warn_of_goal(self._model, goal)
        self._campaign, self._instruments = campaign, instruments
        self._scan: _Scan | None = None
        self._pos_cache: dict | None = None

    def __repr__(self) -> str:  # the scan stores it among its arguments
        return f"<per_step that estimates {self._model.headline}>"

    def __call__(
        self, detectors: Sequence[Readable], step: Mapping[Movable, Any], pos_cache: dict
    ) -> MsgGenerator:
        if self._scan is None or pos_cache is not self._pos_cache:
            self._scan, self._pos_cache = _Scan(self._instruments()), pos_cache
        return self._scan.take_point(self._campaign(), detectors, step, pos_cache)


class _Scan:
    """The points of one scan."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self._engine = instruments, Engine()
        self._exposer: Exposer | None = None
        self._metadata: dict[str, Any] = {}
        self._point = PlanReadable(SCAN_POINT)
        self._result = PlanReadable.of_estimates(SCAN_RESULT, instruments.model)

    def take_point(
        self, campaign: Campaign, detectors: Sequence[Any], step: Mapping[Any, Any], pos_cache: dict
    ) -> MsgGenerator:
        instruments = self._instruments
        if shared := [motor.name for motor in step if motor in instruments.movables.values()]:
            raise ValueError(f"the scan moves {shared[0]}, which the measurement sets too")
        yield from self._engine.introduce()
        yield from bps.move_per_step(step, pos_cache)
        self._point.data = {SCAN_POINT: self._point.data.get(SCAN_POINT, 0) + 1}
        staged_by_scan = roots([*detectors, *step])
        unstaged = [device for device in roots(instruments.devices) if device not in staged_by_scan]
        self._result.data = yield from staged(unstaged, self._measure(campaign))
        # Ours are left out, or the row would hold a count that belongs to no exposure.
        others = [device for device in detectors if device not in instruments.devices]
        yield from bps.trigger_and_read([*others, *step, self._result])

    def _measure(self, campaign: Campaign) -> MsgGenerator[dict[str, Any]]:
        instruments = self._instruments
        if self._exposer is None:
            yield from instruments.inspect(self._engine)
            self._metadata = campaign.metadata(instruments.fields, instruments.true_values)
            self._point.configuration = {SCAN_RESULT: json.dumps(self._metadata)}
            self._exposer = Exposer(
                self._engine, instruments, bool(campaign.audit), SCAN_EXPOSURES, [self._point]
            )
        # The callback is shown this point's exposures as the primary stream of a run of their own.
        callback = BayesianCallback.feeding(campaign)
        callback.start({"uid": SCAN_POINT, **self._metadata})
        callback.descriptor({"uid": SCAN_POINT, "run_start": SCAN_POINT, "name": PRIMARY})

        def forward(name: str, event: Any) -> None:
            if name == "event" and SCAN_POINT in event["data"]:
                callback.event({**event, "descriptor": SCAN_POINT, "seq_num": campaign.rows + 1})

        yield from subscribed(forward, AdaptiveLoop(self._exposer, campaign).measure())
        findings = campaign.findings()
        for finding in findings:
            logger.warning("Point %d: %s", self._point.data[SCAN_POINT], finding)
        data = documents.estimate_data(campaign.estimator, findings)
        return data | {"stopped": campaign.stopped or ""}


def scan_point(run: Any, point: int) -> list[tuple[str, Any]]:
    """One point of a scan as a run of its own, for `analysis.replay` or `continues=`.

    Parameters
    ----------
    run
        A stored scan that used one of our `per_step` functions, or its (name, document) pairs.
    point
        Its number, from 1: the `seq_num` of its row in the `primary` stream.

    Returns
    -------
    The (name, document) pairs of that point's exposures.
    """
    return list(Run.of(run).point(point).documents())
