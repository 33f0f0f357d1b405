"""The adaptive plan for any model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator

from .. import _documents as documents
from ..campaign import Strategy, get_strategy
from ..inference import Model, ValueWithError
from ._apparatus import Apparatus, roots
from ._continuing import EarlierRun
from ._engine import Engine
from ._exposure import Exposer
from ._goal import Goal
from ._measurement import Measurement, as_list, final_estimate
from ._model_choice import choose_model
from ._run import AdaptiveRun
from ._stubs import logger, staged, subscribed


def adaptive_estimate(
    model: Model | dict[str, Any] | None,
    detector: Readable | Sequence[Readable],
    controls: Mapping[str, Readable] | None = None,  # a queue server needs the type to find them
    *,
    shots: int | None = 30,
    seconds: float | None = None,
    strategy: str | Strategy = "greatest-gain",
    precision: float | None = None,
    cost: Callable[..., Any] | str | None = None,
    budget: float | None = None,
    stop_on_finding: bool | Sequence[str] = False,
    continues: Any = None,
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    park: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[ValueWithError]:
    """Estimate a model's target, taking each exposure where it is expected to teach most.

    The run ends at the first of `shots`, `seconds`, `precision`, `budget` and `stop_on_finding`
    that is met. With none of them it goes on until `RE.stop()`, and is stored with its result.

    Parameters
    ----------
    model
        A `Model`, or its description as a dict in the shape of a model file. None means the
        model of the run that this one continues, or else that of the devices' lab file.
    detector
        A readable that gives the model's reading, or a list of them. Each is triggered if it can
        be. Several readings are matched by name, or else one to each detector in order.
    controls
        A movable and readable device for each of the model's controls, set in this order before
        every exposure. The likelihood uses their readbacks. A `Measured` control takes a
        readable, or is left out if a detector has a field for it.
    shots
        How many to take at most, those of a continued run included. None sets no limit.
    seconds
        End after the shot in which this much time has passed, not counting pauses.
    strategy
        How to choose each exposure. By default a shot is one exposure, at the greatest gain.
    precision
        End once the relative error is this or less: 0.05 for 5%.
    cost
        A function of the controls, or its text. Settings are then chosen by gain per unit of cost.
    budget
        End once the exposures have cost this much.
    stop_on_finding
        End at the first finding, or at the first of a list of kinds.
    continues
        A stored run, such as `db[-1]`, whose exposures and metadata this one starts from.
    fields
        The key to use for a reading ("outcome" if there is one) or a control, where that is not
        plain. "valid" names a key that is false for an exposure to leave out and retake; by
        default `<device>_locked`.
    true_values
        For "valid" or a true-or-false control, the reading that means true, or a list of them,
        as in `{"valid": "Tracking"}`. By default 1, or a usual word such as "Locked".
    park
        Settings to leave controls at, however the run ends.
    patience
        Seconds to wait for a lost connection or lock.
    lag
        The longest wait, in seconds, for a reading to change after its trigger or move is done.
        0 takes each reading as it is.
    md
        Metadata for the start document.

    Returns
    -------
    The final estimate of the model's headline quantity, with its `findings`.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky_symbayes import Binomial, Range, Scale
    >>> from bluesky_symbayes.devices import soft_devices
    >>> model = Model(
    ...     {"lifetime": Scale(0.1, 100, unit="s")},
    ...     {"wait": Range(0, 20, unit="s")},
    ...     Binomial("exp(-wait / lifetime)", trials=50),
    ... )
    >>> detector, controls = soft_devices(model, {"lifetime": 2.4}, seed=1)
    >>> RE = RunEngine(call_returns_result=True, context_managers=[])
    >>> estimate = RE(adaptive_estimate(model, detector, controls, precision=0.1)).plan_result
    >>> abs(estimate.value - 2.4) < 3 * estimate.error
    True
    """
    goal = Goal(shots, seconds, precision, stop_on_finding, budget, cost)
    detectors, controls = as_list(detector), {} if controls is None else controls
    devices = [*detectors, *(controls.values() if isinstance(controls, Mapping) else ())]
    model, earlier = choose_model(model, devices, continues)
    apparatus = Apparatus(model, detectors, controls, fields or {}, true_values or {})
    chosen = get_strategy(strategy)
    measurement = Measurement(model, apparatus, chosen, goal, park or {}, patience, lag)
    return (yield from run_measurement(measurement, earlier, "adaptive_estimate", md or {}))


def run_measurement(
    measurement: Measurement, earlier: EarlierRun | None, plan_name: str, md: Mapping[str, Any]
) -> MsgGenerator[ValueWithError]:
    """Take a measurement as a run of its own."""
    documents.refuse_reserved(md)
    apparatus, goal, callback = measurement.apparatus, measurement.goal, measurement.callback()
    to_take = None if goal.shots is None else int(goal.shots) * callback.exposures_per_shot
    if earlier is not None and to_take is not None and (to_take := to_take - len(earlier)) <= 0:
        raise ValueError(
            f"run {earlier.uid[:8]} has {len(earlier)} exposures, so shots={goal.shots} leaves "
            "none to take: shots counts those of the continued run too"
        )
    engine = Engine()

    def inspect_and_run() -> MsgGenerator:
        yield from apparatus.inspect(engine)  # some devices can be described only once staged
        start = {
            **({} if earlier is None else earlier.metadata),
            **_bluesky_metadata(measurement, plan_name, to_take),
            **measurement.metadata(earlier),
            **md,
        }
        if reason := start["symbayes"]["model"].get("unwritten"):
            logger.warning(
                "This model cannot be stored (%s). To replay, report or continue the run you will "
                "need to pass it as model=.",
                reason,
            )
        exposer = Exposer(engine, apparatus, measurement.patience, measurement.lag)
        run = AdaptiveRun(exposer, callback, goal, measurement.park)
        yield from subscribed(callback, run.plan(start))

    yield from engine.introduce()
    yield from staged(roots(apparatus.devices), inspect_and_run())
    return final_estimate(callback)


def _bluesky_metadata(
    measurement: Measurement, plan_name: str, exposures: int | None
) -> dict[str, Any]:
    apparatus, goal = measurement.apparatus, measurement.goal
    arguments = {
        "detector": ", ".join(map(repr, apparatus.detectors)),
        "controls": {name: repr(device) for name, device in apparatus.controls.items()},
        "strategy": measurement.strategy.name,
        "shots": goal.shots,
        "seconds": goal.seconds,
        "precision": goal.precision,
        "budget": goal.budget,
        "stop_on_finding": goal.stop_on_finding,
    }
    return {
        "plan_name": plan_name,
        "detectors": [device.name for device in apparatus.detectors],
        "motors": [device.name for device in apparatus.movables.values()],
        **({} if exposures is None else {"num_points": exposures, "num_intervals": exposures - 1}),
        "plan_args": documents.plain(arguments),
        "hints": {"dimensions": [(["time"], documents.PRIMARY)]},
    }
