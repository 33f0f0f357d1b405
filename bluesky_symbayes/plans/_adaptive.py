"""The adaptive plan for any model."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.preprocessors import subs_wrapper
from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator

from .. import _documents as documents
from ..callbacks import BayesianCallback
from ..inference import Estimate, Model
from ..strategies import StandardEstimate, Strategy, get_strategy
from ._apparatus import Apparatus, inspect_apparatus
from ._continuing import EarlierRun
from ._goal import Goal
from ._loop import AdaptiveRun
from ._stubs import cleaning_up, rewinding


def adaptive_estimate(
    model: Model | dict[str, Any] | None,
    detector: Readable,
    controls: Mapping[str, Any] | None = None,
    *,
    shots: int = 30,
    strategy: str | Strategy = "greatest-gain",
    precision: float | None = None,
    cost: Callable[..., Any] | None = None,
    budget: float | None = None,
    stop_on_finding: bool | Sequence[str] = False,
    continues: Any = None,
    fields: dict[str, str] | None = None,
    park: dict[str, Any] | None = None,
    patience: float = 60.0,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[Estimate | StandardEstimate]:
    """Estimate a model's target, taking each exposure where it is expected to teach most.

    Parameters
    ----------
    model
        A `Model`, or a built-in one as `{"name": …, "arguments": {…}}`. With `continues`, None
        means that run's model.
    detector
        A readable that gives the outcome. It is triggered if it can be.
    controls
        A movable and readable device for each of the model's controls, set in this order before
        every exposure. The likelihood uses their readbacks.
    shots
        How many to take at most, those of a continued run included.
    strategy
        How to choose each exposure. By default a shot is one exposure, at the greatest gain.
    precision
        End once the relative error is this or less: 0.05 for 5%.
    cost
        A function of the controls. Settings are then chosen by gain per unit of cost.
    budget
        End once the exposures have cost this much.
    stop_on_finding
        End at the first finding, or at the first of a list of kinds.
    continues
        A stored run, such as `db[-1]`, whose exposures this one starts from.
    fields
        The key to use for "outcome" or a control, where a device has several. "valid" names a
        key that is false for an exposure to leave out and retake; by default `<device>_locked`.
    park
        Settings to leave controls at, however the run ends.
    patience
        Seconds to wait for a lost connection or lock.
    md
        Metadata for the start document.

    Returns
    -------
    The final estimate.
    """
    goal = Goal(shots, precision, stop_on_finding, budget, cost)
    strategy, controls, park = get_strategy(strategy), controls or {}, park or {}
    model, earlier = _model_and_earlier_run(model, continues)
    callback = BayesianCallback(model, strategy, cost=cost)
    if earlier is not None and len(earlier) >= shots * strategy.exposures_per_shot:
        raise ValueError(
            f"run {earlier.uid[:8]} has {len(earlier)} exposures, so shots={shots} leaves none to "
            "take: shots counts those of the continued run too"
        )
    if not (isinstance(patience, Real) and patience >= 0):
        raise ValueError(f"patience is a number of seconds, not {patience!r}")
    if unknown := set(park) - set(model.controls):
        raise ValueError(f"park names {sorted(unknown)}; the controls are {list(model.controls)}")
    documents.refuse_reserved(md or {})

    apparatus = yield from inspect_apparatus(model, detector, controls, fields or {})
    start = _start_metadata(model, strategy, goal, apparatus, earlier) | dict(md or {})
    run = AdaptiveRun(apparatus, callback, goal, park, patience)
    yield from rewinding(_staged(apparatus.roots, subs_wrapper(run.plan(start), callback)))
    return callback.estimator.estimate(model.headline)


def _model_and_earlier_run(model: Any, continues: Any) -> tuple[Model, EarlierRun | None]:
    if isinstance(model, Mapping):
        model = documents.rebuild_model(model)
    if continues is None and isinstance(model, Model):
        return model, None
    if continues is None or not isinstance(model, Model | None):
        raise ValueError(f"model must be a Model or the description of one, not {model!r}")
    earlier = EarlierRun.read(continues, model)
    return earlier.model, earlier


def _start_metadata(
    model: Model, strategy: Strategy, goal: Goal, apparatus: Apparatus, earlier: EarlierRun | None
) -> dict[str, Any]:
    per_shot = strategy.exposures_per_shot
    inherited = () if earlier is None else (earlier.uid, earlier.exposures)
    exposures = int(goal.shots) * per_shot - (0 if earlier is None else len(earlier))
    aims = documents.plain(
        {"strategy": strategy.name, "shots": goal.shots, "precision": goal.precision}
    )
    return {
        "plan_name": "adaptive_estimate",
        "detectors": [apparatus.detector.name],
        "motors": [device.name for device in apparatus.controls.values()],
        "num_points": exposures,
        "num_intervals": exposures - 1,
        "plan_args": {
            "detector": repr(apparatus.detector),
            "controls": {name: repr(device) for name, device in apparatus.controls.items()},
            **aims,
            **documents.plain({"budget": goal.budget, "stop_on_finding": goal.stop_on_finding}),
        },
        "hints": {"dimensions": [(["time"], documents.PRIMARY)]},
        **aims,
        "symbayes": documents.build_header(model, apparatus.fields, per_shot, *inherited),
    }


def _staged(devices: Sequence[Any], plan: MsgGenerator) -> MsgGenerator:
    def stage_and_run() -> MsgGenerator:
        yield from bps.stage_all(*devices)
        yield from plan

    yield from cleaning_up(stage_and_run(), lambda _: bps.unstage_all(*reversed(devices)))
